"""The manual, which is installed with the program for its Help menu."""
