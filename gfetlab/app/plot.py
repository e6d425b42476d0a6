"""`gfetlab plot`, as a function: one figure of runs, files and cards."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from gfetlab.basics.arguments import Name, NumberOrText, check_type
from gfetlab.basics.quantities import PREFIXED, format_quantity, parse_quantity
from gfetlab.charts import render
from gfetlab.charts.cards import Biases, card_data
from gfetlab.charts.data import DeviceData
from gfetlab.charts.scales import number_text
from gfetlab.errors import InputError, suggest
from gfetlab.importers.options import checked_options
from gfetlab.models.cards import built_in_cards, card_from_table, load_card, unit_of
from gfetlab.models.interface import Card
from gfetlab.results.parameters import parameter
from gfetlab.setup.sweep import parse_sweep
from gfetlab.study.figures import MOST_OVERLAID, Drawn, Gallery
from gfetlab.study.study import Study, open_study

Voltages = NumberOrText | Sequence[NumberOrText] | None
Scan = str | Mapping[str, Sequence[NumberOrText]] | None

_MOST_VOLTS = 1e4
_WIDTHS = {"single": render.COLUMN, "double": 0.175}
_WIDTH_RANGE = (0.04, 0.5)


def _is_card(source: object) -> bool:
    if isinstance(source, Card):
        return True
    if not isinstance(source, str | PathLike):
        import pandas

        check_type("each of the sources", source, Name | pandas.DataFrame | Card)
        return False
    path = Path(source)
    built_in = str(source).casefold() in map(str.casefold, built_in_cards())
    if not (path.exists() or built_in or path.suffix.lower() == ".toml"):
        near = suggest(str(source), built_in_cards()) if not path.suffix else ""
        raise InputError(f"There is no run, file or built-in card '{source}'. {near}".strip())
    return path.suffix.lower() == ".toml" or (built_in and not path.exists())


def _scanned(card: Card, scan: Scan) -> Iterator[tuple[str, Card]]:
    if isinstance(scan, str):
        key, _, listed = scan.partition("=")
        scan = {key.strip(): [each.strip() for each in listed.split(",") if each.strip()]}
    if not scan or len(scan) != 1 or not 0 < len(next(iter(scan.values()))) <= MOST_OVERLAID:
        raise InputError(f"--scan takes one key and 1 to {MOST_OVERLAID} values, as in q=39,1000.")
    ((key, values),) = scan.items()
    if (key := key.replace("-", "_")) not in type(card).model_fields:
        raise InputError(
            f"--scan: the card has no '{key}'. {suggest(key, type(card).model_fields)}"
        )
    for value in values:
        varied = card_from_table(card.as_table() | {key: value}, "--scan")
        yield _stated(key, getattr(varied, key), unit_of(type(card), key)), varied


def _stated(key: str, value: float | str | None, unit: str) -> str:
    quantity = parameter(key, unit)
    label, (unit, scale) = quantity.label, quantity.shown or (quantity.unit, 1.0)
    if not isinstance(value, float):
        return f"{label}: {value}"
    shown = format_quantity(value, unit) if unit in PREFIXED else number_text(scale * value, unit)
    return f"{label} = {shown}"


def _cards(sources: Sequence[Any], scan: Scan, asked: Biases) -> Iterator[DeviceData]:
    for number, source in enumerate(sources, start=1):
        card = source if isinstance(source, Card) else load_card(source)
        name = (
            f"card {number}"
            if isinstance(source, Card)
            else Path(source).name.removesuffix(".toml")
        )
        if any(asked.vbs) and not all(card.gate_capacitances):
            raise InputError(f"{name} has only one gate, so --vbs would have no effect.")
        for said, each in _scanned(card, scan) if scan is not None else [("", card)]:
            named = ", ".join(filter(None, [name * (len(sources) > 1 or not said), said]))
            yield card_data(each, named, asked)


def _check_names(study: Study, names: Sequence[str]) -> None:
    known = [device.name for source in study.sources for device in source.devices]
    for name in names:
        if name not in known:
            raise InputError(f"There is no device '{name}'. {suggest(name, known[:MOST_OVERLAID])}")


def _volts(flag: str, given: Voltages) -> tuple[float, ...]:
    try:
        listed = given.split(",") if isinstance(given, str) and "," in given else given
        values = () if listed is None else parse_sweep(listed)
    except (InputError, ValueError) as error:
        raise InputError(f"--{flag}: {str(error).rstrip('.')}.") from None
    if not all(abs(value) <= _MOST_VOLTS for value in values):
        raise InputError(f"--{flag}: a bias must be within {_MOST_VOLTS:g} V of zero.")
    return values


def _like(data: DeviceData, asked: Biases) -> Biases:
    """A card that is laid over data takes that data's biases."""
    curves = [sweep.curve for sweep in data.sweeps if sweep.curve.swept == "vgs" and sweep.size]
    if not curves:
        return asked
    gates = np.concatenate([curve.vgs_set for curve in curves])
    drains = [*dict.fromkeys(float(curve.vds_set[0]) for curve in curves)]
    return replace(asked, vgs=asked.vgs or (gates.min(), gates.max()), vds=asked.vds or drains)


def gallery_of(
    sources: Sequence[Any],
    scan: Scan = None,
    vgs: Voltages = None,
    vds: Voltages = None,
    vbs: Voltages = None,
    device: str | Sequence[str] | None = None,
    **options: Any,
) -> Gallery:
    if not sources:
        raise InputError("Name at least one run folder, file or card.")
    checked_options(**options)
    asked = Biases(_volts("vgs", vgs), _volts("vds", vds), _volts("vbs", vbs))
    cards = [source for source in sources if _is_card(source)]
    paths = [source for source in sources if not _is_card(source)]
    if scan is not None and not cards:
        raise InputError(
            "--scan varies a card. Save a fit with `analyze --save-card`, and name that."
        )
    study, names = Study([]), [device] if isinstance(device, str) else device or ()
    if paths:
        of_files = any(not isinstance(p, str | PathLike) or not Path(p).is_dir() for p in paths)
        lacking = {"vds": asked.vds[0]} if of_files and len(asked.vds) == 1 else {}
        study = open_study(paths, checked_options(**options | lacking))
        _check_names(study, names)
    gallery = Gallery(study, names, asked.vgs, asked.vds)
    if cards:
        like = _like(gallery.measured[0], asked) if gallery.measured else asked
        gallery.cards = list(_cards(cards, scan, like))
    return gallery


def width_of(given: NumberOrText) -> float:
    try:
        width = _WIDTHS[given] if given in _WIDTHS else parse_quantity(given, "m")
    except InputError:
        width = 0.0
    if not _WIDTH_RANGE[0] <= width <= _WIDTH_RANGE[1]:
        raise InputError("--figure-width is single, double, or a length from 40mm to 500mm.")
    return width


def plot(
    *sources: object,
    figure: str = "transfer",
    out: Name | None = None,
    scan: Scan = None,
    vgs: Voltages = None,
    vds: Voltages = None,
    vbs: Voltages = None,
    device: str | Sequence[str] | None = None,
    figure_width: NumberOrText = "single",
    y: str | None = None,
    x: str | None = None,
    **options: Any,
) -> Figure:
    """Draw run folders, other programs' files, DataFrames and cards, alone or overlaid.

    Returns a matplotlib figure. `out` also writes it, as .pdf, .svg, .png or .csv. `scan` varies a
    key of the cards, as in {"q": [39, 1000]}. Further `options` are those of `analyze`. A source
    that has nothing for the figure is named in a warning. `y` is the key of a value to draw in
    place of a figure, against `x`: the date by default, a condition, or another value.
    """
    width = width_of(figure_width)
    biases = {"vgs": vgs, "vds": vds, "vbs": vbs}
    found = write_figure(
        sources, figure, out, width, scan=scan, device=device, y=y, x=x, **biases, **options
    )
    for sentence in found.left_out:
        warnings.warn(sentence, stacklevel=3)
    return render.figure(found.charts, width)


def _value_against(
    sources: Sequence[Any],
    y: str,
    x: str,
    device: str | Sequence[str] | None = None,
    **options: Any,
) -> Drawn:
    # Here, since pandas is slow to import and other figures have no need of it.
    from gfetlab.study.trend import trend

    from .table import make_table

    for name in ("scan", "vgs", "vbs"):
        if options.pop(name, None) is not None:
            raise InputError(f"--{name} is for a figure, and cannot be used with --y.")
    for source in sources:
        check_type("with y, each of the sources", source, Name)
    table = make_table(sources, checked_options(**options), None, 1)
    chart, left_out = trend(table, y, x, [device] if isinstance(device, str) else device or ())
    return Drawn([chart], left_out)


def write_figure(
    sources: Sequence[object], name: str, out: Name | None, width: float, /, **options: Any
) -> Drawn:
    if out is not None:
        render.format_of(Path(out))
        paths = [Path(each).resolve() for each in sources if isinstance(each, str | PathLike)]
        if Path(out).resolve() in paths:
            raise InputError(f"--out {out} is one of the sources. Choose another name.")
    y, x = options.pop("y", None), options.pop("x", None)
    if y is not None:
        found = _value_against(sources, y, x or "date", **options)
    elif x is not None:
        raise InputError("--x needs --y, the value to draw against it.")
    else:
        found = gallery_of(sources, **options).required(name)
    if out is not None:
        render.export(found.charts, Path(out), width=width)
    return found


def list_figures(*sources: object, **options: Any) -> dict[str, str]:
    """The names that `plot` takes for these sources and options, with what each shows."""
    return gallery_of(sources, **options).available()
