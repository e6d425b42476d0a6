"""The commands, also as functions: the one place that wires the folders together."""
