"""What the RF steps share: their keys, the cables, and reference measurements."""

from collections.abc import Iterable
from pathlib import Path, PureWindowsPath
from typing import Annotated, ClassVar, TypeVar

import numpy as np
import skrf
from pydantic import AfterValidator, Field, ValidationInfo

from gfetlab.analysis.rf import points
from gfetlab.basics.columns import Flag
from gfetlab.basics.schema import Dbm, Hertz, folder_of
from gfetlab.dataset import StepData
from gfetlab.errors import InputError
from gfetlab.models.interface import Card
from gfetlab.models.resonator.bistability import bistability_onset
from gfetlab.models.resonator.card import ResonatorCard
from gfetlab.models.resonator.membrane import actuation
from gfetlab.models.two_port import drive_power, gate_amplitude
from gfetlab.roles import Hookup, NetworkTrace, Request, Station, Stimulus
from gfetlab.setup.device import Device
from gfetlab.setup.steps import Step, Workload
from gfetlab.storage import layout
from gfetlab.storage.journal import encode_sweep
from gfetlab.storage.rf_files import write_trace
from gfetlab.storage.touchstone import read_touchstone, write_touchstone

from .engine.assignment import PointResult
from .engine.base import Measurement

# What may stand in place of a file's name.
MEASURE, STATED = "measure", "stated"
BISTABLE_SHARE = 1 / 3
"""A drive is near bistability above this share of its onset."""
_ONSETS_CHECKED = 5
# With what the journal keeps of the sweeps.
_TOUCHSTONE_ROW_BYTES = 1000
# The running fit sees only the latest lines, and replaces the card once it knows the strain.
_MOST_LINES = 100
_KNOWN_STRAIN = 0.1
_REQUESTS: dict[Hookup, str] = {
    "device": (
        "Connect the network analyzer's port 1 to the gate's bias tee and port 2 to the drain's, "
        "with the probes on the device."
    ),
    "open": "With both bias tees on the network analyzer, put the probes on the open dummy.",
    "short": "With both bias tees on the network analyzer, put the probes on the short dummy.",
    "through": "Take the network analyzer's two cables off the bias tees, and join them.",
    "chain": (
        "Put the noise chain between the network analyzer's cables: port 1, the drain's bias tee "
        "from its device side, the powered amplifier, port 2."
    ),
    "noise": (
        "Connect the drain, through its bias tee, to the amplifier, and that to the spectrum "
        "analyzer. Leave 50 ohm on the gate's bias tee, and the probes on the device."
    ),
}


def _beside_the_recipe(text: str, info: ValidationInfo) -> str:
    if text in ("", MEASURE, STATED):
        return text
    if not (text.isprintable() and Path(text).suffix):
        raise ValueError(f'expected the name of a Touchstone file, or "{MEASURE}"')
    # A stored run may have come from another system, and keeps its names as they were.
    absolute = PureWindowsPath(text).is_absolute() or text.startswith("/")
    return text if absolute else str((folder_of(info) / text).resolve())


FileOrWord = Annotated[str, AfterValidator(_beside_the_recipe)]


class RfStep(Step):
    is_slow = True

    def check(self, work: Workload) -> None:
        if len(work.visit) > 1:
            raise InputError(f"{self.procedure} measures one device at a time, and no array")

    def stimuli(self, device: Device, station: Station) -> Iterable[Stimulus]:
        """What it will ask of the network analyzer."""
        raise NotImplementedError


class NetworkStep(RfStep):
    """What the steps that sweep the network analyzer share."""

    NEEDS = ("network_analyzer", "bias_tees")

    points: Annotated[int, Field(ge=21, le=16001, strict=True)] = Field(201, title="Frequencies")
    power: Dbm = Field(-30.0, title="Power at the gate")
    if_bandwidth: Hertz = Field(100.0, title="IF bandwidth")

    @property
    def drive(self) -> float:
        return gate_amplitude(self.power)

    def stimulus(self, device: Device) -> Stimulus:
        raise NotImplementedError

    def stimuli(self, device: Device, station: Station) -> Iterable[Stimulus]:
        return [self.stimulus(device)]

    def check(self, work: Workload) -> None:
        super().check(work)
        assert work.bench.network_analyzer is not None
        work.bench.network_analyzer.check_power(self.power)

    def warnings(self, work: Workload) -> list[str]:
        card = work.visit[0].expected_card()
        if not isinstance(card, ResonatorCard):
            return []
        sizes = np.abs(actuation(np.array(self.vgs)[:, None], [min(self.vds), max(self.vds)]))
        tried = np.linspace(sizes.min(), sizes.max(), _ONSETS_CHECKED).tolist()
        onset = min(bistability_onset(card, vc) for vc in tried)
        text = (
            f"power = {self.power:g} dBm is near or beyond the {drive_power(onset):.0f} dBm at "
            "which the drum is predicted to turn bistable, so its line will be bent. Use "
            f"{np.floor(drive_power(BISTABLE_SHARE * onset)):.0f} dBm or less."
        )
        return [text] if self.drive > BISTABLE_SHARE * onset else []

    def disk_bytes(self, work: Workload) -> int:
        return _TOUCHSTONE_ROW_BYTES * self.points * len(work.points)


R = TypeVar("R", bound=RfStep)


class RfMeasurement(Measurement[R]):
    """One device at a time, with the cables as `HOOKUP` says."""

    HOOKUP: ClassVar[Hookup] = "device"

    @classmethod
    def check_station(cls, step: R, device: Device, station: Station) -> None:
        if station.network_analyzer is not None:
            for stimulus in step.stimuli(device, station):
                station.network_analyzer.check(stimulus)
                # The noise chain is measured against its own through, and needs none.
                if isinstance(step, NetworkStep):
                    station.network_analyzer.check_calibration(stimulus)

    def _prepare(self) -> None:
        super()._prepare()
        self._member = self._assignment.members[0]
        self._kept: list[tuple[Hookup, str, skrf.Network]] = []
        self.check_station(self._step, self._member.device, self._station)
        self._earlier = self._stored_steps()
        self._lines = [
            (points.vc_of(row), line)
            for stored in self._earlier
            for row in stored.rows
            if (line := points.line_of(row))
        ]
        self._refit()
        self._set_up()
        self._hook_up(self.HOOKUP)
        # Only now: a resumed run that finds them takes it that the probes are back on the device.
        if self._member.folder:
            for name, source, network in self._kept:
                if not (path := layout.reference_path(self._member.folder, name)).exists():
                    path.parent.mkdir(parents=True, exist_ok=True)
                    write_touchstone(path, network, [f"{name} = {source}"])

    def _set_up(self) -> None:
        """Take what is needed before the device's own points."""

    def _stored_steps(self) -> list[StepData]:
        """What the run already holds of this device, this step included."""
        run, last = self._assignment.run, self._assignment.step
        if run is None:
            return []
        numbers = (number for number in run.info.recipe.steps if number <= last)
        return [run.read_step(self._member.device.name, number) for number in numbers]

    def _refit(self) -> None:
        """`_drum` is the recipe's card, with what the lines so far say of a resonator."""
        del self._lines[:-_MOST_LINES]
        self._drum = self._member.device.expected_card()
        tuning = points.tuning_of(self._drum, self._lines)
        if tuning is not None and (tuning.better_card or tuning.strain_error < _KNOWN_STRAIN):
            self._drum = tuning.better_card or tuning.card

    def _hook_up(self, hookup: Hookup) -> None:
        self._station.stage.hook_up(Request(_REQUESTS[hookup], hookup))

    def _card(self) -> Card | None:
        """The running fit, if it knows the device's size, or else the recipe's card.

        Only background work may ask, since the running fit belongs to its thread.
        """
        device = self._member.device
        sized = device.width and device.length and device.gate_capacitance
        fitted = sized and not isinstance(self._drum, ResonatorCard)
        return self._member.live.fit().card if fitted else self._drum

    def _reference_sweep(self, stimulus: Stimulus) -> NetworkTrace:
        assert self._station.network_analyzer is not None
        return self._station.network_analyzer.sweep(stimulus, self._stopping)

    def _sweep(self, stimulus: Stimulus) -> NetworkTrace:
        trace = self._reference_sweep(stimulus)
        self._reader.keep("network_analyzer", encode_sweep(trace))
        return trace

    def _keep_trace(self, result: PointResult, number: int, trace: NetworkTrace) -> None:
        if not trace.calibrated:
            result.flags.add(Flag.UNCALIBRATED)
        if self._member.folder is not None:
            write_trace(layout.touchstone_path(self._member.folder, number), trace, result.row)

    def _references(self, sources: dict[Hookup, str]) -> list[skrf.Network]:
        """The dummies or the chain: taken once in a run, and kept beside each device's points."""
        networks = [self._reference(name, source) for name, source in sources.items()]
        self._check_references(networks)
        self._kept += zip(sources, sources.values(), networks, strict=True)
        return networks

    def _reference(self, name: Hookup, source: str) -> skrf.Network:
        run, recording = self._assignment.run, self._assignment.recording
        if recording is not None:
            first = recording.step_folder(self._member.device.name)
            return read_touchstone(layout.reference_path(first, name))
        if run:
            for device in run.info.recipe.devices:
                earlier = layout.reference_path(
                    run.step_folder(device.name, self._assignment.step), name
                )
                if earlier.exists():
                    return read_touchstone(earlier)
        return self._measure_reference(name) if source == MEASURE else read_touchstone(source)

    def _measure_reference(self, name: Hookup) -> skrf.Network:
        raise NotImplementedError

    def _check_references(self, networks: list[skrf.Network]) -> None:
        """Raise if they cannot serve, so that they are not kept."""
