"""A device against time: its Dirac point, the shift at each mark, and the response to a dose."""
