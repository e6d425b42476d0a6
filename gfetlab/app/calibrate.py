"""Measure the bench on a resistor, and write down what it really is."""

from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

import tomli_w

from gfetlab.basics.arguments import FileOrTable, Name, NumberOrText
from gfetlab.basics.durable import write_whole
from gfetlab.basics.schema import validate
from gfetlab.basics.uncertain import Uncertain, error_of, parse_uncertain
from gfetlab.blocks import Block, Section, Text
from gfetlab.errors import InputError
from gfetlab.instruments.inspection import Finding
from gfetlab.instruments.wire_log import writing_to
from gfetlab.procedures.calibration_survey import Survey, Surveyor
from gfetlab.procedures.engine.controls import Controls
from gfetlab.report.calibration import calibration_blocks
from gfetlab.report.html import page
from gfetlab.setup.bench import Bench, Calibration

from .benches import bench_name, load_bench, reach

_RESISTORS = (10.0, 1e8)
_GATE_CURRENT = 1e-3


@dataclass(frozen=True)
class Calibrated:
    bench: Path
    report: Path
    problems: list[Finding]
    """What is miswired, or far from the old bench file."""
    values: dict[str, tuple[float, float]]
    """Each with its standard error, in SI units."""
    blocks: list[Block]
    """The report's content."""


def calibrate(
    bench: FileOrTable,
    resistor: NumberOrText,
    out: Name,
    *,
    seed: int | None = None,
    speed: NumberOrText | None = None,
    controls: Controls | None = None,
    wire_log: Name | None = None,
) -> Calibrated:
    """Measure a bench with a `resistor` in place of the device, such as "1 kohm +- 0.1 %".

    Writes the new bench file `out`, and a report of the same name that ends in .html. Each request
    to move a wire goes to the operator of `controls`, with the outputs off.
    """
    settings, path = load_bench(bench, seed=seed, speed=speed), Path(out)
    ohms, report = _resistor(resistor), path.parent / f"{path.stem}.html"
    if path.suffix.lower() == ".html":
        raise InputError(f"{path} would be the report. Name the new bench file, such as new.toml.")
    for each in (path, report):
        if each.exists():
            raise InputError(f"{each} exists. Choose another --out.")
    if settings.preamplifier and settings.paths.carries_bias:
        raise InputError("A preamplifier with carries_bias cannot be calibrated on a resistor.")
    if not (settings.preamplifier or settings.drain.reads_current):
        raise InputError(f"{bench_name(bench)} has nothing that reads a current.")
    path.parent.mkdir(parents=True, exist_ok=True)
    controls = controls or Controls()
    with (
        writing_to(wire_log),
        reach(_for_a_resistor(settings)) as reached,
        reached.station(controls) as station,
    ):
        controls.on_start(station, path)
        found = Surveyor(station, ohms).run()

    date = datetime.now().astimezone().isoformat(timespec="seconds")
    record = Calibration(date=date, resistor=ohms, values=_rounded(found.values))
    new = _corrected(settings, found, record)
    write_whole(
        path, f"# Written by `gfetlab calibrate`.\n{tomli_w.dumps(new.as_table())}".encode()
    )
    blocks = calibration_blocks(new, found.values, found.problems)
    kind = "A simulated bench" if settings.simulation else "Measured"
    top = [
        Text(f"{kind}, on {float(ohms):g} Ω, {date}. {path.name} holds the bench as it was found.")
    ]
    write_whole(report, page("Calibration", top, [Section("The bench", blocks)]).encode())
    values = {name: (float(value), error_of(value)) for name, value in found.values.items()}
    problems = [Finding(role, False, text) for role, text in found.problems]
    return Calibrated(path, report, problems, values, blocks)


def _resistor(given: NumberOrText) -> float:
    ohms = parse_uncertain(given, "ohm")
    if not _RESISTORS[0] <= ohms <= _RESISTORS[1]:
        raise InputError(f"The resistor must be from 10 ohm to 100 Mohm, not {float(ohms):g} ohm.")
    return ohms


def _for_a_resistor(bench: Bench) -> Bench:
    """A gate's source drives the resistor too, and that current is no leak. No relay is used."""
    keys: dict[str, Any] = {
        name: {"leakage_limit": None, "current_limit": max(source.current_limit, _GATE_CURRENT)}
        for name, source in bench.sources.items()
        if name != "drain" and not isinstance(source.current_limit, str)
    }
    unused = dict.fromkeys(("prober", "matrix", "readout", "condition", "instrument"))
    return bench.with_keys(keys).model_copy(update=unused)


def _rounded(value: Any) -> Any:
    """Round values to the digits that people can read in a file."""
    if isinstance(value, dict):
        return {key: _rounded(each) for key, each in value.items()}
    if isinstance(value, Uncertain):
        return Uncertain(float(f"{value:.6g}"), float(f"{value.error:.2g}"))
    return float(f"{value:.6g}") if isinstance(value, float) else value


def _corrected(bench: Bench, found: Survey, record: Calibration) -> Bench:
    table = bench.with_keys(_rounded(found.keys)).as_table()
    table |= {"mains": found.mains, "calibration": record.as_table()}
    if bench.starts_simulator:
        table["simulation"] = _same_simulation(bench, found)
    return validate(Bench, table, "The calibrated bench")


def _same_simulation(bench: Bench, found: Survey) -> dict[str, Any]:
    """The simulator builds its bench from the file, and must go on building the old one."""
    assert bench.simulation is not None
    old, table = bench.as_table(), bench.simulation.as_table()
    built = table.setdefault("built_as", {})
    for role, keys in found.keys.items():
        built[role] = {key: old[role].get(key, "none") for key in keys} | built.get(role, {})
    return {"mains": bench.mains} | table
