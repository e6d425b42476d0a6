"""Network and spectrum analyzers."""

from typing import ClassVar

from gfetlab.errors import InputError
from gfetlab.setup.rf_bench import NetworkAnalyzerTable, SpectrumAnalyzerTable

from . import DRIVERS, SIMULATORS
from .family import InstrumentFamily


class N5230a(InstrumentFamily, NetworkAnalyzerTable):
    """Any PNA: each is asked for its own limits."""

    models: ClassVar = dict.fromkeys(
        (
            *("N5230", "N5231", "N5232", "N5234", "N5235", "N5239"),
            *("E8356", "E8357", "E8358", "E8361", "E8362", "E8363", "E8364"),
            *("N5221", "N5222", "N5224", "N5225", "N5227"),
            *("N5241", "N5242", "N5244", "N5245", "N5247", "N5249"),
        )
    )
    implementation = f"{DRIVERS}.n5230a:N5230aDriver"
    simulator = f"{SIMULATORS}.n5230a:N5230aSimulator"


class E4440a(InstrumentFamily, SpectrumAnalyzerTable):
    """Any PSA."""

    models: ClassVar = {
        **{"E4440": 26.5e9, "E4443": 6.7e9, "E4445": 13.2e9},
        **{"E4446": 44e9, "E4447": 42.98e9, "E4448": 50e9},
    }
    implementation = f"{DRIVERS}.e4440a:E4440aDriver"
    simulator = f"{SIMULATORS}.e4440a:E4440aSimulator"
    lowest_ac_frequency = 20e6

    @property
    def highest_frequency(self) -> float:
        return self.models[self.number]

    @property
    def has_ac_coupling(self) -> bool:
        """Whether it can be AC coupled, which the models for millimetre waves cannot."""
        return self.highest_frequency < 30e9

    def check(self) -> None:
        super().check()
        if not (self.has_ac_coupling or self.dc_block):
            raise InputError(
                f"dc_block: an {self.model} is always DC coupled, and over 0.2 V destroys its "
                "mixer. Put a DC block on its input, and write dc_block = true."
            )
