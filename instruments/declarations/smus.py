"""Source-measure units."""

from collections.abc import Mapping
from typing import ClassVar

from gfetlab.setup.role_tables import Capabilities, Source

from . import DRIVERS, SIMULATORS


class Smu(Source):
    models: ClassVar[Mapping[str, Capabilities]]
    """By how the model's number begins. A plan is checked against the first."""

    @property
    def capabilities(self) -> Capabilities:
        return next(iter(self.models.values()))


class Keithley2400(Smu):
    implementation = f"{DRIVERS}.keithley:Keithley2400Source"
    simulator = f"{SIMULATORS}.keithley_scpi:Keithley2400Simulator"
    models: ClassVar = {"240": Capabilities(210.0, (1e-9, 1.05))}


class Keithley2450(Smu):
    implementation = f"{DRIVERS}.keithley:Keithley2450Source"
    simulator = f"{SIMULATORS}.keithley_scpi:Keithley2450Simulator"
    models: ClassVar = {"2450": Capabilities(210.0, (1e-9, 1.05))}


class Keithley2600(Smu):
    implementation = f"{DRIVERS}.keithley:Keithley2600Source"
    simulator = f"{SIMULATORS}.keithley_tsp:Keithley2600Simulator"
    models: ClassVar = {"26": Capabilities(202.0, (1e-10, 3.0))}
    channels = ("a", "b")
