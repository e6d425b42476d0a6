"""The built-in drivers: their keys, models and limits. Opening a run needs only these."""

DRIVERS, SIMULATORS = "gfetlab.instruments.drivers", "gfetlab.instruments.sim.instruments"
BUILT_IN = {
    "source": {
        "keithley2400": f"{__name__}.smus:Keithley2400",
        "keithley2450": f"{__name__}.smus:Keithley2450",
        "keithley2600": f"{__name__}.smus:Keithley2600",
        "ni-daq": f"{__name__}.ni_daq:NiOutput",
        "pymeasure": f"{__name__}.pymeasure:PyMeasureSource",
    },
    "preamplifier": {
        "two-path": f"{__name__}.preamplifiers:TwoPath",
        "sr570": f"{__name__}.preamplifiers:Sr570",
    },
    "digitizer": {"ni-daq": f"{__name__}.ni_daq:NiInputs"},
    "prober": {"velox": f"{__name__}.probing:Velox", "manual": f"{__name__}.probing:ManualProber"},
    "matrix": {"b2200": f"{__name__}.probing:B2200"},
    "network_analyzer": {"n5230a": f"{__name__}.analyzers:N5230a"},
    "spectrum_analyzer": {"e4440a": f"{__name__}.analyzers:E4440a"},
}
