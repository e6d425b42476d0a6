"""Network and spectrum analyzers."""

from gfetlab.setup.rf_bench import NetworkAnalyzerTable, SpectrumAnalyzerTable

from . import DRIVERS, SIMULATORS


class N5230a(NetworkAnalyzerTable):
    implementation = f"{DRIVERS}.n5230a:N5230aDriver"
    simulator = f"{SIMULATORS}.n5230a:N5230aSimulator"


class E4440a(SpectrumAnalyzerTable):
    implementation = f"{DRIVERS}.e4440a:E4440aDriver"
    simulator = f"{SIMULATORS}.e4440a:E4440aSimulator"
    lowest_ac_frequency = 20e6
