"""Running a recipe again, on simulated instruments that serve what the first run recorded."""

from pathlib import Path
from typing import Any

from gfetlab.basics.arguments import Name, NumberOrText
from gfetlab.basics.schema import validate
from gfetlab.errors import GfetlabError, InputError, InstrumentError
from gfetlab.instruments.sim.recording import RecordedRun
from gfetlab.models.cards import CHANNEL_MODELS, load_card
from gfetlab.procedures.engine.active_run import ActiveRun
from gfetlab.procedures.engine.controls import Controls
from gfetlab.procedures.engine.runner import execute
from gfetlab.setup.recipe import Recipe
from gfetlab.storage.amendments import read_amendments, write_amendments
from gfetlab.storage.marks import read_marks, replace_mark
from gfetlab.storage.run_folder import Origin, RunFolder, check_destination, claim

from .benches import reach, with_simulation
from .run import plan_for, reported


def _with_changes(recipe: Recipe, noise: dict[str, Any], card: str | None) -> Recipe:
    table = recipe.as_table()
    takes = [bool(noise) and noise.keys() <= type(step).model_fields.keys() for step in recipe.step]
    if noise and not any(takes):
        raise InputError(f"--{next(iter(noise))} is for noise steps, and this run has none.")
    # The others stay as they are: looking their kinds up again might import a lab's code.
    steps = zip(recipe.step, takes, strict=True)
    table["step"] = [step.as_table() | noise if changes else step for step, changes in steps]
    if card is not None:
        loaded = load_card(card)
        for device in (table["device"], *table.get("wafer", {}).get("devices", ())):
            device["model"] = loaded
    return validate(Recipe, table, "The options")


def _what_records_allow(first: Recipe, again: Recipe) -> str | None:
    notes = []
    for number, (old, new) in enumerate(zip(first.step, again.step, strict=True), start=1):
        try:
            notes.append(old.replay_note(new))
        except InputError as error:
            message = f"Step {number} cannot be replayed with these settings. {error}"
            raise InputError(message) from None
    return " ".join(dict.fromkeys(filter(None, notes))) or None


def replay(
    folder: Name,
    out: Name,
    *,
    band: tuple[NumberOrText, NumberOrText] | None = None,
    segments: int | None = None,
    model: str | None = None,
    speed: NumberOrText | None = None,
    jobs: int = 1,
    controls: Controls | None = None,
) -> Path:
    """Replay the run in `folder` into `out`, and write the report. Returns the new folder.

    `band` and `segments` replace those of every noise step. `model` is the name of the model to
    fit, or a card in place of the recipe's.
    """
    first, path, controls = RunFolder.open(Path(folder)), Path(out), controls or Controls()
    noise = {k: v for k, v in (("band", band), ("segments", segments)) if v is not None}
    named = model if model in CHANNEL_MODELS else None
    recipe = _with_changes(first.info.recipe, noise, None if named else model)
    note = _what_records_allow(first.info.recipe, recipe)
    amendments, marks = read_amendments(first.path), read_marks(first.path)
    if model is not None:
        amendments = [kept for each in amendments if (kept := each.without_model()).keys]
    recording = RecordedRun(first)
    bench = with_simulation(recording.bench(), {"resistor": 1e3, "speed": speed})
    movers = {"prober": first.info.bench.prober, "matrix": first.info.bench.matrix}
    plan = plan_for(recipe, bench.model_copy(update=movers), "The replay")
    check_destination(path, recipe, plan.estimate().disk_bytes)
    origin = Origin(
        replay_of=str(first.path.resolve()),
        replay_note=note,
        model=named if model else first.info.origin.model,
    )
    with (
        reported(path, jobs, controls),
        reach(bench, playback=recording.playback) as reached,
        reached.station(controls) as station,
        claim(path),
    ):
        stored = RunFolder.create(
            path,
            recipe,
            first.info.bench,
            first.info.instruments,
            origin,
            found=first.info.found,
            retries=first.info.retries,
        )
        write_amendments(path, amendments)
        for mark in marks:
            replace_mark(path, None, mark)
        try:
            execute(ActiveRun(stored, plan, station, controls, recording))
        except InstrumentError as error:
            cause = str(recording.playback.failure or error).rstrip(".")
            message = f"{first.path} cannot be replayed any further: {cause}."
            stored.finish("failed", message)
            raise GfetlabError(message) from error
    return path
