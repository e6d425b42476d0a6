"""What was said of a run's devices after it was measured. The record itself never changes."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from pydantic import model_validator

from gfetlab.basics.durable import write_json
from gfetlab.basics.schema import LARGEST_FILE, Table, validate
from gfetlab.basics.textfile import read_text
from gfetlab.errors import InputError
from gfetlab.setup.device import Device
from gfetlab.setup.options import AMENDABLE

from . import layout


class Amendment(Table):
    date: str
    device: str | None = None
    """Without one, it is for all devices."""
    keys: dict[str, Any] = {}  # noqa: RUF012
    """Those of the [device] table. A card is stored whole, as its `model`."""
    fitted_model: str | None = None
    """The model to report, where it was named without a card."""

    @model_validator(mode="after")
    def _only_what_analysis_uses(self) -> "Amendment":
        if others := self.keys.keys() - AMENDABLE:
            raise ValueError(f"'{min(others)}' cannot be amended")
        return self

    def without_model(self) -> "Amendment":
        keys = {key: value for key, value in self.keys.items() if key != "model"}
        return self.model_copy(update={"keys": keys, "fitted_model": None})

    def is_for(self, device: Device) -> bool:
        return self.device in (None, device.name)


class _File(Table):
    amendments: tuple[Amendment, ...]


def read_amendments(run: Path) -> list[Amendment]:
    """Read the amendments in their order. A later one overrules an earlier one."""
    if not (path := run / layout.AMENDMENTS_FILE).exists():
        return []
    text = read_text(path, 25 * LARGEST_FILE)
    try:
        content = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{path} is damaged: {error}. Mend it, or delete it and amend anew."
        ) from None
    return list(validate(_File, content, str(path)).amendments)


def write_amendments(run: Path, amendments: Sequence[Amendment]) -> None:
    path = run / layout.AMENDMENTS_FILE
    if amendments:
        write_json(path, _File(amendments=tuple(amendments)).as_table())
    else:
        path.unlink(missing_ok=True)


def with_keys(device: Device, keys: dict[str, Any], origin: str) -> Device:
    """`origin` names where the keys came from, for the message if one is wrong."""
    return validate(Device, device.as_table() | keys, origin) if keys else device


def amended(device: Device, amendments: Sequence[Amendment]) -> tuple[Device, str | None]:
    """The device with what was said of it, and the model that was named for it."""
    keys: dict[str, Any] = {}
    model = None
    for each in (each for each in amendments if each.is_for(device)):
        keys |= each.keys
        if each.fitted_model or "model" in each.keys:
            model = each.fitted_model
    return with_keys(device, keys, layout.AMENDMENTS_FILE), model
