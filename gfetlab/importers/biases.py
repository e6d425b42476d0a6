"""S-parameter files of one transistor: the bias of each, and which port is on the gate."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import skrf

from gfetlab.analysis.rf.ports import backward, gate_on_port_2
from gfetlab.basics.quantities import MINUS_SIGNS, parse_quantity
from gfetlab.dataset import MeasuredNetwork
from gfetlab.errors import InputError, OptionNeeded
from gfetlab.models.two_port import Complex
from gfetlab.setup.options import Options
from gfetlab.storage.touchstone import comments_of

_NAMES = {"vgs": "v_?gs?", "vds": "v_?ds?", "vbs": "v_?(?:bs|bg)", "current": "i_?ds?"}
_UNIT = "[munpµμ]?[VA]"
# As in "Vgs (V) = 0.5", "VG=-1V" and "Vds: 50 mV".
_STATEMENT = (
    r"(?<!\w)(?i:{name})\s*(?:[(\[](?P<before>{unit})[)\]])?\s*[=:]\s*"
    r"(?P<number>[-+]?(?:\d+(?:[.,]\d+)?|\.\d+)(?:[eE][-+]?\d+)?)\s*(?P<after>{unit}(?!\w))?"
)
_ENTRY = re.compile(r"S\s*[(\[]?([12]),?([12])", re.IGNORECASE)
_STANDARD, _BY_ROWS = ["11", "21", "12", "22"], ["11", "12", "21", "22"]


def stated_for(measured: MeasuredNetwork, text: str) -> MeasuredNetwork:
    """Add the voltages and the current that a text gives.

    What it gives in two ways, as in the description of a whole sweep, is left out.
    """
    text = text.translate(str.maketrans(dict.fromkeys(MINUS_SIGNS, "-")))
    found: dict[str, Any] = {}
    for key, name in _NAMES.items():
        unit, values = "A" if key == "current" else "V", set()
        for each in re.finditer(_STATEMENT.format(name=name, unit=_UNIT), text):
            number, written = each["number"].replace(",", "."), each["after"] or each["before"]
            with suppress(InputError):
                values.add(parse_quantity(f"{number} {written or unit}", unit))
        if len(values) == 1:
            found[key] = values.pop()
    return replace(measured, **found)


def with_biases(networks: Sequence[MeasuredNetwork], options: Options) -> list[MeasuredNetwork]:
    """--vgs replaces what the files say, and so does --vds beside it. Alone, that fills gaps."""
    for flag, values in (("--vgs", options.vgs), ("--vds", options.vds)):
        if len(values) not in (0, 1, len(networks)):
            raise OptionNeeded(
                f"{flag} lists {len(values)} values for {len(networks)} sweeps of S-parameters. "
                "Give one for all, or one for each in the order of the files."
            )
    found = []
    for index, each in enumerate(networks):
        if options.vgs:
            each = replace(each, vgs=options.vgs[index % len(options.vgs)])
        if options.vds and (options.vgs or math.isnan(each.vds)):
            each = replace(each, vds=options.vds[index % len(options.vds)])
        if options.vgs and math.isnan(each.vds):
            raise OptionNeeded(f"{each.network.name} gives no drain voltage: state it with --vds.")
        found.append(each)
    return found


def _column_order(network: skrf.Network) -> list[str]:
    """Read the order of the four entries from a comment, if one lists them."""
    for line in comments_of(network).splitlines():
        entries = list(dict.fromkeys(row + column for row, column in _ENTRY.findall(line)))
        if len(entries) == len(_STANDARD):
            return entries
    return _STANDARD


def _changed(network: skrf.Network, s: Complex, z0: Complex) -> skrf.Network:
    return skrf.Network(frequency=network.frequency, s=s, z0=z0, name=network.name)


def _transposed(network: skrf.Network) -> skrf.Network:
    return _changed(network, network.s.swapaxes(1, 2), network.z0)


def _turned(network: skrf.Network) -> skrf.Network:
    return _changed(network, network.s[:, ::-1, ::-1], network.z0[:, ::-1])


def oriented(
    networks: Sequence[MeasuredNetwork], gate_port: int | None
) -> tuple[list[MeasuredNetwork], list[str]]:
    """One device's two-ports with the gate on port 1, and sentences on what was done for that."""
    found, notes = list(networks), []
    traces = [each.network for each in found]
    turn = gate_port == 2 if gate_port else gate_on_port_2(traces)
    if any(_column_order(each) == _BY_ROWS for each in traces):
        # Programs write such a comment above standard columns too, so the data must agree.
        if backward(traces) != turn:
            found = [replace(each, network=_transposed(each.network)) for each in found]
            notes.append(
                "A comment puts S12 before S21, against the Touchstone standard. The gain lies "
                "where the comment says, so the columns were read in its order."
            )
        else:
            notes.append(
                "A comment puts S12 before S21, but the data does not bear that out. The columns "
                "were read in the standard's order: S11, S21, S12, S22."
            )
    if turn:
        found = [
            replace(
                each,
                network=_turned(each.network),
                open=None if each.open is None else _turned(each.open),
                short=None if each.short is None else _turned(each.short),
            )
            for each in found
        ]
    if turn and not gate_port:
        notes.append(
            "Port 2 is open at low frequency, as a gate is, so the ports were exchanged. "
            "--gate-port 1 keeps them as they are."
        )
    return found, notes
