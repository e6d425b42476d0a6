"""Statistics over the devices of a wafer, after Mavredakis et al. (2020)."""
