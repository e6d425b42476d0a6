"""`gfetlab model`: voltages from the command line, and the model's results as a table or JSON."""

import json
import math
import re

import numpy as np

from gfetlab.basics.quantities import parse_quantity
from gfetlab.errors import InputError
from gfetlab.models.cards import load_card
from gfetlab.models.evaluate import evaluate_model
from gfetlab.results.formatting import without_nan
from gfetlab.setup.sweep import check_point_count, parse_sweep

_TABLE = ("vgs_V", "vds_V", "vbs_V", "f_Hz", "id_A", "gm_S", "gmb_S", "gds_S", "noise")
_COLUMN_WIDTH = 11


def _values(option: str, text: str) -> tuple[float, ...]:
    try:
        # Between bare whole numbers a comma is a list; before a unit or a zero it is a decimal one.
        if re.fullmatch(r"[^,.]*\d,(0\d[^,.]*|\d+ ?[A-Za-zµ]+)", text):
            raise InputError(f'"{text}" seems to have a decimal comma: write a point')
        if "," in text and ":" in text:
            raise InputError(f'"{text}" has a comma in a range: write decimal points')
        unit = "Hz" if option == "frequency" else "V"
        if text.count(":") == 2:
            ends = (parse_quantity(part, unit) for part in text.split(":"))
            return parse_sweep(dict(zip(("start", "stop", "step"), ends, strict=True)))
        return parse_sweep([parse_quantity(part, unit) for part in text.split(",")])
    except InputError as error:
        raise InputError(f"--{option}: {error}.") from error


def print_model(
    card: str, vgs: str, vds: str, vbs: str | None, frequency: str | None, as_json: bool
) -> None:
    # From the slowest to the fastest to change.
    texts = {"vbs": vbs, "vds": vds, "vgs": vgs, "frequency": frequency}
    axes = {name: _values(name, text) for name, text in texts.items() if text is not None}
    check_point_count(float(math.prod(len(axis) for axis in axes.values())))
    grids = np.meshgrid(*axes.values(), indexing="ij")
    model = load_card(card)
    results = evaluate_model(
        model, **{n: grid.ravel() for n, grid in zip(axes, grids, strict=True)}
    )
    names = list(results) if as_json else [name for name in _TABLE + model.TABLE if name in results]
    rows = list(zip(*(results[name].tolist() for name in names), strict=True))
    if as_json:
        points = [dict(zip(names, row, strict=True)) for row in rows]
        print(json.dumps(without_nan(points), indent=2, allow_nan=False))
        return
    widths = [max(len(name), _COLUMN_WIDTH) for name in names]
    print(*(name.rjust(width) for name, width in zip(names, widths, strict=True)))
    for row in rows:
        print(*(f"{value:{width}.5g}" for value, width in zip(row, widths, strict=True)))
