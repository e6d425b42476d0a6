"""The bench as a lab's own step sees it: guarded, and with every reading kept for replay."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gfetlab.analysis.ac.tones import ToneRecord, Tones
from gfetlab.basics import columns
from gfetlab.basics.arrays import Array, Mask
from gfetlab.basics.columns import Flag
from gfetlab.errors import GfetlabError, InputError, suggest
from gfetlab.setup.bench import VOLTAGE_KEYS
from gfetlab.setup.steps import MOST_SAMPLES, Step
from gfetlab.storage.array_file import write_arrays
from gfetlab.storage.layout import point_path

from .assignment import PointResult
from .excitation import excite
from .meters import Meter
from .own_records import OwnRecord, preamplifier_of, take_record
from .reader import Reader
from .surroundings import Surroundings


class Kept:
    """What a step keeps of one point beside its row. The arrays are (device, sample)."""

    def __init__(self, step: Step, point: int) -> None:
        self.step, self.point = step, point
        self.arrays: dict[str, Array] = {}
        self.records: list[OwnRecord] = []

    def __bool__(self) -> bool:
        return bool(self.arrays or self.records)

    def write(self, results: list[PointResult]) -> None:
        for index, result in enumerate(results):
            if self and (folder := result.member.folder) is not None:
                arrays = {heading: values[index] for heading, values in self.arrays.items()}
                records = [(each.currents[index], each.rate) for each in self.records]
                write_arrays(point_path(folder, self.point), arrays, records)


class Probe:
    """At one settled bias. Wait and read only through it, or a replay cannot follow."""

    def __init__(
        self,
        reader: Reader,
        meter: Meter,
        results: list[PointResult],
        kept: "Kept",
        drain_offset: float,
    ) -> None:
        self._reader, self._meter, self._results, self._kept = reader, meter, results, kept
        levels = reader.station.bias.levels
        self.vgs, self.vds, self.vbs = levels["gate"], levels["drain"], levels.get("back_gate", 0.0)
        """The point's own voltages, as they were set."""
        self.bench, self._drain_offset = reader.station.bench, drain_offset

    @property
    def conductance(self) -> Array:
        """Each device's settled Id over its Vds, in S. It is zero without a drain voltage."""
        rows = np.array([(r.row[columns.ID], r.row[columns.VDS]) for r in self._results], float)
        return np.nan_to_num(np.abs(rows[:, 0] / rows[:, 1])) if self.vds else np.zeros(len(rows))

    def move(
        self, vgs: float | None = None, vds: float | None = None, vbs: float | None = None
    ) -> None:
        """At the bench's slew rates. A voltage beyond a limit is refused."""
        given = {"vgs": vgs, "vds": vds, "vbs": vbs}
        levels = {t: level for t, key in VOLTAGE_KEYS.items() if (level := given[key]) is not None}
        self._reader.station.bias.move(levels, self._reader.should_stop)

    def null_drain(self) -> None:
        """Go to where the drain's own offset is cancelled, or to 0 V if the limits forbid that."""
        try:
            self.move(vds=-self._drain_offset)
        except InputError:
            self.move(vds=0.0)

    def wait(self, seconds: float) -> None:
        self._reader.wait(seconds)

    def instrument(self, name: str) -> Any:
        """The driver of the bench file's [instrument.NAME], which goes off with the bias."""
        return self._reader.station.instrument(name)

    def time(self) -> float:
        """The bench's, in seconds."""
        return self._reader.time()

    def current(self) -> Array:
        """The drain current of each device under the probes. A bad reading flags the point."""
        found = self._meter.read()
        for result, each in zip(self._results, found, strict=True):
            result.flags |= each.flags
        return np.array([each.current for each in found])

    def read(self, name: str) -> float:
        """A readout or a condition of the bench file, in its unit. NaN if it gives no number."""
        if name not in (known := self._reader.station.bench.readouts):
            advice = suggest(name, known) if known else "It has none."
            raise GfetlabError(f"The bench file has no readout '{name}'. {advice}")
        value = Surroundings(self._reader).reading(name)
        return np.nan if value is None else value

    def record(self, seconds: float, rate: float) -> tuple[Array, Array]:
        """The times (s), and each device's current (A) through the preamplifier's AC path.

        The currents are (device, sample), divided by the path's gain and not by its filters.
        """
        kept = self._kept
        place = kept.point, len(kept.records)
        found = take_record(
            self._reader, self._meter, seconds, rate, kept.step.settle_timeout, place
        )
        kept.records.append(found)
        self._flag(found.settled, found.clipped)
        return np.arange(found.currents.shape[1]) / found.rate, found.currents.astype(float)

    def excite(self, tones: Tones, rate: float) -> ToneRecord:
        """Add these tones to the gate's bias, and give what each device answers at each."""
        if self.bench.gate_signal is None:
            raise GfetlabError('A signal needs NEEDS = ("digitizer", "gate_signal") in the step.')
        meter = preamplifier_of(self._reader, self._meter)
        found, settled = excite(self._reader, meter, tones, rate, self._kept.step.settle_timeout)
        self._flag(settled, found.clipped)
        return found

    def _flag(self, settled: Mask, clipped: Mask) -> None:
        for result, is_settled, is_clipped in zip(self._results, settled, clipped, strict=True):
            if is_clipped:
                result.flags.add(Flag.CLIPPED)
            if not is_settled:
                result.flags.add(Flag.UNSETTLED)

    def keep(self, arrays: Mapping[str, ArrayLike]) -> None:
        """Store this point's `ARRAYS`. Each is (sample) for all devices, or (device, sample)."""
        step, devices = self._kept.step, len(self._results)
        if set(arrays) != set(step.own_arrays) or not arrays:
            raise GfetlabError(
                f"{step.procedure} must keep just its ARRAYS, {list(step.own_arrays)}, but gave "
                f"{list(arrays)}."
            )
        size = np.shape(arrays[step.own_arrays[0]])[-1:]
        for heading in step.own_arrays:
            values = np.asarray(arrays[heading])
            fits = size and values.shape in (size, (devices, *size)) and 0 < size[0] <= MOST_SAMPLES
            if not fits or values.dtype.kind not in "fiub":
                raise GfetlabError(
                    f"{step.procedure}: '{heading}' must be real numbers, as many as its axis "
                    f"has, and at most {MOST_SAMPLES:,}. It is {values.dtype}, {values.shape}."
                )
            self._kept.arrays[heading] = np.broadcast_to(values.astype(float), (devices, *size))


def enter_values(step: Step, values: object, results: list[PointResult]) -> None:
    """Put what a step's `measure` returned into the rows, or say what is wrong with it."""
    if not isinstance(values, Mapping):
        raise GfetlabError(
            f"{step.procedure} must return a dictionary of its COLUMNS from measure(), and "
            f"gave {values!r:.60}."
        )
    for name, value in values.items():
        if name not in step.own_columns:
            raise GfetlabError(f"{step.procedure} gave '{name}', not in its COLUMNS.")
        try:
            numbers = np.broadcast_to(value, len(results)).astype(float, casting="same_kind")
        except (TypeError, ValueError):
            raise GfetlabError(
                f"{step.procedure} gave {value!r:.60} for '{name}'. It must be a real number, or "
                f"one for each of the {len(results)} devices under the probes."
            ) from None
        for result, number in zip(results, numbers.tolist(), strict=True):
            result.row[name] = number
