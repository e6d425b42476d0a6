"""Which files are of one transistor: its S-parameters at several biases, and its currents."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import takewhile

from gfetlab.basics.quantities import format_quantity
from gfetlab.dataset import MeasuredNetwork
from gfetlab.errors import OptionNeeded
from gfetlab.setup.options import Options

from .biases import oriented, with_biases
from .imported import ImportedFile

Place = tuple[int, int]
"""A file's number, and that of a device in it."""
_SHORTEST_NAME = 2
# Two files are more likely meant to be set side by side than to be fitted.
_FEWEST_BIASES = 3
_HINT = "Each bias is taken as a device of its own. If all are of one transistor, add --one-device."


def _biases(networks: Iterable[MeasuredNetwork]) -> int:
    """Count the different biases that they state."""
    return len({(round(n.vgs, 3), round(n.vds, 3), n.vbs) for n in networks if n.has_bias})


def _of_one_device(networks: dict[Place, MeasuredNetwork], options: Options) -> list[Place]:
    """Pick those that the user says are of one device.

    The files cannot tell: several devices, each at its own best bias, look just the same.
    """
    biased = [place for place, each in networks.items() if each.has_bias]
    if options.one_device and not biased:
        raise OptionNeeded("--one-device needs each file's bias: state it with --vgs and --vds.")
    # One --vgs and one --vds for several files set devices side by side.
    swept = options.vgs and (len(biased) == 1 or _biases(networks.values()) > 1)
    return biased if options.one_device or swept else []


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
    together = _of_one_device(networks, options) if places else []
    groups = [[place] for place in places if place not in together]
    groups += [together] if together else []
    with_curves = [place for place, data in devices.items() if data.sweeps]
    notes: dict[int, list[str]] = defaultdict(list)
    if not together and _biases(biased) >= _FEWEST_BIASES:
        notes[places[-1][0]].append(_HINT)
    for group in groups:
        own, said = oriented([networks[place] for place in group], options.gate_port)
        home = group[0]
        if group == together and len(with_curves) == 1:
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
