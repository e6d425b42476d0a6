"""A recipe as it stands in the forms: checked, with each problem at its place, loaded and saved."""

import os
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import reduce
from pathlib import Path
from typing import Any

import tomli_w

from gfetlab.app.benches import load_bench
from gfetlab.app.run import prepare
from gfetlab.basics.durable import write_whole
from gfetlab.basics.schema import LARGEST_FILE, parse_toml, validate
from gfetlab.basics.textfile import read_text
from gfetlab.errors import InputError
from gfetlab.setup.bench import Terminal
from gfetlab.setup.device import Device, DeviceLimits
from gfetlab.setup.plan import RunEstimate
from gfetlab.setup.recipe import MOST_STEPS, Recipe
from gfetlab.setup.smu_settings import Smus, settable
from gfetlab.setup.voltage_limits import narrowed

from .course import Course, compliance_cautions, courses_of
from .headline import missing_sizes
from .wording import for_the_window

Table = dict[str, Any]

BENCH = "bench"
"""The place of a problem with the bench file."""
_SOURCE = "The recipe"
_PLACE = re.compile(
    r"((?:device|step|wafer|screen|smu|specification)(?:\[\d+\]|\.\w+)*): (.*)", re.DOTALL
)
_MEASURE_THE_CAPACITANCE = ("ac", "sparameters")
_FILE_KEYS = ("model", "devices", "open", "short", "gain", "card")


@dataclass(frozen=True)
class Draft:
    table: Table
    folder: Path
    """File names in the table are relative to this folder."""
    bench: str
    runs: Path


@dataclass(frozen=True)
class Checked:
    problems: dict[str, str] = field(default_factory=dict)
    """Keyed by place, as in "step[2].vgs". The place "" is the recipe as a whole."""
    recipe: Recipe | None = None
    estimate: RunEstimate | None = None
    simulated: bool | None = None
    """None if the bench file cannot be read."""
    takes_speed: bool = False
    device: Device | None = None
    """The first device, with the narrowest limits of any. A problem in a step does not hide it."""
    limits: dict[Terminal, tuple[float, float]] = field(default_factory=dict)
    """The bench's own limits, not narrowed by the device's."""
    bench_smus: dict[Terminal, Table] = field(default_factory=dict)
    """The bench's values of what a recipe can set on each source."""
    smus: Smus | None = None
    """The recipe's own, which hold for manual control too."""
    courses: dict[int, Course] = field(default_factory=dict)
    cautions: Sequence[str] = ()


def _placed(error: InputError) -> dict[str, str]:
    problems: dict[str, str] = {}
    for line in filter(None, re.split(f"(?:^|\n){_SOURCE}: ", str(error))):
        match = _PLACE.fullmatch(line)
        place, text = (match[1], match[2]) if match else ("", line)
        problems.setdefault(place, for_the_window(text))
    return problems


def check_draft(draft: Draft) -> Checked:
    problems: dict[str, str] = {}
    recipe = plan = None
    courses, cautions = {}, []
    try:
        recipe = validate(Recipe, draft.table, _SOURCE, draft.folder)
    except InputError as error:
        problems = _placed(error)
    try:
        bench = load_bench(draft.bench, recipe and recipe.model_copy(update={"smu": None}))
    except InputError as error:
        return Checked(problems | {BENCH: for_the_window(str(error))}, recipe)
    try:
        # No run has this name, so only the room on the disk is at stake.
        if recipe is not None:
            _, as_set, plan = prepare(recipe, draft.bench, draft.runs / "next run")
            courses = courses_of(plan)
            cautions = compliance_cautions(courses, recipe.devices[0], as_set)
            cautions += _size_cautions(recipe)
    except InputError as error:
        problems = _placed(error)
    idle = _without_steps(draft)
    return Checked(
        problems,
        recipe,
        plan.estimate() if plan else None,
        simulated=bench.simulation is not None,
        takes_speed=bench.starts_simulator,
        device=_most_delicate(idle) if idle else None,
        limits={terminal: source.limits for terminal, source in bench.sources.items()},
        bench_smus={terminal: settable(source) for terminal, source in bench.sources.items()},
        smus=idle.smu if idle else None,
        courses=courses,
        cautions=cautions,
    )


def _size_cautions(recipe: Recipe) -> list[str]:
    missing = missing_sizes(recipe.devices[0])
    if any(step.procedure in _MEASURE_THE_CAPACITANCE for step in recipe.step):
        missing = [key for key in missing if key != "gate_capacitance"]
    named = ", ".join(key.replace("_", " ") for key in missing)
    return [f"For a mobility, give now or later: {named}."] if missing else []


def _without_steps(draft: Draft) -> Recipe | None:
    """Check what manual control needs of a recipe, which a problem in a step must not hide."""
    table = {k: v for k, v in draft.table.items() if k not in ("step", "screen", "specification")}
    idle = {"procedure": "transfer", "vgs": 0, "vds": 0.01}
    try:
        return validate(Recipe, table | {"step": [idle]}, _SOURCE, draft.folder)
    except InputError:
        return None


def _most_delicate(recipe: Recipe) -> Device:
    """Give the first device the narrowest limits of all: any may be under the probes."""
    limits = {}
    for key in DeviceLimits.model_fields:
        if stated := [own for each in recipe.devices if (own := getattr(each.limits, key))]:
            limits[key] = reduce(narrowed, stated)
    return recipe.devices[0].model_copy(update={"limits": DeviceLimits.model_construct(**limits)})


def bench_problems(table: Table) -> dict[str, str]:
    """Check a bench. Problems are keyed by place, as in "gate.limits", or "" for the whole."""
    try:
        load_bench(table)
    except InputError as error:
        lines = filter(None, re.split("(?:^|\n)The bench: ", str(error)))
        found = [re.fullmatch(r"(?:([\w.\[\]]+): )?(.*)", line, re.DOTALL) for line in lines]
        return {match[1] or "": match[2] for match in found if match}
    return {}


def fits_the_forms(table: Table) -> bool:
    steps, device = table.get("step"), table.get("device", {})
    shaped = (
        isinstance(steps, list)
        and len(steps) <= MOST_STEPS
        and all(isinstance(step, dict) for step in steps)
    )
    tables = ("device", "wafer", "screen", "smu", "specification")
    if not (shaped and all(isinstance(table.get(key, {}), dict) for key in tables)):
        return False
    sites = table.get("wafer", {}).get("sites", [])
    return isinstance(sites, list) and all(
        isinstance(each, dict) and isinstance(each.get("limits", {}), dict)
        for each in (device, *sites)
    )


def load_table(path: Path) -> Table:
    """Read a recipe file, and refuse only what no form can hold.

    Bad values are let through, to be corrected at their fields.
    """
    table = parse_toml(read_text(path, LARGEST_FILE), path)
    if not fits_the_forms(table):
        validate(Recipe, table, str(path), path.parent)
    return table


def with_files_from(value: Any, old: Path, new: Path, key: str = "") -> Any:
    """Rewrite the file names in a table, so that they are still found from the new folder."""
    if isinstance(value, Mapping):
        return {name: with_files_from(each, old, new, name) for name, each in value.items()}
    if isinstance(value, list):
        return [with_files_from(each, old, new) for each in value]
    relative = key in _FILE_KEYS and isinstance(value, str) and not Path(value).is_absolute()
    if not (relative and os.path.isfile(old / value)):  # noqa: PTH113 - it never raises.
        return value
    # There is no way from one Windows drive to another.
    with suppress(ValueError):
        return Path(os.path.relpath(old / value, new)).as_posix()
    return str(old / value)


def save_table(table: Table, folder: Path, path: Path) -> None:
    moved = with_files_from(table, folder.resolve(), path.resolve().parent)
    write_whole(path, tomli_w.dumps(moved).encode("utf-8"))
