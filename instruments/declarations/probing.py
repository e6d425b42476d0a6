"""Probers and switch matrices."""

from typing import Annotated, ClassVar, Literal

from pydantic import Field

from gfetlab.basics.schema import Seconds
from gfetlab.setup.declaration import Connection
from gfetlab.setup.role_tables import MatrixTable, ProberTable

from . import DRIVERS, SIMULATORS
from .family import InstrumentFamily


class Velox(ProberTable, Connection):
    implementation = f"{DRIVERS}.velox:VeloxProber"
    simulator = f"{SIMULATORS}.velox:VeloxSimulator"

    timeout: Annotated[Seconds, Field(gt=0)] = 40.0
    protocol: Literal["plain", "message-server"] | None = None
    """Left out, port 1412 is the message server, and anything else is plain as on GPIB."""

    @property
    def is_framed(self) -> bool:
        return (
            self.protocol == "message-server" if self.protocol else "::1412::" in str(self.address)
        )


class ManualProber(ProberTable):
    automatic = False


class B2200(InstrumentFamily, MatrixTable):
    models: ClassVar = dict.fromkeys(("B2200", "B2201"))
    implementation = f"{DRIVERS}.b2200:B2200Matrix"
    simulator = f"{SIMULATORS}.b2200:B2200Simulator"
    input_count, output_count = 14, 48
