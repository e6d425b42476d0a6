"""Spectra and fits: arrays in, small typed results out. It sees only what a real bench gives."""
