"""The resonant channel transistor of Lekas et al., IEEE Trans. Electron Devices (2015).

Equation numbers are the paper's; docs/resonator.md lists its corrections. All is in SI units,
z is positive toward the gate, phasors are exp(+jwt), and noise densities are one-sided.
"""
