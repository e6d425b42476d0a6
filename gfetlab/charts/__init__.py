"""Every plot as plain data, described once, and its matplotlib renderer."""
