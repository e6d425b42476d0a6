"""NI's DAQ cards: the inputs as the digitizer, and an output as a bias source."""

import re
from dataclasses import dataclass
from typing import Annotated, Literal

from pydantic import AfterValidator

from gfetlab.errors import InputError
from gfetlab.setup.declaration import Connection
from gfetlab.setup.role_tables import Capabilities, Digitizer, Sampling, Source

from . import DRIVERS, SIMULATORS


@dataclass(frozen=True)
class DaqModel:
    sampling: Sampling
    differential: tuple[str, ...]
    single_ended: tuple[str, ...]
    outputs: tuple[str, ...]
    output_range: float

    @property
    def output_step(self) -> float:
        return 2 * self.output_range / 2**16


NI_6363 = DaqModel(
    # It has no anti-alias filter: its bandwidth is all that limits what folds back.
    Sampling("NI 6363", (0.1, 0.2, 0.5, 1.0, 2.0, 5.0, 10.0), 2e6, 1e6, 100e6, 1.7e6),
    differential=tuple(f"ai{n}" for n in (*range(8), *range(16, 24))),
    single_ended=tuple(f"ai{n}" for n in range(32)),
    outputs=tuple(f"ao{n}" for n in range(4)),
    output_range=10.0,
)


def _host_and_port(text: str) -> str:
    if not re.fullmatch(r"[\w.-]+:\d{1,5}", text):
        raise ValueError('expected "host:port"')
    return text


class NiCard(Connection):
    simulator = f"{SIMULATORS}.daq_server:start_card"

    server: Annotated[str, AfterValidator(_host_and_port)] | None = None
    """An NI gRPC server, in place of the local DAQmx driver."""

    @property
    def card(self) -> DaqModel:
        return NI_6363

    @property
    def outlet(self) -> tuple[str, str]:
        device, _, output = str(self.address).partition("/")
        return f"{self.server or ''}/{device}".lower(), output

    def _check_address(self, outputs: tuple[str, ...], example: str) -> None:
        if self.address and not (
            re.match(r"[\w-]+(/|$)", self.address) and self.outlet[1] in outputs
        ):
            raise InputError(f"address: '{self.address}' is not like {example}.")


class NiOutput(NiCard, Source):
    implementation = f"{DRIVERS}.ni_daq:DaqOutput"

    @property
    def capabilities(self) -> Capabilities:
        return Capabilities(self.card.output_range, None, False, False, self.card.output_step)

    def check(self) -> None:
        super().check()
        self._check_address(self.card.outputs, f"Dev1/ao0 to Dev1/{self.card.outputs[-1]}")


class NiInputs(NiCard, Digitizer):
    implementation = f"{DRIVERS}.ni_daq:DaqInputs"

    wiring: Literal["differential", "single-ended"] = "differential"

    @property
    def sampling(self) -> Sampling:
        return self.card.sampling

    def check(self) -> None:
        super().check()
        self._check_address(("",), "Dev1")
        allowed = getattr(self.card, self.wiring.replace("-", "_"))
        for name in self.inputs:
            if name not in allowed:
                listed = ", ".join(allowed)
                raise InputError(f"channels: no {name}; the {self.wiring} inputs are {listed}.")
