"""Other programs' files: bytes to tables (`formats`), and tables to measurements (`contents`)."""
