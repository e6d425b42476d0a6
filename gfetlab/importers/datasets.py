"""Other programs' files as datasets, with a note of all that was inferred or left out."""

import math
import unicodedata
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from gfetlab.analysis.current.cleaning import with_drain_bias, without_bad_points, without_offset
from gfetlab.basics.quantities import format_quantity
from gfetlab.basics.schema import validate
from gfetlab.dataset import Dataset, sweeps_from
from gfetlab.errors import OptionNeeded
from gfetlab.setup.device import Device
from gfetlab.setup.options import Options, check_sizes, flag_of

from .contents import DeviceContents, condensed, read_contents
from .imported import ImportedFile
from .networks import holds_networks, read_dummy, read_networks
from .transistors import as_transistors

if TYPE_CHECKING:
    from pandas import DataFrame

_DUMMIES = ("open", "short")
_FOR_NETWORKS = (*_DUMMIES, "vgs", "gate_port", "one_device")
_LONGEST_NAME, _LONGEST_PATH = 120, 80


def _printable(name: str) -> str:
    text = "".join(letter if letter.isprintable() else " " for letter in name)
    return unicodedata.normalize("NFC", text).strip()[:_LONGEST_NAME] or "device"


def _of_networks(path: Path, options: Options) -> ImportedFile:
    kind, networks, losses = read_networks(path)
    open, short = (dummy and read_dummy(dummy) for dummy in (options.open, options.short))
    devices = []
    for each in networks:
        measured = each.measured
        if options.open or options.short:
            measured = replace(measured, open=open, short=short)
        device = Device(name=_printable(f"{path.stem} {each.label}"))
        devices.append(Dataset(device, options, networks=[measured]))
    network = networks[0].measured.network
    low, high = (format_quantity(f, "Hz", 6) for f in network.f[[0, -1]])
    first = complex(network.s[0, -1, 0])
    understood = [
        f"The frequencies run from {low} to {high}. The first S{network.nports}1 is {first:.6g}, "
        f"or {20 * math.log10(abs(first) or 1e-300):.4g} dB at {np.angle(first, deg=True):.4g}°."
    ]
    return ImportedFile(path, kind, understood, losses, devices)


def _cleaned(found: DeviceContents, options: Options, notes: list[str]) -> Dataset:
    """Without the points that a run's flags would have marked."""
    if len(curves := with_drain_bias(found.curves)) < len(found.curves):
        notes.append("Gate sweeps without a drain voltage are left out.")
    levelled = [without_offset(curve) for curve in curves]
    if offset := max((offset for _, offset in levelled), key=abs, default=0.0):
        notes.append(
            f"At 0 V the output curves show up to {format_quantity(offset, 'A', 2)}. That is the "
            "meter's offset, or a leak, and was subtracted."
        )
    curves, warnings = without_bad_points([curve for curve, _ in levelled])
    name = _printable(found.name)
    return Dataset(
        validate(Device, {**found.sizes, "name": name}, name),
        options,
        sweeps=sweeps_from(curves),
        warnings=warnings,
        records=found.noise,
        capacitances=found.capacitances,
        traces=[found.trace] if found.trace else [],
    )


def _of_tables(path: Path, options: Options, frame: "DataFrame | None" = None) -> ImportedFile:
    stated = {"vds": next(iter(options.vds), None), "id": options.current}
    stated["rate"] = options.sample_rate
    given = {name: value for name, value in stated.items() if value is not None}
    given |= {n: v[0] for n in ("width", "length") if len(v := getattr(options, n)) == 1}
    contents = read_contents(path, options.columns, given, frame)
    if options.resonance and not any(device.trace for device in contents.devices):
        raise OptionNeeded(
            f"{path}: --resonance needs a complex trace. Say which columns hold it, as in "
            "--columns f,re,im."
        )
    notes = list(contents.understood)
    devices = [_cleaned(each, options, notes) for each in contents.devices]
    return ImportedFile(path, contents.format, notes, condensed(contents.losses), devices)


def _names_apart(files: Sequence[ImportedFile]) -> Iterator[str]:
    """A name that several files use gets its file's name before it."""
    names = Counter(data.device.name for file in files for data in file.devices)
    stems = Counter(file.path.stem for file in files)
    taken: set[str] = set()
    for file in files:
        stem = file.path.stem
        own = stem if stems[stem] == 1 else file.path.as_posix()[-_LONGEST_PATH:]
        for name in (data.device.name for data in file.devices):
            if names[name] > 1:
                name = _printable(own if name == stem else f"{own}: {name}")
            while name in taken:
                name += "'"
            taken.add(name)
            yield name


def _for_tables(options: Options, path: Path, beside_networks: bool) -> Options:
    """What is meant for S-parameters is refused, unless other files have some."""
    if beside_networks:
        return options if len(options.vds) == 1 and options.vds[0] else _without_vds(options)
    if meant := [key for key in _FOR_NETWORKS if key in options.stated]:
        flags = "--open and --short need" if meant[0] in _DUMMIES else f"{flag_of(meant[0])} needs"
        raise OptionNeeded(
            f"{flags} a Touchstone file (.s2p) or S-parameters in an .mdm, and {path} is none."
        )
    if options.vds[1:]:
        raise OptionNeeded(f"--vds takes one value for {path}. Write decimals with a point.")
    if 0 in options.vds:
        raise OptionNeeded("The options: vds: it must not be zero.")
    return options


def _without_vds(options: Options) -> Options:
    return options.model_copy(update={"vds": ()})


def read_files(sources: Sequence["Path | DataFrame"], options: Options) -> list[ImportedFile]:
    """Each device has a name of its own, and the sizes that the options give it."""
    files = []
    with_networks = [isinstance(source, Path) and holds_networks(source) for source in sources]
    for number, source in enumerate(sources):
        frame = None if isinstance(source, Path) else source
        name = f"DataFrame {number + 1}" if len(sources) > 1 else "DataFrame"
        path = source if isinstance(source, Path) else Path(name)
        if with_networks[number]:
            files.append(_of_networks(path, options))
        else:
            files.append(_of_tables(path, _for_tables(options, path, any(with_networks)), frame))
    if any(with_networks) and not options.resonance:
        files = as_transistors(files, options)
    check_sizes(options, sum(len(file.devices) for file in files))
    names = enumerate(list(_names_apart(files)))

    def completed(data: Dataset, file: ImportedFile) -> Dataset:
        index, name = next(names)
        device = data.device.model_copy(update=options.for_device(index) | {"name": name})
        after_the_file = data.device.name == _printable(file.path.stem)
        return replace(data, device=device, name_in_file="" if after_the_file else data.device.name)

    return [replace(each, devices=[completed(d, each) for d in each.devices]) for each in files]


def lacking(devices: Sequence[Dataset]) -> list[str]:
    """Sentences on what the user could still give for one file's gate sweeps."""
    gated = [data for data in devices if any(curve.swept == "vgs" for curve in data.curves)]
    notes = []
    if any(not curve.vds_known for data in gated for curve in data.curves):
        notes.append("The file gives no drain voltage: state it with --vds.")
    flags = [
        flag_of(key)
        for key in ("width", "length", "gate_capacitance")
        if any(getattr(data.device, key) is None for data in gated)
    ]
    if flags:
        notes.append(f"For the mobility, give {', '.join(flags)}.")
    return notes
