"""The built-in drivers: their keys, models and limits. Opening a run needs only these."""

DRIVERS, SIMULATORS = "gfetlab.instruments.drivers", "gfetlab.instruments.sim.instruments"
BUILT_IN = {
    "source": {
        "keithley2400": f"{__name__}.keithley:Keithley2400",
        "keithley2450": f"{__name__}.keithley:Keithley2450",
        "keithley2600": f"{__name__}.keithley:Keithley2600",
        "b2900": f"{__name__}.smus:B2900",
        "b1500": f"{__name__}.parameter_analyzers:B1500",
        "keithley4200": f"{__name__}.parameter_analyzers:Keithley4200",
        "ni-daq": f"{__name__}.ni_daq:NiOutput",
        "pymeasure": f"{__name__}.pymeasure:PyMeasureSource",
    },
    "preamplifier": {
        "two-path": f"{__name__}.preamplifiers:TwoPath",
        "sr570": f"{__name__}.preamplifiers:Sr570",
        "manual": f"{__name__}.preamplifiers:Manual",
        "switched": f"{__name__}.preamplifiers:Switched",
    },
    "digitizer": {"ni-daq": f"{__name__}.ni_daq:NiInputs"},
    "gate_signal": {"ni-daq": f"{__name__}.ni_daq:NiSignal"},
    "prober": {"velox": f"{__name__}.probing:Velox", "manual": f"{__name__}.probing:ManualProber"},
    "matrix": {"b2200": f"{__name__}.probing:B2200"},
    "network_analyzer": {"n5230a": f"{__name__}.analyzers:N5230a"},
    "spectrum_analyzer": {"e4440a": f"{__name__}.analyzers:E4440a"},
    "readout": {"pymeasure": f"{__name__}.pymeasure:PyMeasureReadout"},
    "condition": {"pymeasure": f"{__name__}.pymeasure:PyMeasureCondition"},
}
