"""Simulated instruments behind the wire, all around one simulated device."""
