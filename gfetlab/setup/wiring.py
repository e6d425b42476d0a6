"""Can this bench reach these devices? Checked before anything moves."""

from collections.abc import Sequence

from gfetlab.errors import InputError

from .bench import VOLTAGE_KEYS, Bench, Terminal
from .device import Device, DeviceLimits
from .role_tables import MatrixTable
from .voltage_limits import narrowed
from .wafer import Visit


def _wires(device: Device, terminal: Terminal) -> list[object]:
    """What joins this terminal to other devices': its array, and its pin of the matrix."""
    wires: list[object] = []
    if device.array is not None:
        wires.append((device.place, "array", device.array, terminal))
    if device.pins is not None and (pin := getattr(device.pins, terminal)) is not None:
        # One device's gate pin may be another's drain, so a pin is not named by its terminal.
        wires += [(device.place, "pin", pin), (device.place, "across", pin, device.pins.source)]
    return wires


def with_wire_limits(visits: Sequence[Visit]) -> list[Visit]:
    """Give each device the narrowest limits of all that share a wire with it.

    A neighbour gets the same voltage whether it is being measured, has been left, or is done.
    """
    of_wire: dict[object, tuple[float, float]] = {}
    for device in (device for visit in visits for device in visit):
        for terminal, key in VOLTAGE_KEYS.items():
            if own := getattr(device.limits, key):
                for wire in _wires(device, terminal):
                    of_wire[wire] = narrowed(own, of_wire.get(wire))
                if device.pins is not None:
                    # Whoever drives its source pin, and grounds this one, biases it in reverse.
                    wire = (device.place, "across", device.pins.source, dict(device.pins)[terminal])
                    of_wire[wire] = narrowed((0 - own[1], 0 - own[0]), of_wire.get(wire))

    def on_its_wires(device: Device) -> Device:
        limits = dict(device.limits)
        for terminal, key in VOLTAGE_KEYS.items():
            for wire in of_wire.keys() & _wires(device, terminal):
                limits[key] = narrowed(of_wire[wire], limits[key])
        return device.model_copy(update={"limits": DeviceLimits.model_construct(**limits)})

    return [tuple(map(on_its_wires, visit)) for visit in visits] if of_wire else list(visits)


def check_channels(visit: Visit, bench: Bench) -> None:
    available = len(bench.digitizer.channels) if bench.digitizer else 1
    if bench.matrix is not None:
        available = min(available, len(bench.matrix.inputs.source))
    used = [device.channel_index + 1 for device in visit]
    if max(used) > available:
        raise InputError(
            f"channel {max(used)} is needed, but the bench has {available}. List more channels "
            "for the digitizer (and source inputs for a matrix), or make the array smaller"
        )
    if len(set(used)) < len(used):
        raise InputError(f"each device of the array '{visit[0].array}' needs its own channel")
    if len(visit) > 1 and bench.drain_line_resistance:
        raise InputError(
            "an array needs a drain line without series_resistance, through which each device's "
            "noise would reach the others"
        )


def _check_pins(visit: Visit, matrix: MatrixTable, bench: Bench) -> None:
    inputs: dict[int, int] = {}
    for device in visit:
        if device.pins is None:
            raise InputError(
                f"'{device.name}' has no `pins`: give them, or remove the bench's [matrix]"
            )
        if device.pins.back_gate and not matrix.inputs.back_gate:
            raise InputError(f"'{device.name}' has a back_gate pin, but the matrix no such input")
        check_channels((device,), bench)
        for source, pin in matrix.crosspoints(device):
            if pin > matrix.output_count:
                raise InputError(f"'{device.name}' has pin {pin}, but the matrix no such output")
            if inputs.setdefault(pin, source) != source:
                raise InputError(f"pin {pin} of '{device.name}' would join two inputs")


def check_reach(visits: Sequence[Visit], bench: Bench) -> None:
    """Refuse a list in which one device would be measured under another's name."""
    seen: dict[object, str] = {}
    for visit in visits:
        first = visit[0]
        if bench.prober and bench.prober.automatic and first.die is None and len(visits) > 1:
            raise InputError(f"the bench has a prober, so '{first.name}' needs a `die`")
        if bench.matrix is not None:
            _check_pins(visit, bench.matrix, bench)
        # The operator is asked for each, unless relays choose among the devices of a die.
        if bench.prober and not bench.prober.automatic and not (bench.matrix and first.die):
            continue
        for device in visit:
            where = (
                bench.prober and device.place,
                device.pins if bench.matrix else device.channel_index,
            )
            if seen.setdefault(where, device.name) != device.name:
                raise InputError(
                    f"this bench cannot tell '{device.name}' from '{seen[where]}'. Give them "
                    "their own die or site for a [prober], pins for a [matrix], or channel; or "
                    'add [prober] with driver = "manual" to move the probes by hand'
                )
        # Without relays the drain bias reaches all that lies under the probes, whatever its limits.
        under_probes = ("bias", bench.prober and first.place)
        if bench.matrix is None and seen.setdefault(under_probes, first.name) != first.name:
            raise InputError(
                f"'{first.name}' and '{seen[under_probes]}' are biased together on this bench: "
                "give them the same `array`"
            )
