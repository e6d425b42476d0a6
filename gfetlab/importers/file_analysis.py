"""From other programs' files to analysed devices, for the command line and the window alike."""

import math
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from gfetlab.analysis.current.agreement import CURRENT_MISFIT_LIMIT
from gfetlab.analysis.current.cleaning import (
    status_warnings,
    with_drain_bias,
    without_bad_points,
    without_offset,
    worth_fitting,
)
from gfetlab.analysis.current.credibility import dirac_outliers
from gfetlab.analysis.current.curves import Curve, dirac_point, plain_curve
from gfetlab.analysis.current.screening import array_statuses
from gfetlab.analysis.current.splitting import common_levels
from gfetlab.analysis.current.stability import stability
from gfetlab.analysis.device import DeviceAnalysis, analyse_curves, withheld
from gfetlab.analysis.diagnostics import ResultWarning
from gfetlab.analysis.noise.record_summary import noise_summary, noise_warnings, record_summary
from gfetlab.analysis.noise.records import RecordNoise, TimeRecord, analyse_noise
from gfetlab.analysis.rf.gains import Gains, analyse_gains, de_embed
from gfetlab.analysis.rf.resonance import Resonance, fit_resonance, resonance_in
from gfetlab.analysis.rf.summary import (
    gains_summary,
    gains_warnings,
    resonance_summary,
    resonance_warnings,
)
from gfetlab.analysis.summary import summarise, without_nan
from gfetlab.basics.parallel import OnProgress, cores, ordered_map
from gfetlab.basics.quantities import format_quantity
from gfetlab.basics.schema import validate
from gfetlab.errors import InputError
from gfetlab.setup.device import Device

from .contents import DeviceContents, condensed, read_contents
from .networks import holds_networks, read_dummy, read_networks
from .options import FileOptions
from .options import file_options as file_options

if TYPE_CHECKING:
    from pandas import DataFrame

# Fewer devices than this are fitted sooner than further processes start.
_DEVICES_WORTH_A_PROCESS = 16
_LEAST_NOISE_BIASES = 5
_LONGEST_NAME = 120


@dataclass(frozen=True)
class FileDevice:
    """Each part is there where the file gives it."""

    name: str
    status: str = "ok"
    analysis: DeviceAnalysis | None = None
    """Of its transfer and output curves."""
    noise: list[RecordNoise] = field(default_factory=list)
    gains: Gains | None = None
    resonance: Resonance | None = None
    warnings: list[ResultWarning] = field(default_factory=list)
    """Those beyond the analysis's own."""
    summary: dict[str, Any] = field(default_factory=dict)
    """Its entry in `analyze --json`."""
    name_in_file: str = ""
    """Empty where it is named after the file. Files in a row are matched by this."""


@dataclass(frozen=True)
class FileAnalysis:
    path: Path
    format: str
    understood: list[str]
    """Sentences on what was found, and on each thing that was inferred."""
    losses: list[str]
    """Sentences on what could not be read or used."""
    devices: list[FileDevice]


@dataclass(frozen=True)
class _Job:
    found: FileDevice
    curves: list[Curve] = field(default_factory=list)
    sizes: dict[str, float] = field(default_factory=dict)


def analyse_files(
    sources: Sequence["Path | DataFrame"],
    options: FileOptions | None = None,
    jobs: int | None = 1,
    on_progress: OnProgress | None = None,
) -> list[FileAnalysis]:
    """Read all files first, and then fit their devices. `jobs` None uses the cores if that pays."""
    options = options or FileOptions()
    read = []
    for number, source in enumerate(sources, start=1):
        if isinstance(source, Path):
            read.append((_network if holds_networks(source) else _tables)(source, options))
        else:
            name = f"DataFrame {number}" if len(sources) > 1 else "DataFrame"
            read.append(_tables(Path(name), options, source))
    work = _with_sizes(_named_apart(read), options)
    if jobs is None:
        jobs = jobs_for(sum(bool(job.curves) for job in work))
    devices = iter(ordered_map(partial(_finish, options=options), work, jobs, on_progress))
    return [
        replace(file, devices=_among_neighbours([next(devices) for _ in each]))
        for file, each in read
    ]


def jobs_for(devices: int) -> int:
    return max(min(cores(), devices // _DEVICES_WORTH_A_PROCESS), 1)


def _network(path: Path, options: FileOptions) -> tuple[FileAnalysis, list[_Job]]:
    kind, networks, losses = read_networks(path)
    open, short = (dummy and read_dummy(dummy) for dummy in (options.open, options.short))
    work = []
    for each in networks:
        dummies = (open, short) if options.open or options.short else (each.open, each.short)
        found = FileDevice(_printable(f"{path.stem} {each.bias}"))
        if options.resonance:
            found = replace(found, resonance=resonance_in(de_embed(each.network, *dummies)))
        else:
            found = replace(found, gains=analyse_gains(each.network, *dummies))
        work.append(_Job(found))
    network = networks[0].network
    low, high = (format_quantity(f, "Hz", 6) for f in network.f[[0, -1]])
    first = complex(network.s[0, -1, 0])
    understood = [
        f"The frequencies run from {low} to {high}. The first S{network.nports}1 is {first:.6g}, "
        f"or {20 * math.log10(abs(first) or 1e-300):.4g} dB at {np.angle(first, deg=True):.4g}°."
    ]
    return FileAnalysis(path, kind, understood, losses, []), work


def _tables(
    path: Path, options: FileOptions, frame: "DataFrame | None" = None
) -> tuple[FileAnalysis, list[_Job]]:
    stated = {"vds": options.vds, "id": options.current, "rate": options.sample_rate}
    given = {name: value for name, value in stated.items() if value is not None}
    given |= {n: v[0] for n in ("width", "length") if len(v := getattr(options, n)) == 1}
    if options.open or options.short:
        raise InputError(
            "--open and --short need a Touchstone file (.s2p) or S-parameters in an .mdm, "
            f"and {path} is none."
        )
    contents = read_contents(path, options.columns, given, frame)
    if options.resonance and not any(device.trace for device in contents.devices):
        raise InputError(
            f"{path}: --resonance needs a complex trace. Say which columns hold it, as in "
            "--columns f,re,im."
        )
    notes = list(contents.understood)
    work = [_screened(device, options, notes) for device in contents.devices]
    statuses = array_statuses([job.curves for job in work])
    for index, (job, status) in enumerate(zip(work, statuses, strict=True)):
        if job.curves:
            # Of a dead device's points, none is better than another.
            own = [] if status in ("open", "short") else job.found.warnings
            warnings = [*status_warnings(job.curves, status), *own]
            curves, said = worth_fitting(job.curves, status)
            notes += said
            found = replace(job.found, status=status, warnings=warnings)
            work[index] = replace(job, found=found, curves=curves)
        notes += [note for noise in job.found.noise for note in noise.notes]
    notes += _lacking(work, options)
    file = FileAnalysis(path, contents.format, condensed(notes), condensed(contents.losses), [])
    return file, work


def _lacking(work: list[_Job], options: FileOptions) -> list[str]:
    gated = [job for job in work if any(curve.swept == "vgs" for curve in job.curves)]
    notes = []
    if any(not curve.vds_known for job in gated for curve in job.curves):
        notes.append("The file gives no drain voltage: state it with --vds.")
    flags = [
        f"--{name.replace('_', '-')}"
        for name in ("width", "length", "gate_capacitance")
        if not getattr(options, name) and any(name not in job.sizes for job in gated)
    ]
    return notes + [f"For the mobility, give {', '.join(flags)}."] * bool(flags)


def _screened(device: DeviceContents, options: FileOptions, notes: list[str]) -> _Job:
    if len(curves := with_drain_bias(device.curves)) < len(device.curves):
        notes.append("Gate sweeps without a drain voltage are left out.")
    levelled = [without_offset(curve) for curve in curves]
    if offset := max((offset for _, offset in levelled), key=abs, default=0.0):
        notes.append(
            f"At 0 V the output curves show up to {format_quantity(offset, 'A', 2)}. That is the "
            "meter's offset, or a leak, and was subtracted."
        )
    curves, warnings = without_bad_points([curve for curve, _ in levelled])
    noise = [analyse_noise(source, options.band) for source in device.noise]
    found = FileDevice(_printable(device.name), noise=noise)
    found = replace(found, warnings=[*warnings, *noise_warnings(noise)])
    if device.trace:
        found = replace(found, resonance=fit_resonance(*device.trace))
    return _Job(found, curves + _noise_curves(noise), device.sizes)


def _printable(name: str) -> str:
    text = "".join(letter if letter.isprintable() else " " for letter in name)
    return unicodedata.normalize("NFC", text).strip()[:_LONGEST_NAME] or "device"


def _noise_curves(noise: Sequence[RecordNoise]) -> list[Curve]:
    """Noise at several gate voltages is a sweep, to which the noise model can be fitted."""
    rows = []
    for each in noise:
        bias = each.source.bias
        current = each.mean if each.source.unit == "A" else abs(bias.current)
        if bias.vds and math.isfinite(bias.vgs + bias.vds + current + each.level):
            rows.append((bias.vgs, bias.vds, current, each.level, each.error, each.floor_level))
    by_vds = defaultdict(list)
    # The drain voltage sags a little with the current, and so with the gate.
    levels = common_levels(np.array([row[1] for row in rows]), drain=True, share=0.03)
    for level, row in zip(levels, rows, strict=True):
        by_vds[level].append(row)
    curves = []
    for points in by_vds.values():
        vgs, vds, current, level, error, floor = np.array(points).T
        if np.unique(vgs).size >= _LEAST_NOISE_BIASES:
            curve = plain_curve("vgs", vgs, float(np.median(vds)), np.sign(vds) * current)
            curves.append(replace(curve, noise=level, noise_error=error, noise_floor=floor))
    return curves


def _named_apart(read: list[tuple[FileAnalysis, list[_Job]]]) -> list[_Job]:
    """A name that several files use gets its file's name before it."""
    names = Counter(job.found.name for _, each in read for job in each)
    stems = Counter(file.path.stem for file, _ in read)
    work = []
    for file, each in read:
        own = file.path.stem if stems[file.path.stem] == 1 else file.path.as_posix()[-80:]
        for job in each:
            name = job.found.name
            if names[name] > 1:
                name = _printable(own if name == file.path.stem else f"{own}: {name}")
            inside = "" if job.found.name == _printable(file.path.stem) else job.found.name
            work.append(replace(job, found=replace(job.found, name=name, name_in_file=inside)))
    return work


def _with_sizes(work: list[_Job], options: FileOptions) -> list[_Job]:
    for name in ("width", "length"):
        if len(sizes := getattr(options, name)) > 1:
            if len(sizes) != len(work):
                raise InputError(
                    f"--{name} lists {len(sizes)} values for {len(work)} devices. Give one for "
                    "all, or one for each in the order of the files and their columns."
                )
            pairs = zip(work, sizes, strict=True)
            work = [replace(job, sizes=job.sizes | {name: size}) for job, size in pairs]
    return work


def _finish(job: _Job, options: FileOptions) -> FileDevice:
    found = job.found
    if job.curves:
        keys = {"gate_capacitance", "back_gate_capacitance", "contact_resistance", "temperature"}
        stated = options.model_dump(include=keys, exclude_none=True) | job.sizes
        device = validate(Device, stated | {"name": found.name}, found.name)
        analysis = analyse_curves(device, job.curves, found.status, options.model)
        # What screening found comes first, and says more than a general remark on the same topic.
        topics = {warning.topic for warning in found.warnings}
        warnings = found.warnings + [c for c in analysis.warnings if c.topic not in topics]
        analysis = replace(analysis, warnings=warnings)
        found = replace(found, status=analysis.status, analysis=analysis, warnings=[])
    found = replace(found, warnings=found.warnings + _rf_warnings(found))
    return replace(found, summary=_summary(found))


def _among_neighbours(devices: list[FileDevice]) -> list[FileDevice]:
    """A Dirac point far from those of a file's other devices stands only if it fits as well."""
    analyses = [device.analysis for device in devices]
    misfits = [a.model_fit.rms_error for a in analyses if a and a.model_fit]
    for index, usual in dirac_outliers([a.curves if a else [] for a in analyses]).items():
        if (analysis := analyses[index]) is None:
            continue
        where = f"far from the {format_quantity(usual, 'V')} of the file's other devices"
        fit = analysis.model_fit
        if fit is None or fit.rms_error > max(CURRENT_MISFIT_LIMIT, 3 * np.median(misfits)):
            rejection_reason = f"its minimum is {where}, and no model fits it as well as them"
            curves = [
                replace(c, rejection_reason=rejection_reason) if dirac_point(c) is not None else c
                for c in analysis.curves
            ]
            analysis = replace(analysis, curves=curves, stability=stability(curves))
            analysis = withheld(analysis, rejection_reason, "no-model") if fit else analysis
        else:
            warning = ResultWarning("neighbours", f"Its Dirac point is {where}.")
            analysis = replace(analysis, warnings=[*analysis.warnings, warning])
        found = replace(devices[index], status=analysis.status, analysis=analysis)
        devices[index] = replace(found, summary=_summary(found))
    return devices


def _rf_warnings(found: FileDevice) -> list[ResultWarning]:
    texts = gains_warnings(found.gains) if found.gains else []
    texts += resonance_warnings(found.resonance) if found.resonance else []
    return [ResultWarning("rf", text) for text in texts]


def _summary(found: FileDevice) -> dict[str, Any]:
    summary: dict[str, Any] = {"name": found.name, "status": found.status, "warnings": []}
    if found.analysis:
        summary |= summarise(found.analysis)
    summary["warnings"] += [asdict(warning) for warning in found.warnings]
    if found.noise:
        summary["noise"] = summary.get("noise", {}) | noise_summary(found.noise)
        if isinstance(found.noise[0].source, TimeRecord):
            summary["record"] = record_summary(found.noise[0].source, found.noise[0].rate)
    if found.gains:
        summary["rf"] = gains_summary(found.gains)
    if found.resonance:
        summary["resonance"] = resonance_summary(found.resonance)
    return without_nan(summary)
