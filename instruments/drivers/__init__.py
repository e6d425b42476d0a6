"""The drivers, a file for each family of instruments."""
