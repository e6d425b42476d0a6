"""Simulated instruments: their commands, settings and errors."""
