"""Models for circuit simulators."""
