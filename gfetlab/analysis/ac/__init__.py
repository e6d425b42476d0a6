"""A sum of sines on the gate: gm and the gate's capacitance against frequency."""
