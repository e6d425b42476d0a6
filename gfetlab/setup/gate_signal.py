"""The [gate_signal] table: an output that adds a small waveform to the gate's bias."""

from typing import Annotated

from pydantic import Field

from gfetlab.basics.schema import Hertz, Unit, Volts
from gfetlab.basics.uncertain import WithError
from gfetlab.errors import InputError

from .declaration import Connection
from .device import LeadCapacitance

ROLE = "gate_signal"


class GateSignalTable(Connection):
    """It joins the gate's line after that line's filter, and runs on the digitizer's clock."""

    role = ROLE

    limit: Annotated[Volts, Field(gt=0)]
    """The highest peak at the gate. For the signal, this takes the place of the slew rate."""
    divider: Annotated[float, Field(ge=0.5, le=1e6), Unit(""), WithError("")] = 1.0
    """The gate gets this much less than the output gives."""
    filter: Hertz | None = None
    """A first-order low-pass that smooths the output's steps."""
    monitor: Annotated[str, Field(pattern=r"^\w{1,30}$")] | None = None
    """An input of the digitizer that measures the gate's voltage."""
    lead_capacitance: LeadCapacitance | None = None
    """From the gate's line to each input of the preamplifier, without a device."""

    @property
    def has_output(self) -> bool:
        return True

    @property
    def output_step(self) -> float:
        """Between two levels of the output itself, in V. It is 0 if that is too fine to matter."""
        return 0.0

    def check_peak(self, peak: float) -> None:
        if not peak <= self.limit:
            raise InputError(
                f"the signal peaks at {1e3 * peak:.3g} mV, which is beyond the {ROLE}'s limit of "
                f"{1e3 * self.limit:g} mV. Lower the amplitude, or take fewer tones."
            )
