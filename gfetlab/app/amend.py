"""`gfetlab amend`, as a function: what a run's recipe lacked, said afterwards."""

from pathlib import Path
from typing import Any

from gfetlab.basics.arguments import Name
from gfetlab.basics.schema import spelt_as
from gfetlab.errors import InputError
from gfetlab.importers.options import checked_options
from gfetlab.models.cards import CHANNEL_MODELS, load_card
from gfetlab.setup.options import AMENDABLE, Options, check_sizes, flag_of
from gfetlab.storage import layout
from gfetlab.storage.amendments import (
    Amendment,
    amended,
    read_amendments,
    with_keys,
    write_amendments,
)
from gfetlab.storage.run_folder import RunFolder, claim, is_claimed, timestamp
from gfetlab.study.study import Study

from .options import taking_options
from .results import place_of, write_results


@taking_options(AMENDABLE)
def amend(folder: Name, *, device: str | None = None, jobs: int = 1, **options: Any) -> Path:
    """Give a run the sizes or the model that its recipe lacked, and write its report again.

    They are for all its devices, or for `device`. `model` is a model's name, or a card. They are
    kept beside the record, which does not change, and serve every later analysis. Returns the
    report's path.
    """
    amend_run(Path(folder), device, jobs, options)
    return Path(folder) / layout.REPORT_FILE


def amend_run(folder: Path, device: str | None, jobs: int, given: dict[str, Any]) -> Study:
    run = RunFolder.open(folder)
    if is_claimed(run.path):
        raise InputError(f"{folder} is still being measured. Amend it when it has ended.")
    with claim(run.path):
        before = read_amendments(run.path)
        added = _amendments(run, device, given)
        for each in run.info.recipe.devices:
            amended(each, [*before, *added])
        write_amendments(run.path, [*before, *added])
    try:
        return write_results(run.path, jobs)
    except InputError:
        # What the analysis refuses would also stop every later one.
        write_amendments(run.path, before)
        raise


def _amendments(run: RunFolder, device: str | None, given: dict[str, Any]) -> list[Amendment]:
    model = spelt_as(given.get("model"), CHANNEL_MODELS)
    named = model if model in CHANNEL_MODELS else None
    try:
        card = {} if model is None or named else {"model": load_card(model)}
    except InputError as error:
        raise InputError(f"{error} Or name a model: {', '.join(CHANNEL_MODELS)}.") from None
    options: Options = checked_options(**given | {"model": named})
    if not (options.stated or card):
        raise InputError(f"Give at least one of {', '.join(map(flag_of, AMENDABLE))}.")
    devices = list(run.info.recipe.devices)
    if device is not None:
        devices = [devices[place_of(run, device)]]
    check_sizes(options, len(devices))
    for_all = device is None and len(options.width) < 2 and len(options.length) < 2
    found = []
    for index, each in enumerate(devices[:1] if for_all else devices):
        keys = options.for_device(index) | card
        # A device writes each value with its error, and a card whole, so that no file is needed.
        written = with_keys(each, keys, "The options").as_table()
        found.append(
            Amendment(
                date=timestamp(),
                device=None if for_all else each.name,
                keys={key: written.get(key, value) for key, value in keys.items()},
                fitted_model=named,
            )
        )
    return found
