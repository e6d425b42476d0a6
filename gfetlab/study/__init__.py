"""Any runs and files, opened together: their devices, and the results across them."""
