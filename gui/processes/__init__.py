"""The two worker processes, and what they and the window say to each other."""
