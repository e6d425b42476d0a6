"""What every other folder builds on: quantities, tables, files, the clock and processes."""
