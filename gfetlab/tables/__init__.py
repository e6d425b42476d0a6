"""Other programs' files as tables of named numbers. Nothing here knows a transistor's physics."""
