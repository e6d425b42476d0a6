"""Which files are of one transistor: its S-parameters at several biases, and its currents."""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import replace
from itertools import takewhile

from gfetlab.basics.quantities import format_quantity
from gfetlab.dataset import MeasuredNetwork
from gfetlab.setup.options import Options
from gfetlab.storage.touchstone import is_touchstone

from .biases import oriented, with_biases
from .imported import ImportedFile

Place = tuple[int, int]
"""A file's number, and that of a device in it."""
_SHORTEST_NAME = 2
# Two files are more likely meant to be set side by side than to be fitted.
_FEWEST_BIASES = 3


def _groups(
    files: Sequence[ImportedFile], networks: dict[Place, MeasuredNetwork], options: Options
) -> list[list[Place]]:
    """Group files by device: all with --vgs, or else by folder if no bias comes twice."""
    if options.vgs:
        return [list(networks)]
    alike: dict[Hashable, list[Place]] = defaultdict(list)
    for place, each in networks.items():
        path = files[place[0]].path
        home = path.parent if is_touchstone(path) else path
        alike[home if each.has_bias else place].append(place)
    found = []
    for places in alike.values():
        biases = {
            (round(n.vgs, 3), round(n.vds, 3), n.vbs) for n in map(networks.__getitem__, places)
        }
        of_one = len(biases) == len(places) >= _FEWEST_BIASES
        found += [places] if of_one else [[place] for place in places]
    return found


def _common_name(files: Sequence[ImportedFile], places: Sequence[Place]) -> str:
    """What the files' names begin with, or else their folder's."""
    paths = [files[number].path for number, _ in places]
    letters = zip(*(path.stem for path in paths), strict=False)
    start = "".join(each[0] for each in takewhile(lambda each: len(set(each)) == 1, letters))
    if len(set(paths)) > 1:
        start = start.rstrip("0123456789.").rstrip("+-_= ")
    name = start if len(start) >= _SHORTEST_NAME else paths[0].resolve().parent.name
    return name if name and name.isprintable() else files[places[0][0]].devices[0].device.name


def _bias_note(each: MeasuredNetwork) -> str:
    vgs, vds = (format_quantity(volts, "V") for volts in (each.vgs, each.vds))
    return f"Its bias is taken as Vgs {vgs}, Vds {vds}."


def as_transistors(files: Sequence[ImportedFile], options: Options) -> list[ImportedFile]:
    """The same files, with each transistor's data in one dataset and its gate on port 1."""
    devices = {(n, i): data for n, file in enumerate(files) for i, data in enumerate(file.devices)}
    places = [p for p, data in devices.items() if [n.network.nports for n in data.networks] == [2]]
    biased = (
        with_biases([devices[place].networks[0] for place in places], options) if places else []
    )
    networks = dict(zip(places, biased, strict=True))
    groups = _groups(files, networks, options) if places else []
    with_curves = [place for place, data in devices.items() if data.sweeps]
    notes: dict[int, list[str]] = defaultdict(list)
    for group in groups:
        own, said = oriented([networks[place] for place in group], options.gate_port)
        home = group[0]
        # One device's currents beside one device's S-parameters are taken as the same device's.
        if len(groups) == len(with_curves) == 1 and own[0].has_bias:
            home = with_curves[0]
        data = replace(devices[home], networks=own)
        if group[1:] and home == group[0]:
            name = _common_name(files, group)
            data = replace(data, device=data.device.model_copy(update={"name": name}))
        notes[group[0][0]] += said
        for place, each in zip(group, own, strict=True):
            del devices[place]
            if each.has_bias and len(files[place[0]].devices) == 1:
                notes[place[0]].append(_bias_note(each))
            if group[1:] or home != group[0]:
                notes[place[0]].append(f"It is taken as a part of the device {data.device.name}.")
        devices[home] = data
    return [
        replace(
            file,
            understood=[*file.understood, *dict.fromkeys(notes[number])],
            devices=[devices[place] for place in sorted(devices) if place[0] == number],
        )
        for number, file in enumerate(files)
    ]
