"""From a time record to a spectrum, a 1/f level, and the noise parameters."""
