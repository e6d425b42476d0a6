"""`gfetlab model`: voltages from the command line, and the model's results as a table or JSON."""

import json
import re

import numpy as np

from ..analysis.summary import without_nan
from ..errors import InputError
from ..models.cards import load_card
from ..models.evaluate import evaluate_model
from ..sweep import check_point_count, parse_sweep

_TABLE = ("vgs_V", "vds_V", "vbs_V", "id_A", "gm_S", "gmb_S", "gds_S", "noise")
_COLUMN_WIDTH = 11


def _voltages(option: str, text: str) -> tuple[float, ...]:
    try:
        # Between bare whole numbers a comma is a list; before a unit or a zero it is a decimal one.
        if re.fullmatch(r"[^,.]*\d,(0\d[^,.]*|\d+ ?[A-Za-zµ]+)", text):
            raise InputError(f'"{text}" seems to have a decimal comma: write a point')
        if "," in text and ":" in text:
            raise InputError(f'"{text}" has a comma in a range: write decimal points')
        return parse_sweep(text.split(",") if "," in text else text)
    except InputError as error:
        raise InputError(f"--{option}: {error}.") from error


def print_model(card: str, vgs: str, vds: str, vbs: str | None, as_json: bool) -> None:
    axes = [_voltages("vbs", vbs or "0"), _voltages("vds", vds), _voltages("vgs", vgs)]
    check_point_count(float(np.prod([len(axis) for axis in axes])))
    back, drain, gate = (grid.ravel() for grid in np.meshgrid(*axes, indexing="ij"))
    model = load_card(card)
    results = evaluate_model(model, gate, drain, None if vbs is None else back)
    names = list(results) if as_json else [name for name in _TABLE + model.TABLE if name in results]
    rows = np.column_stack([results[name] for name in names]).tolist()
    if as_json:
        points = [dict(zip(names, row, strict=True)) for row in rows]
        print(json.dumps(without_nan(points), indent=2, allow_nan=False))
        return
    widths = [max(len(name), _COLUMN_WIDTH) for name in names]
    print(*(name.rjust(width) for name, width in zip(names, widths, strict=True)))
    for row in rows:
        print(*(f"{value:{width}.5g}" for value, width in zip(row, widths, strict=True)))
