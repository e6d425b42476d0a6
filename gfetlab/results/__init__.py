"""The words in which every result is given: quantities, estimates, statuses and warnings."""
