"""The simulated physics: the device, its wiring, and their noise."""
