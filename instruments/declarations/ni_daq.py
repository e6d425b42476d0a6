"""NI's DAQ cards: the inputs as the digitizer, an output as a source or a signal.

A card is asked what it can do. The models here serve a dry run, and add what no card can tell.
"""

import re
from dataclasses import dataclass
from typing import Annotated, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from gfetlab.basics.schema import Unit
from gfetlab.errors import InputError
from gfetlab.setup.declaration import Connection
from gfetlab.setup.gate_signal import GateSignalTable
from gfetlab.setup.role_tables import Capabilities, DigitizerTable, Sampling, SourceTable

from . import DRIVERS, SIMULATORS

Input = Annotated[str, Field(pattern=r"^ai\d{1,3}$")]
READ_BACK_RATE = 100e3
"""In Hz. An output is read back at this rate."""


@dataclass(frozen=True)
class DaqModel:
    sampling: Sampling
    differential: tuple[str, ...]
    single_ended: tuple[str, ...]
    outputs: tuple[str, ...]
    """Those that can hold a level, of either sign."""
    output_range: float
    reads_back: bool = True
    """It has an internal channel to each output. A dry run assumes so, and the card is asked."""

    @property
    def output_step(self) -> float:
        return 2 * self.output_range / 2**16


def _multiplexed(sampling: Sampling, inputs: int, outputs: int) -> DaqModel:
    """A differential input also takes the one eight above it."""
    names = tuple(f"ai{n}" for n in range(inputs))
    paired = tuple(name for n, name in enumerate(names) if n % 16 < 8)
    return DaqModel(sampling, paired, names, tuple(f"ao{n}" for n in range(outputs)), 10.0)


_SEVEN = (0.1, 0.2, 0.5, 1.0, 2.0, 5.0, 10.0)
# A multiplexed card has no anti-alias filter: its bandwidth is all that limits what folds back.
MODELS = {
    "6363": _multiplexed(
        Sampling(
            "NI 6363",
            _SEVEN,
            2e6,
            1e6,
            100e6,
            1.7e6,
            noise=(17e-6, 21e-6, 27e-6, 38e-6, 64e-6, 157e-6, 315e-6),
        ),
        32,
        4,
    ),
    "6259": _multiplexed(
        Sampling(
            "NI 6259",
            _SEVEN,
            1.25e6,
            1e6,
            20e6,
            1.7e6,
            noise=(15e-6, 16e-6, 21e-6, 32e-6, 57e-6, 140e-6, 280e-6),
        ),
        32,
        4,
    ),
    "6211": _multiplexed(
        Sampling(
            "NI 6211",
            (0.2, 1.0, 5.0, 10.0),
            250e3,
            250e3,
            20e6,
            450e3,
            noise=(12e-6, 26e-6, 118e-6, 229e-6),
        ),
        16,
        2,
    ),
    "4431": DaqModel(
        Sampling("NI 4431", (10.0,), 102.4e3, 102.4e3, None, 1e6, 1e3, True, (55e-6,)),
        tuple(f"ai{n}" for n in range(4)),
        (),
        (),
        3.5,
        reads_back=False,
    ),
}
NI_6363 = MODELS["6363"]
# For a model that is named but not known here, until the card itself is asked.
_ANY = _multiplexed(Sampling("NI card", _SEVEN, 1e7, 1e7, simultaneous=True), 208, 32)


def model_named(text: str) -> DaqModel | None:
    return next((model for number, model in MODELS.items() if number in text), None)


def _host_and_port(text: str) -> str:
    if not re.fullmatch(r"[\w.-]+:\d{1,5}", text):
        raise ValueError('expected "host:port"')
    return text


class NiCard(Connection):
    simulator = f"{SIMULATORS}.daq_server:start_card"

    server: Annotated[str, AfterValidator(_host_and_port)] | None = None
    """An NI gRPC server, in place of the local DAQmx driver."""
    model: Annotated[str, Field(max_length=60), BeforeValidator(str)] | None = None
    """For a dry run. Without it, a plan is checked against a 6363 until the card is asked."""
    reported: DaqModel | None = None
    """Filled in from the card itself."""

    @property
    def card(self) -> DaqModel:
        return self.reported or model_named(self.model or "6363") or _ANY

    @property
    def outlet(self) -> tuple[str, str]:
        device, _, output = str(self.address).partition("/")
        return f"{self.server or ''}/{device}".lower(), output

    def _check_address(self, outputs: tuple[str, ...], example: str) -> None:
        if self.address and not (
            re.match(r"[\w-]+(/|$)", self.address) and self.outlet[1] in outputs
        ):
            raise InputError(f"address: '{self.address}' is not like {example}.")


class NiOutput(NiCard, SourceTable):
    implementation = f"{DRIVERS}.ni_daq:DaqOutput"

    read_back: Input | None = None
    """An input that is wired to this output, on a card that has no internal channel to it."""
    electrode: Annotated[str, Field(pattern=r"^ao\d{1,2}$")] | None = None
    """Where this output moves the source, the one that holds the gate's electrode at 0 V."""
    current_input: Input | None = None
    current_gain: Annotated[float, Unit("V/A")] | None = None
    """With `current_input`, an amplifier of this terminal's own current."""

    @property
    def capabilities(self) -> Capabilities:
        reads = self.current_input is not None
        highest, step = self.card.output_range, self.card.output_step
        # A reset of the card voids its tasks, so that the next write fails.
        # A wire can be missing, though, and only reading each ramp step back shows that in time.
        is_wired = self.read_back is not None
        return Capabilities(highest, None, reads, False, step, hides_reset=is_wired)

    def check(self) -> None:
        card = self.card
        if not card.outputs:
            raise InputError(
                f"driver: the {card.sampling.name} has no output that holds a level of either sign."
            )
        if card.sampling.single_rate < READ_BACK_RATE:
            raise InputError(
                f"driver: the {card.sampling.name} cannot be a source. Its level must be read "
                f"back, which needs an input of {READ_BACK_RATE / 1e3:g} kS/s on the same card."
            )
        super().check()
        self._check_address(card.outputs, f"Dev1/ao0 to Dev1/{card.outputs[-1]}")
        if not (card.reads_back or self.read_back):
            raise InputError(
                f"read_back: the {card.sampling.name} cannot read its own output, so a ramp would "
                'not know where to start. Wire it to a spare input too, as read_back = "ai7".'
            )
        for key in ("read_back", "current_input"):
            if getattr(self, key) not in (None, *card.single_ended):
                raise InputError(f"{key}: the {card.sampling.name} has no {getattr(self, key)}.")
        if (self.current_input is None) != (not self.current_gain):
            raise InputError("current_gain: it goes with current_input. Give both or neither.")
        if self.electrode and not (
            self.inverted and card.reads_back and self.electrode in card.outputs
        ):
            raise InputError(
                "electrode: it needs inverted = true, and an output that is read back."
            )


class NiSignal(NiCard, GateSignalTable):
    implementation = f"{DRIVERS}.ni_daq:DaqSignal"

    @property
    def output_step(self) -> float:
        return self.card.output_step

    def check(self) -> None:
        card = self.card
        if not card.outputs:
            raise InputError(f"driver: the {card.sampling.name} has no output that can serve.")
        self._check_address(card.outputs, f"Dev1/ao0 to Dev1/{card.outputs[-1]}")
        if self.limit * self.divider > card.output_range:
            raise InputError(
                f"limit: behind this divider the card gives at most "
                f"{card.output_range / self.divider:g} V."
            )
        if self.monitor not in (None, *card.single_ended):
            raise InputError(f"monitor: the {card.sampling.name} has no {self.monitor}.")


class NiInputs(NiCard, DigitizerTable):
    implementation = f"{DRIVERS}.ni_daq:DaqInputs"

    wiring: Literal["differential", "single-ended"] = "differential"

    @property
    def sampling(self) -> Sampling:
        return self.card.sampling

    def check(self) -> None:
        super().check()
        self._check_address(("",), "Dev1")
        for name in self.inputs:
            self.check_input("channels", name)

    def check_input(self, key: str, name: str) -> None:
        if name not in (allowed := getattr(self.card, self.wiring.replace("-", "_"))):
            raise InputError(
                f"{key}: no {name}; the {self.wiring} inputs of the "
                f"{self.sampling.name} are {', '.join(allowed) or 'none'}."
            )
