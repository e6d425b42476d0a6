"""A device's summary as rows of text in the units of the field, for the report and the terminal."""

import math
from collections.abc import Callable, Iterable, Sequence
from statistics import median
from typing import Any

from gfetlab.basics.quantities import format_quantity
from gfetlab.basics.shown import SHOWN, shown_as, with_error
from gfetlab.basics.uncertain import Uncertain, error_of

OUTPUT_HEADINGS = ("Step", "Direction", "Vgs", "Resistance", "Fit error (rms)")
DIRECTION_HEADINGS = ("Parameter", "Sweeping up", "Sweeping down", "Unit")
MODEL_HEADINGS = ("Model", "Fit error (rms)", "Score", "Mobility (cm²/V/s)", "Contacts (Ω)")
PARAMETER_HEADINGS = ("Parameter", "Value ± 1σ", "Unit", "Limited by", "Note")  # noqa: RUF001
SWEEP_HEADINGS = (
    "Step",
    "Direction",
    "Vds",
    "Dirac point",
    "gm, holes",
    "gm, electrons",
    "Fit error (rms)",
)
_HEADLINES = (
    "Mobility",
    "Contact resistance",
    "Trap density",
    "Hooge",
    "Median noise",
    "Q,",
    "Mass",
)


def footnoted(
    headings: Sequence[str], rows: Sequence[Sequence[str]]
) -> tuple[Sequence[str], Sequence[Sequence[str]], list[str]]:
    """For a narrow page, where a last column of notes would be squeezed."""
    if not headings or headings[-1] != "Note":
        return headings, rows, []
    notes = dict.fromkeys(row[-1] for row in rows if " " in row[-1])
    marks = {note: f"({number})" for number, note in enumerate(notes, start=1)}
    marked = [[*row[:-1], marks.get(row[-1], row[-1])] for row in rows]
    return [*headings[:-1], ""], marked, [f"{mark} {note}" for note, mark in marks.items()]


def column(key: str, values: Sequence[float | None]) -> tuple[str, list[str]]:
    """A heading and its cells, all in one unit and to one decimal place."""
    label, unit, scale = shown_as(key, values)
    known = [value for value in values if value is not None] or [1.0]
    typical = scale * median(map(abs, known)) or 1.0
    power = 0 if 0.1 <= typical < 1e5 else math.floor(math.log10(typical))
    scale, unit = scale / 10.0**power, (f"1e{power} {unit}".strip() if power else unit)
    error = scale * median([*filter(None, map(error_of, known))] or [0.0])
    decimals = min(max(1 - math.floor(math.log10(error or typical / 10.0**power / 30)), 0), 6)

    def cell(value: float) -> str:
        shown = (value, error_of(value)) if error_of(value) else (value,)
        return " ± ".join(f"{scale * each:.{decimals}f}" for each in shown)

    cells = ["-" if value is None else cell(value) for value in values]
    return label + f" ({unit})" * bool(unit), cells


def estimate_column(name: str, estimates: Iterable[dict[str, Any]]) -> tuple[str, list[str]]:
    known = ((each["value"], each["error"] or 0.0) for each in estimates)
    return column(
        name, [None if value is None else Uncertain(value, error) for value, error in known]
    )


def _in_one_unit(name: str, *estimates: dict[str, Any]) -> list[str]:
    """Each one's text, and then the unit."""
    _, unit, scale = shown_as(name, (each["value"] for each in estimates))
    texts = (
        "unknown"
        if each["value"] is None
        else with_error(scale * each["value"], scale * (each["error"] or 0.0))
        for each in estimates
    )
    return [*texts, unit]


def parameter_rows(summary: dict[str, Any]) -> list[tuple[str, ...]]:
    parameters = summary["parameters"]

    def repeats_the_mean(name: str) -> bool:
        mean = name.removeprefix("hole_").removeprefix("electron_")
        return mean != name and parameters[name] == parameters[mean]

    # The convention that does not lead is shown only if it fits too.
    intrinsic = summary.get("noise", {}).get("convention") == "intrinsic"
    hidden = [
        name
        for name, each in parameters.items()
        if not each.get("fits", True) and name.endswith("_intrinsic") != intrinsic
    ]
    fitted = [each for each in parameters.values() if each.get("reason") != "given"]
    if fitted and fitted[0]["value"] is None and fitted.count(fitted[0]) == len(fitted):
        return [("All parameters", "unknown", "", "", fitted[0]["reason"])]
    rows: list[tuple[str, ...]] = [
        (label, *_in_one_unit(name, each), each.get("limited_by", ""), each.get("reason", ""))
        for name, (label, *_) in SHOWN.items()
        if (each := parameters.get(name)) and not (repeats_the_mean(name) or name in hidden)
    ]
    if hidden:
        other = "Noise, apparent" if intrinsic else "Noise, intrinsic"
        rows.append((other, "not shown", "", "", parameters[hidden[0]]["reason"]))
    return rows


def headline_rows(summary: dict[str, Any]) -> list[tuple[str, str]]:
    """What a physicist looks for first, as far as it is known."""
    sweep = next((each for each in summary["sweeps"] if each["dirac_point"] is not None), None)
    rows = [("Dirac point", f"{dirac_text(sweep)} at Vds {_held(sweep, 'vds')}")] if sweep else []
    rows += [
        (label, f"{value} {unit}".strip())
        for label, value, unit, _, note in parameter_rows(summary)
        if label.startswith(_HEADLINES) and value[-1].isdigit() and note != "given"
    ]
    return rows + [row for row in measured_facts(summary) if row[0].startswith(_HEADLINES)]


def condition_table(summary: dict[str, Any]) -> tuple[list[str], list[tuple[str, ...]]]:
    """A row for each set of conditions."""
    fits = summary["conditions"]
    swept = list(dict.fromkeys(name for each in fits for name in each["values"]))
    fitted = ("mobility", "residual_density", "contact_resistance", "flat_band", "trap_density")
    names = [name for name in fitted if all(name in each["parameters"] for each in fits)]
    table = {
        name: [f"{each['values'][name]:g}" if name in each["values"] else "" for each in fits]
        for name in swept
    }
    table |= dict(estimate_column(n, (each["parameters"][n] for each in fits)) for n in names)
    return list(table), list(zip(*table.values(), strict=True))


def direction_rows(summary: dict[str, Any]) -> list[tuple[str, ...]]:
    """What was found for each sweep direction on its own."""
    if "directions" not in summary:
        return []
    both = [summary["directions"][direction]["parameters"] for direction in ("up", "down")]
    return [
        (label, *_in_one_unit(name, *(each[name] for each in both)))
        for name, (label, *_) in SHOWN.items()
        if all(name in each for each in both) and any("limited_by" in each[name] for each in both)
    ]


def model_rows(summary: dict[str, Any]) -> list[tuple[str, ...]]:
    """The reported model, and then its alternatives."""
    if not summary.get("alternatives"):
        return []
    reported = summary | {"score": summary["model_choice"]["score"]}
    return [
        (
            name,
            _misfit(fit),
            f"{fit['score']:.1f}",
            *(_in_one_unit(k, fit["parameters"][k])[0] for k in ("mobility", "contact_resistance")),
        )
        for name, fit in ({summary["model"]: reported} | summary["alternatives"]).items()
    ]


def length_rows(summary: dict[str, Any]) -> list[tuple[str, ...]]:
    """From `summarise_lengths`, under `PARAMETER_HEADINGS`."""
    rows = parameter_rows(summary)
    for side in ("holes", "electrons"):
        if side in summary:
            rows += [(f"{label}, {side}", *rest) for label, *rest in parameter_rows(summary[side])]
    return rows


def _shown(value: float | None, unit: str, digits: int = 3) -> str:
    return "-" if value is None else format_quantity(value, unit, digits)


def _held(sweep: dict[str, Any], name: str) -> str:
    back = f", Vbs {_shown(sweep['vbs'], 'V')}" if "vbs" in sweep else ""
    return _shown(sweep[name], "V") + back


def _misfit(fit: dict[str, Any]) -> str:
    return "-" if fit["rms_error"] is None else f"{100 * fit['rms_error']:.2f} %"


def dirac_text(sweep: dict[str, Any], among: Iterable[float | None] = ()) -> str:
    """In one unit with the Dirac points that it stands `among`."""
    if (place := sweep["dirac_point"]) is None:
        return "-"
    _, unit, scale = shown_as("dirac_point", (place, *among))
    return f"{with_error(scale * place, scale * sweep['dirac_point_error'])} {unit}"


def _alike(
    values: Iterable[float | None], unit: str, digits: int = 3
) -> Callable[[float | None], str]:
    """A format for these values, with one prefix and one number of decimals."""
    size = median([abs(each) for each in values if each] or [1.0])
    power = min(max(math.floor(math.log10(size)), -12), 11)
    factor, decimals = 1000.0 ** (power // 3), digits - 1 - power % 3
    named = format_quantity(factor, unit).removeprefix("1 ")
    return lambda value: "-" if value is None else f"{value / factor:.{decimals}f} {named}"


def sweep_rows(summary: dict[str, Any]) -> list[tuple[str, ...]]:
    sweeps, sides = summary["sweeps"], ("peak_gm_holes", "peak_gm_electrons")
    farthest = max((abs(each["dirac_point"] or 0) for each in sweeps), default=0)
    gm = _alike((sweep[side] for sweep in sweeps for side in sides), "S")
    return [
        (
            str(sweep["step"]),
            sweep["direction"],
            _held(sweep, "vds"),
            dirac_text(sweep, [farthest]),
            *(gm(sweep[side]) for side in sides),
            _misfit(sweep),
        )
        for sweep in sweeps
    ]


def output_rows(summary: dict[str, Any]) -> list[tuple[str, ...]]:
    sweeps = summary.get("output_sweeps", ())
    ohms = _alike((sweep["resistance"] for sweep in sweeps), "Ω", 4)
    return [
        (
            str(sweep["step"]),
            sweep["direction"],
            _held(sweep, "vgs"),
            ohms(sweep["resistance"]),
            _misfit(sweep),
        )
        for sweep in sweeps
    ]


def facts(summary: dict[str, Any]) -> list[tuple[str, str]]:
    """The choice of model, and what needs none."""
    choice = summary.get("model_choice")
    model = [("Model", f"{summary['model']}. {choice['reason']}")] if choice else []
    return model + measured_facts(summary)


def measured_facts(summary: dict[str, Any]) -> list[tuple[str, str]]:
    """Results that need no model, and those that the run could not give."""
    found = [
        (label, f"not measured: that needs {need}" if size is None else _shown(size, "V", 2))
        for label, size, need in (
            ("Hysteresis", summary["hysteresis"], "sweeps up and down through the Dirac point"),
            ("Drift", summary["drift"], "two like sweeps through the Dirac point"),
        )
        if summary["sweeps"]
    ]
    if traps := summary.get("traps"):
        share = with_error(100 * traps["share"], 100 * traps["share_error"])
        slower = f"slower than about {_shown(traps['quickest'], 's', 1)}"
        found.append(("Slow traps and drift", f"take {share} % of the gate's swing ({slower})"))
    if ohms := [s["resistance"] for s in summary.get("output_sweeps", ()) if s["resistance"]]:
        ends = dict.fromkeys(_shown(each, "Ω", 4) for each in (min(ohms), max(ohms)))
        found.append(("Resistance, from the output curves", " to ".join(ends)))
    if noise := summary.get("noise"):
        low, high = noise["band"]
        found.append(("Median noise f S/I²", f"{noise['level']:.3g}, from {low:g} to {high:g} Hz"))
        if noise["exponent"] is not None:
            found.append(("Exponent", with_error(noise["exponent"], noise["exponent_error"])))
        if referred := [point for point in noise["points"] if point["gate_rms"] is not None]:
            best = min(referred, key=lambda point: point["gate_rms"])
            where = f"Vgs {_shown(best['vgs'], 'V')}, Vds {_shown(best['vds'], 'V')}"
            found.append(
                ("Lowest gate-referred noise", f"{_shown(best['gate_rms'], 'V', 2)} rms at {where}")
            )
    return found
