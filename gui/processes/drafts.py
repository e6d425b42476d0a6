"""A recipe as it stands in the forms: checked, with each problem at its place, loaded and saved."""

import os
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import reduce
from pathlib import Path
from typing import Any

import tomli_w

from gfetlab.app.benches import load_bench
from gfetlab.app.run import dry_run
from gfetlab.basics.durable import write_whole
from gfetlab.basics.schema import LARGEST_FILE, parse_toml, validate
from gfetlab.basics.textfile import read_text
from gfetlab.errors import InputError
from gfetlab.setup.bench import Terminal
from gfetlab.setup.device import Device, DeviceLimits
from gfetlab.setup.plan import RunEstimate
from gfetlab.setup.recipe import MOST_STEPS, Recipe
from gfetlab.setup.voltage_limits import narrowed

from .wording import for_the_window

Table = dict[str, Any]

BENCH = "bench"
"""The place of a problem with the bench file."""
_SOURCE = "The recipe"
_PLACE = re.compile(r"((?:device|step|wafer|screen)(?:\[\d+\]|\.\w+)*): (.*)", re.DOTALL)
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


def _placed(error: InputError) -> dict[str, str]:
    problems: dict[str, str] = {}
    for line in filter(None, re.split(f"(?:^|\n){_SOURCE}: ", str(error))):
        match = _PLACE.fullmatch(line)
        place, text = (match[1], match[2]) if match else ("", line)
        problems.setdefault(place, for_the_window(text))
    return problems


def check_draft(draft: Draft) -> Checked:
    problems: dict[str, str] = {}
    recipe = estimate = None
    try:
        recipe = validate(Recipe, draft.table, _SOURCE, draft.folder)
    except InputError as error:
        problems = _placed(error)
    try:
        bench = load_bench(draft.bench, recipe)
    except InputError as error:
        return Checked(problems | {BENCH: for_the_window(str(error))}, recipe)
    try:
        # No run has this name, so only the room on the disk is at stake.
        if recipe is not None:
            estimate = dry_run(recipe, draft.bench, draft.runs / "next run")
    except InputError as error:
        problems = _placed(error)
    simulated = bench.simulation is not None
    limits = {terminal: source.limits for terminal, source in bench.sources.items()}
    device = _most_delicate(draft)
    return Checked(problems, recipe, estimate, simulated, bench.starts_simulator, device, limits)


def _most_delicate(draft: Draft) -> Device | None:
    """Give the first device the narrowest limits of all: any may be under the probes."""
    table = {key: value for key, value in draft.table.items() if key not in ("step", "screen")}
    idle = {"procedure": "transfer", "vgs": 0, "vds": 0.01}
    try:
        recipe = validate(Recipe, table | {"step": [idle]}, _SOURCE, draft.folder)
    except InputError:
        return None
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
    wafer, screen = table.get("wafer", {}), table.get("screen", {})
    if not (shaped and all(isinstance(each, dict) for each in (device, wafer, screen))):
        return False
    sites = wafer.get("sites", [])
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
