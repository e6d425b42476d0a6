"""The commands, as functions and on the command line: the one place that wires the folders together."""
