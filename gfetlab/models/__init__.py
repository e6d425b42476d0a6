"""Device equations as pure, vectorised functions, and the cards that hold their parameters."""
