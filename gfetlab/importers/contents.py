"""What a file holds, device by device, and how it was understood."""

import math
import re
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from gfetlab.analysis.ac.capacitance import CapacitancePoints
from gfetlab.analysis.current import splitting
from gfetlab.analysis.current.curves import Curve
from gfetlab.analysis.current.screening import SHORT_RESISTANCE, has_dirac_point
from gfetlab.analysis.noise.records import LEAST_SAMPLES, Density, RecordBias, TimeRecord
from gfetlab.basics.arrays import Array
from gfetlab.basics.quantities import format_quantity
from gfetlab.errors import InputError, OptionNeeded, TooLarge
from gfetlab.models.two_port import Complex
from gfetlab.tables.formats import naming, read_tables
from gfetlab.tables.table import DataTable, check_devices, counted, listed

from .capacitance import has_current, read_capacitance
from .hints import LARGEST_CURRENT, LOWEST_RF, guesses
from .series import NamedColumn, listed_series, named_series, overruled_units
from .sweeps import VOLTAGES, Log, at_common_levels, averaged, complete_rows, find_curves, moving
from .terminals import settle_roles, without_twins
from .traces import Trace, describe, find_traces

if TYPE_CHECKING:
    from pandas import DataFrame

_SETTINGS = {
    "vds": ("Vds", "V"), "vgs": ("Vgs", "V"), "vbs": ("Vbs", "V"), "id": ("Id", "A"),
    "rate": ("a sample rate of", "Hz"), "width": ("W", "m"), "length": ("L", "m"),
}  # fmt: skip
_SIGNAL_UNITS = {"id": "A", "r": "Ω", "g": "S", "v": "V", "vds": "V"}
_SIZES = ("width", "length")
_USUAL_OHMS = 3e3
# A hint is tried on at most so many values.
_MOST_TRIED = 1_000_000
# The years 2000 and 2100, as a spreadsheet counts days.
_SPREADSHEET_DATES = (36_526, 73_051)
# Columns of a temperature and of a magnetic field, and the change that a transistor notices.
_CONDITIONS = {
    r"(?i)temp(?:erature)?\b.*|T\w* ?[(\[/]\W?[KC][)\]]?": 5.0,
    r"(?i)(?:B\w?|.*field) ?[(\[/]T[)\]]?": 0.1,
}


class _NoTimes(InputError):
    """A table is no sweep, and has no times to make it a record."""


@dataclass
class DeviceContents:
    """All that one file holds of one device."""

    name: str
    curves: list[Curve] = field(default_factory=list)
    noise: list[TimeRecord | Density] = field(default_factory=list)
    trace: tuple[Array, Complex] | None = None
    """Frequencies, and a complex response."""
    sizes: dict[str, float] = field(default_factory=dict)
    capacitances: list[CapacitancePoints] = field(default_factory=list)


@dataclass(frozen=True)
class Contents:
    format: str
    devices: list[DeviceContents]
    understood: list[str]
    losses: list[str]
    """What could not be read or used."""


def read_contents(
    path: Path, columns: str | None, given: dict[str, float], frame: "DataFrame | None" = None
) -> Contents:
    """`given` holds settings from the user, named as in `Table.settings`; they come first."""
    kind, tables = read_tables(path, frame)
    devices: dict[str, DeviceContents] = {}
    notes: list[str] = []
    losses: list[str] = []
    failures: list[tuple[DataTable, InputError]] = []
    several = len({table.device for table in tables}) > 1
    for table in tables:
        try:
            found, said = _with_capacitance(table, columns, given, losses)
        except InputError as error:
            failures.append((table, error))
            continue
        notes += said
        losses += table.losses
        for part in found:
            own = f"{table.device} {part.name}" if several or not part.name else part.name
            _merge(devices, replace(part, name=own.strip() or path.stem))
    with naming(path):
        check_devices(len(devices))
        if not devices:
            table, cause = max(failures, key=lambda failure: failure[0].rows)
            if isinstance(cause, (OptionNeeded, TooLarge)):
                raise cause
            raise OptionNeeded(f"{cause}{_remedy(table, cause, given)}")
    losses += [f"Left out the table at {table.place}: {cause}." for table, cause in failures]
    for device in devices.values():
        device.curves = at_common_levels(device.curves)
    rows = sum(table.rows for table in tables)
    where = f" in {len(tables)} tables" if len(tables) > 1 else ""
    return Contents(f"{kind}, {counted(rows, 'row')}{where}", [*devices.values()], notes, losses)


def _merge(devices: dict[str, DeviceContents], part: DeviceContents) -> None:
    while part.trace and part.name in devices:
        part.name += "'"
    device = devices.setdefault(part.name, replace(part, curves=[], noise=[], capacitances=[]))
    device.curves += part.curves
    device.noise += part.noise
    device.capacitances += part.capacitances
    device.sizes = part.sizes | device.sizes


def _with_capacitance(
    table: DataTable, columns: str | None, given: dict[str, float], losses: list[str]
) -> tuple[list[DeviceContents], list[str]]:
    """Beside a capacitance, a conductance is the gate's own. Only a current is the channel's."""
    if columns is not None or (read := read_capacitance(table)) is None:
        return _read_or_infer(table, columns, given, losses)
    sizes = {name: size for name, size in table.settings.items() if name in _SIZES}
    found, notes = [DeviceContents("", sizes=sizes)], list[str]()
    if has_current(table):
        found, notes = _read_or_infer(table, columns, given, losses)
    found[0].capacitances.append(read[0])
    return found, [*notes, read[1]]


def _read_or_infer(
    table: DataTable, columns: str | None, given: dict[str, float], losses: list[str]
) -> tuple[list[DeviceContents], list[str]]:
    nameless = columns is None and not any(column.name for column in table.columns)
    if nameless and (guess := next((each for each in guesses(table) if each.certain), None)):
        found, notes = _read_table(table, guess.columns, given, losses)
        inferred = (
            f"The columns have no names, but their numbers leave no doubt: they were read as "
            f"--columns {guess.columns}. That flag overrules this."
        )
        return found, [inferred, *notes]
    return _read_table(table, columns, given, losses)


def _read_table(
    table: DataTable, columns: str | None, given: dict[str, float], losses: list[str]
) -> tuple[list[DeviceContents], list[str]]:
    settings = table.settings | given
    if columns is None:
        series, notes = settle_roles(named_series(table), settings)
    else:
        series = listed_series(table, columns)
        notes = overruled_units(table, series)
    own = table.settings | {
        each.role: splitting.level(each.values[np.isfinite(each.values)])
        for each in series
        if each.role in VOLTAGES
        and (each.column.implied or each.role in given)
        and splitting.is_held(each.values)
    }
    if "rate" in given:
        series = [each for each in series if each.role != "t"]
    if "vds" in given:
        series = [s for s in series if s.role != "vds" or not splitting.is_held(s.values)]
    traces = find_traces(table, without_twins(series, notes), settings)
    notes.insert(0, describe(traces, series))
    if stated := [name for name in _SETTINGS if name in own]:
        values = (_setting(name, own[name], given.get(name)) for name in stated)
        notes.append(f"The file states {', '.join(values)}.")
    found: list[tuple[NamedColumn, DeviceContents]] = []
    for trace in traces:
        sizes = {name: size for name, size in trace.settings.items() if name in _SIZES}
        device = DeviceContents(trace.device, sizes=sizes)
        _read_trace(_whole_device(trace, notes), device, notes, losses)
        if device.curves or device.noise or device.trace:
            found.append((trace.signal, device))
        else:
            losses.append(
                f"Left out {trace.device or trace.signal.title}: it holds no whole sweep."
            )
    if not found:
        raise InputError(f"it holds no sweep of {splitting.LEAST_POINTS} or more valid points")
    losses += _check_units(found)
    losses += _possible_dates(series)
    if any(len(device.curves) > 1 for _, device in found):
        losses += _changing_conditions(table)
    return [device for _, device in found], notes


def _possible_dates(series: list[NamedColumn]) -> list[str]:
    """Name each time column without a unit whose numbers could be a spreadsheet's dates."""
    first, last = _SPREADSHEET_DATES
    return [
        f"{each.title} has no unit, and was read as seconds. If it holds a spreadsheet's dates, "
        "which count days, say so with --columns, as in t:days."
        for each in series
        if each.role == "t"
        and each.unit is None
        and not each.column.texts
        and first < np.nanmin(each.values) <= np.nanmax(each.values) < last
    ]


def _changing_conditions(table: DataTable) -> list[str]:
    return [
        f'"{column.name[:60]}" runs from {known.min():.4g} to {known.max():.4g}, yet the sweeps '
        "are fitted together as repeats. Save each condition as a file of its own."
        for column in table.columns
        for name, notable in _CONDITIONS.items()
        if re.fullmatch(name, column.name.strip())
        and (known := column.values[np.isfinite(column.values)]).size
        and np.ptp(known) > notable
    ]


def _setting(name: str, value: float, given: float | None) -> str:
    label, unit = _SETTINGS[name]
    text = f"{label} {format_quantity(value, unit, 6)}"
    if given is None or math.isclose(value, given):
        return text
    return f"{text} (but {format_quantity(given, unit, 6)} is used, as given)"


def _whole_device(trace: Trace, notes: list[str]) -> Trace:
    """A current per width, or a sheet's resistance, as that of the device."""
    signal, width, length = trace.signal, trace.settings.get("width"), trace.settings.get("length")
    per = signal.unit.per if signal.unit else ""
    factor = 1.0
    if per == "square" and width and length:
        factor = length / width if signal.role == "r" else width / length
        notes.append("The file's values are per square, and were scaled to the width and length.")
    elif per == "square":
        notes.append("The file's values are per square, so resistances are those of one square.")
    elif per == "width" and width:
        factor = width
    elif per == "width":
        raise OptionNeeded(f"{signal.title} is per unit of width. Give --width")
    return replace(trace, data=trace.data | {"signal": factor * trace.data["signal"]})


def _read_trace(trace: Trace, device: DeviceContents, notes: list[str], losses: list[str]) -> None:
    if trace.signal.role in ("re", "mag", "psd"):
        if trace.signal.role == "psd":
            device.noise = _spectra(trace)
        else:
            device.trace = _response(trace)
        return
    log = complete_rows(trace, losses)
    if log["signal"].size < splitting.LEAST_POINTS:
        return
    names = moving(log)
    starts = splitting.stays(log[name] for name in names) if names else np.zeros(1, dtype=int)
    timed = "t" in log or "rate" in trace.settings
    if not names and not timed:
        raise _NoTimes("no voltage is swept in it, and it has neither times nor a sample rate")
    if starts is not None:
        edges = np.r_[starts, log["signal"].size]
        if not names or (timed and np.median(np.diff(edges)) >= LEAST_SAMPLES):
            device.noise = _records(trace, log, edges.tolist(), notes)
            return
        notes.append("Readings that were repeated at one bias were averaged.")
        log = averaged(log, starts)
    if log["signal"].size >= splitting.LEAST_POINTS and moving(log):
        device.curves = find_curves(trace, log, notes)
        if any(c.swept == "vds" for c in device.curves) and not (
            {"vgs", "other"} & {*log, *trace.settings}
        ):
            notes.append("The file gives no gate voltage, so it is shown as 0 V.")


def _check_units(found: list[tuple[NamedColumn, DeviceContents]]) -> list[str]:
    """Columns without a unit are in SI units, unless no transistors could then be behind them."""
    swept = [(signal, device) for signal, device in found if _has_a_scale(signal, device)]
    impossible = sum(_is_impossible(signal, device.curves) for signal, device in swept)
    suspect = [pair for pair in swept if pair[0].odd_unit or impossible >= len(swept) / 2]
    if not suspect:
        return []
    for _, device in suspect:
        device.curves = _without_scale(device.curves)
        device.noise = [
            replace(each, unit="") if isinstance(each, TimeRecord) and each.unit == "A" else each
            for each in device.noise
        ]
    first = suspect[0][0]
    cause = "no unit is given, and the values are not those of a transistor in SI units"
    if first.odd_unit:
        cause = f'the unit "{first.odd_unit}" is not understood'
    titles = listed(list(dict.fromkeys(signal.title for signal, _ in suspect)), 4)
    example = {"r": "r:kohm", "g": "g:mS"}.get(first.role, "id:uA")
    return [f"The scale of {titles} is unknown: {cause}. Give it with --columns, as in {example}."]


def _without_scale(curves: list[Curve]) -> list[Curve]:
    """Moved by a power of 1000 to some kilohms, since the models hold only for a real channel."""
    with np.errstate(all="ignore"):
        ohms = np.hstack([[], *(np.abs(curve.vds / curve.current) for curve in curves)])
    ohms = ohms[np.isfinite(ohms) & (ohms > 0)]
    factor = 1e3 ** round(np.log10(np.median(ohms) / _USUAL_OHMS) / 3) if ohms.size else 1.0
    return [
        replace(
            curve,
            current=factor * curve.current,
            gate_current=np.nan * curve.current,
            resistance_known=False,
        )
        for curve in curves
    ]


def _has_a_scale(signal: NamedColumn, device: DeviceContents) -> bool:
    """Whether it is one that the file does not state."""
    recorded = signal.role == "id" and device.noise and not signal.odd_unit
    return bool(device.curves or recorded) and not signal.unit


def _is_impossible(signal: NamedColumn, curves: list[Curve]) -> bool:
    if signal.role != "r" and signal.size > LARGEST_CURRENT:
        return True
    if not curves:
        return False
    first = curves[0].select(curves[0].biased)
    low = np.all(np.abs(first.vds) < 2 * SHORT_RESISTANCE * np.abs(first.current))
    return bool(low and first.resistance_known and has_dirac_point(curves))


def _bias(trace: Trace, log: Log, rows: slice) -> RecordBias:
    def held(name: str) -> float:
        values = log.get(name, np.empty(0))[rows]
        known = values[np.isfinite(values)]
        return splitting.level(known) if known.size else trace.settings.get(name, math.nan)

    vgs = held("vgs")
    return RecordBias(
        trace.settings.get("other", vgs) if math.isnan(vgs) else vgs, held("vds"), held("id")
    )


def _records(
    trace: Trace, log: Log, edges: list[int], notes: list[str]
) -> list[TimeRecord | Density]:
    values, unit = log["signal"], _SIGNAL_UNITS.get(trace.signal.role, "")
    if trace.signal.odd_unit or not unit:
        unit = trace.signal.odd_unit
    if "t" in log:
        time = log["t"]
    else:
        # Rows without a reading still took their time.
        every = np.flatnonzero(np.isfinite(trace.data["signal"]))
        time = (every if every.size == values.size else np.arange(values.size)) / trace.settings[
            "rate"
        ]
    if len(edges) > 2:
        notes.append("The first tenth of each record is left out, for the bias step to settle.")
    records: list[TimeRecord | Density] = []
    for start, stop in pairwise(edges):
        rows = slice(start + (stop - start) // 10 * (len(edges) > 2), stop)
        record = TimeRecord(time[rows], values[rows], unit, _bias(trace, log, rows))
        if unit == "A" and "vds" in log:
            voltage = log["vds"][rows]
            forced = voltage.std() * abs(record.values.mean())
            if forced > 10 * record.values.std() * abs(voltage.mean()) > -1 and voltage.any():
                notes.append("The current is forced, so the noise is that of the drain voltage.")
                bias = replace(record.bias, current=float(record.values.mean()))
                record = TimeRecord(record.time, voltage, "V", bias)
        records.append(record)
    return records


def _spectra(trace: Trace) -> list[TimeRecord | Density]:
    """Several may stand below one another, each starting again at its lowest frequency."""
    unit = trace.signal.unit.base if trace.signal.unit else "A²/Hz"
    frequency, values = trace.data["f"], trace.data["signal"]
    if trace.signal.odd_unit or np.mean(values < 0) > 0.1:
        raise InputError(
            f"{trace.signal.title} is not a density in a unit such as A^2/Hz, A/rtHz or 1/Hz"
        )
    steps = np.diff(frequency)
    restarts = steps * np.sign(np.nansum(np.sign(steps))) < 0
    cuts = np.flatnonzero(restarts & (restarts.mean() < 0.1)) + 1
    power = values**2 if "√" in unit else values
    parts = (slice(*ends) for ends in pairwise([0, *cuts, frequency.size]))
    return [Density(frequency[p], power[p], unit[0], _bias(trace, trace.data, p)) for p in parts]


def _response(trace: Trace) -> tuple[Array, Complex]:
    frequency, values = trace.data["f"], trace.data["signal"]
    if trace.beside["f"].unit is None and not np.nanmax(frequency) > LOWEST_RF:
        raise OptionNeeded(
            f"its frequencies, near {np.nanmedian(frequency):.4g}, have no unit. Give it with "
            "--columns, as in f:GHz,re,im"
        )
    if trace.signal.role == "re":
        response = values + 1j * trace.data["im"]
    else:
        decibels = trace.signal.unit is not None or bool(np.any(values < 0))
        size = 10 ** (values.clip(max=300) / 20) if decibels else values
        phase = trace.data["phase"]
        response = size * np.exp(1j * (phase if trace.beside["phase"].unit else np.radians(phase)))
    return frequency, np.asarray(response, dtype=complex)


def _remedy(table: DataTable, cause: InputError, given: dict[str, float]) -> str:
    """Say what the columns look like, and name the flag that says what they are."""
    series = named_series(table)
    descriptions = [
        f"{s.title} from {np.nanmin(s.values):.6g} to {np.nanmax(s.values):.6g}"
        for s in series
        if np.isfinite(s.values).any()
    ]
    capacitances = [s.title for s in series if s.foreign == "capacitance"]
    if capacitances and not any(s.role in ("id", "i", "is", "r") for s in series):
        flag = f"{capacitances[0]} is a capacitance, and no column is a channel's current"
    elif len(series) == 1:
        flag = "For a time record, give --sample-rate"
    else:
        hint = _working_hint(table, given)
        flag = "Say what its columns are, " + (
            f"as in --columns {hint}" if hint else "in their order, with --columns"
        )
        if isinstance(cause, _NoTimes):
            flag += ", or give --sample-rate"
    return f". It has {counted(table.rows, 'row')}: {listed(descriptions)}. {flag}"


def _working_hint(table: DataTable, given: dict[str, float]) -> str | None:
    """The likeliest roles with which the table can be read. Nothing is analysed on them."""
    rows = slice(_MOST_TRIED // len(table.columns))
    columns = [
        replace(c, values=c.values[rows], texts=c.texts and c.texts[rows]) for c in table.columns
    ]
    for guess in guesses(part := replace(table, columns=columns)):
        with suppress(InputError):
            listed_series(part, guess.columns, guessed=True)
            _read_table(part, guess.columns, given, [])
            return guess.columns
    return None


def condensed(sentences: list[str], most: int = 12) -> list[str]:
    """Each once, and not too many."""
    distinct = list(dict.fromkeys(sentences))
    more = [f"There are {len(distinct) - most} more such remarks."] if len(distinct) > most else []
    return distinct[:most] + more
