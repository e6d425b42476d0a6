"""Files with a time column as tracks on one clock, with the marks that the user states."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from gfetlab.analysis.current.curves import Curve
from gfetlab.analysis.noise.records import TimeRecord
from gfetlab.analysis.tracking.equivalent import branch_at
from gfetlab.analysis.tracking.held import HeldReadings
from gfetlab.analysis.tracking.marks import Mark, parse_dose
from gfetlab.analysis.tracking.response import Tracking, analyse_tracks
from gfetlab.analysis.tracking.shifts import LEAST_READINGS
from gfetlab.analysis.tracking.stages import compare_stages
from gfetlab.analysis.tracking.tracks import Track, sweep_figures, sweep_tracks
from gfetlab.basics.quantities import format_duration, format_quantity
from gfetlab.dataset import Dataset
from gfetlab.errors import InputError, OptionNeeded, suggest
from gfetlab.importers.clocks import EPOCH
from gfetlab.importers.imported import ImportedFile
from gfetlab.importers.options import parse_mark
from gfetlab.results.status import DEAD
from gfetlab.setup.options import Options

# So many sweeps of one kind are a series in time, even where nobody asks for one.
_LEAST_REPEATS = 5


@dataclass(frozen=True)
class Timeline:
    tracking: Tracking
    notes: list[str]
    """Sentences on how the files were put on one clock."""
    last_of: dict[str, str]
    """By a track's name, that of the device in the last file that has a part in it."""


def follow(files: Sequence[ImportedFile], options: Options) -> Timeline | None:
    """Follow files against time, if that is asked for or a single file repeats its sweeps."""
    asked = bool(options.mark or options.doses or options.control or options.in_a_row)
    spans = [_span(file) for file in files]
    if not asked and (len(files) != 1 or spans[0] is None):
        return None
    if asked and files[1:] and not options.mark and not all(map(_has_a_history, files, spans)):
        return _file_to_file(files, options)
    for file, span in zip(files, spans, strict=True):
        if span is None:
            raise OptionNeeded(
                f"{file.path} has no sweep or record with times, so it cannot be followed in "
                "time. Name its time column with --columns, as in t,vgs,id."
            )
    known = [span for span in spans if span]
    offsets, notes = _offsets(known)
    tracks = _tracks(files, offsets, records=asked)
    if not asked and all(t.time.size < _LEAST_REPEATS for own in tracks.values() for t in own):
        return None
    if not tracks:
        raise InputError("No working device has gate sweeps or a record to follow in time.")
    placed = [(a + shift, b + shift) for (a, b, _), shift in zip(known, offsets, strict=True)]
    marks = _stated_marks(options, offsets[0], placed[0][0], placed[-1][1])
    marks += _file_marks(files, placed, options, notes)
    _check_controls(options.control, [*tracks])
    return Timeline(analyse_tracks(tracks, marks, options.control), notes, _last_of(files))


def _has_a_history(file: ImportedFile, span: tuple[float, float, float] | None) -> bool:
    """Tell whether a file has a clock, and enough values on it to show a drift."""
    kinds = Counter((id(d), c.direction) for d in file.devices for c in d.curves)
    enough = max(kinds.values(), default=0) >= LEAST_READINGS or any(map(_records, file.devices))
    return span is not None and enough


def _file_to_file(files: Sequence[ImportedFile], options: Options) -> Timeline:
    stages = [
        {_track_name(d, files): d.curves for d in file.devices if d.status not in DEAD}
        for file in files
    ]
    for file, stage in zip(files, stages, strict=True):
        if not any(curve.swept == "vgs" for own in stage.values() for curve in own):
            raise InputError(
                f"{file.path} has no gate sweep of a working device. Without times in every file, "
                "only Dirac points are compared. Name a time column with --columns, as in t,id."
            )
    notes = ["Not every file has a clock and three sweeps, so there is no correction for drift."]
    marks = _file_marks(files, [(math.nan, math.nan)] * len(files), options, notes)
    _check_controls(options.control, [*dict.fromkeys(name for each in stages for name in each)])
    return Timeline(compare_stages(stages, marks, options.control), notes, _last_of(files))


def _check_controls(controls: Sequence[str], names: list[str]) -> None:
    for name in controls:
        if name not in names:
            raise InputError(
                f'--control: no working device is called "{name[:60]}". {suggest(name, names)}'
            )
    if set(controls) == set(names):
        raise InputError("--control names every device, which leaves none to subtract them from.")


def _last_of(files: Sequence[ImportedFile]) -> dict[str, str]:
    return {_track_name(data, files): data.device.name for f in files for data in f.devices}


def _track_name(data: Dataset, files: Sequence[ImportedFile]) -> str:
    """Files in a row that are each one device, named after the file, are all the same device."""
    return data.name_in_file or ("device" if len(files) > 1 else data.device.name)


def _records(data: Dataset) -> list[TimeRecord]:
    return [each for each in data.records if isinstance(each, TimeRecord)]


def _span(file: ImportedFile) -> tuple[float, float, float] | None:
    """Its first and last time, and the usual time between two readings."""
    parts = [curve.time for each in file.devices for curve in each.curves]
    parts += [record.time for each in file.devices for record in _records(each)]
    times = np.unique(np.concatenate([[], *parts]))
    if (times := times[np.isfinite(times)]).size < 2:
        return None
    return float(times[0]), float(times[-1]), float(np.median(np.diff(times)))


def _offsets(spans: Sequence[tuple[float, float, float]]) -> tuple[list[float], list[str]]:
    """What to add to each file's times. A clock that goes on from file to file is kept."""
    offsets = [-spans[0][0] if spans[0][0] > EPOCH else 0.0]
    notes = ["Times count from the first reading."] if offsets[0] else []
    for (_, end, spacing), (start, _, _) in pairwise(spans):
        offsets.append(offsets[-1] + (0.0 if start > end else end + spacing - start))
    if len(set(offsets)) > 1:
        notes.append(
            "The files' clocks start again, so each was put straight after the one before. What "
            "drifted in a pause between them counts as a shift, unless a control takes it out."
        )
    return offsets, notes


def _tracks(
    files: Sequence[ImportedFile], offsets: Sequence[float], records: bool
) -> dict[str, list[Track]]:
    curves: dict[str, list[Curve]] = defaultdict(list)
    held: dict[str, list[TimeRecord]] = defaultdict(list)
    for file, offset in zip(files, offsets, strict=True):
        for device in file.devices:
            if device.status in DEAD:
                continue
            name = _track_name(device, files)
            curves[name] += [replace(c, time=c.time + offset) for c in device.curves]
            held[name] += [replace(r, time=r.time + offset) for r in _records(device) if records]
    tracks = {
        name: [*sweep_tracks(map(sweep_figures, own)), *_held_tracks(held[name], own)]
        for name, own in curves.items()
    }
    return {name: own for name, own in tracks.items() if own}


def _held_tracks(records: Sequence[TimeRecord], curves: Sequence[Curve]) -> Iterator[Track]:
    """One for each bias. A transfer curve at that drain voltage turns it into a Dirac shift."""
    by_bias: dict[tuple[str, str], HeldReadings] = defaultdict(HeldReadings)
    first: dict[tuple[str, str], dict[str, float]] = {}
    for record in records:
        stated = {"vgs": record.bias.vgs, "vds": record.bias.vds}
        # To three digits, and to a millivolt, since a file's voltages may be read back.
        label = ", ".join(
            f"{name.capitalize()} {format_quantity(round(value, 3) + 0.0, 'V')}"
            for name, value in stated.items()
            if math.isfinite(value)
        )
        key = label or "held bias", record.unit
        bias = first.setdefault(key, stated)
        forced = record.unit == "V" and math.isfinite(record.bias.current)
        with np.errstate(divide="ignore"):
            current = 1 / record.values if forced or record.unit == "Ω" else record.values
        alike = [
            curve
            for curve in curves
            if record.unit == "A"
            and curve.resistance_known
            and math.isclose(curve.vds_set[0], bias["vds"], rel_tol=0.01)
        ]
        branch = branch_at(alike, bias["vgs"], alike[-1].vds_set[0], 0.0) if alike else None
        readings = {name: np.full(current.size, np.nan_to_num(v)) for name, v in bias.items()}
        readings |= {"time": record.time, "held": record.time - record.time[0], "current": current}
        readings["equivalent"] = branch.gate_voltage(current) if branch else np.nan * current
        readings["vbs"] = np.zeros(current.size)
        masks = {"opens": np.arange(current.size) == 0, "valid": np.isfinite(current + record.time)}
        by_bias[key].add(readings | masks)
    for key, own in by_bias.items():
        for track in own.tracks(0):
            # Only amperes may be drawn as a current.
            more = track.more if key[1] == "A" else {}
            yield replace(track, key=key, label=key[0], more=more)


def _stated_marks(options: Options, offset: float, start: float, end: float) -> list[Mark]:
    marks = []
    for text in options.mark:
        mark = parse_mark(text)
        mark = replace(mark, time=mark.time + offset) if mark.time > EPOCH else mark
        if not start <= mark.time <= end:
            raise OptionNeeded(
                f'--mark "{text[:60]}" lies outside the readings, which run from '
                f"{format_duration(start)} to {format_duration(end)}."
            )
        marks.append(mark)
    return marks


def _file_marks(
    files: Sequence[ImportedFile],
    spans: Sequence[tuple[float, float]],
    options: Options,
    notes: list[str],
) -> list[Mark]:
    """One where each file begins, but the first, which is the baseline."""
    if options.doses and len(options.doses) != len(files):
        raise OptionNeeded(
            f"--doses lists {len(options.doses)} for {len(files)} files. Give one for each file, "
            'with _ for none. For doses within a file, use --mark "10min,10nM".'
        )
    if options.mark and not options.doses and not options.in_a_row:
        return []
    doses = [
        None if text == "_" else parse_dose(text) for text in options.doses or "_" * len(files)
    ]
    if doses[0] and doses[0].value:
        notes.append(f"The first file is the baseline, so responses count from that to {doses[0]}.")
    return [
        Mark((before[1] + own[0]) / 2, file.path.stem, dose)
        for file, dose, before, own in zip(files[1:], doses[1:], spans, spans[1:], strict=False)
    ]
