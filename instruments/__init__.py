"""Drivers behind the bench's roles, the bias guard, and the simulated instruments."""
