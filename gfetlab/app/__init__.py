"""What the command line, the window and scripts all call."""
