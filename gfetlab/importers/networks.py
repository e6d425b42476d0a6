"""S-parameters from other programs: a Touchstone file, or each bias of an IC-CAP file."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import skrf

from gfetlab.basics.quantities import format_quantity
from gfetlab.basics.textfile import decode, first_bytes
from gfetlab.dataset import MeasuredNetwork
from gfetlab.errors import InputError
from gfetlab.models.two_port import REFERENCE_IMPEDANCE
from gfetlab.storage.touchstone import (
    comments_of,
    is_touchstone,
    read_touchstone,
    repeated_frequencies,
    without_repeats,
)
from gfetlab.tables.formats import ICCAP, read_tables
from gfetlab.tables.table import DataTable, listed

from .biases import stated_for

_FIRST_PART = re.compile(r"R:(S\w*)\(1,1\)", re.IGNORECASE)
_HEADER_BYTES = 200_000


@dataclass(frozen=True)
class LabelledNetwork:
    measured: MeasuredNetwork
    """With the dummies and the bias that the file itself holds."""
    label: str = ""
    """The inputs in which it differs from the file's others."""


def holds_networks(path: Path) -> bool:
    if is_touchstone(path):
        return True
    start = decode(first_bytes(path, _HEADER_BYTES)).text
    return "BEGIN_HEADER" in start.upper() and bool(_FIRST_PART.search(start))


def read_networks(path: Path) -> tuple[str, list[LabelledNetwork], list[str]]:
    """The format in words, the networks, and sentences on what was left out."""
    if is_touchstone(path):
        network, losses = read_touchstone(path), []
        found = [LabelledNetwork(stated_for(MeasuredNetwork(network), comments_of(network)))]
        kind = f"Touchstone {network.nports}-port"
    else:
        kind, tables = ICCAP, read_tables(path)[1]
        steps = {
            column.name
            for table in tables
            for column, first in zip(table.columns, tables[0].columns, strict=False)
            if column.implied and column.values[0] != first.values[0]
        }
        found = [_biased(table, steps, path) for table in tables]
        losses = [text for table in tables for text in table.losses]
    if repeated := [
        format_quantity(f, "Hz", 6) for f in repeated_frequencies(found[0].measured.network)
    ]:
        losses.append(
            f"{listed(repeated)} comes twice, as where two segments of a sweep meet. "
            "The first row is used."
        )
    return f"{kind}, {found[0].measured.network.f.size:,} frequencies", found, losses


def read_dummy(path: Path) -> skrf.Network:
    if not holds_networks(path):
        raise InputError(f"{path} is no Touchstone or IC-CAP file with S-parameters.")
    return read_networks(path)[1][0].measured.network


def _biased(table: DataTable, steps: set[str], path: Path) -> LabelledNetwork:
    values = {column.name.lower(): column.values for column in table.columns}
    frequency = next((c.values for c in table.columns if c.unit == "Hz" and not c.implied), None)
    if frequency is None:
        raise InputError(f"{path}: the frequency must be the input that is swept in each block.")
    networks = {}
    for name in (found[1] for key in values if (found := _FIRST_PART.fullmatch(key))):
        ports = (1, 2) if f"r:{name}(2,2)" in values else (1,)
        try:
            s = [
                [values[f"r:{name}({i},{j})"] + 1j * values[f"i:{name}({i},{j})"] for j in ports]
                for i in ports
            ]
        except KeyError as error:
            raise InputError(f"{path}: the column {error.args[0].upper()} is missing.") from None
        if not np.isfinite(s).all() or not np.all(frequency >= 0):
            raise InputError(f"{path}: a value is missing in the block at {table.place}.")
        networks[name] = without_repeats(
            frequency, np.moveaxis(np.array(s), 2, 0), REFERENCE_IMPEDANCE
        )
        networks[name].name = path.name
    first, *others = networks
    dummies = (
        next(
            (networks[name] for name in others if re.fullmatch(rf"s_?(dummy_?)?{word}", name)), None
        )
        for word in ("open", "short")
    )
    bias = ", ".join(
        f"{column.name} {column.values[0]:g} {column.unit}".strip()
        for column in table.columns
        if column.name in steps
    )
    steady = (f"{column.name} = {np.median(column.values)}" for column in table.columns)
    open, short = dummies
    measured = stated_for(MeasuredNetwork(networks[first], open, short), "\n".join(steady))
    return LabelledNetwork(measured, bias)
