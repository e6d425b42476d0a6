"""The keys that recipes, bench files and cards may have, as their tables declare them."""

from typing import get_args

from pydantic import BaseModel

from gfetlab.instruments.drivers.catalogue import declaration
from gfetlab.setup.bench import Bench
from gfetlab.setup.declaration import DriverTable
from gfetlab.setup.recipe import Recipe


def _tables(annotation):
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for inner in get_args(annotation):
        yield from _tables(inner)


def _keys(table, place):
    yield from _own_keys(table, place)
    if issubclass(table, DriverTable):
        for driver in table.drivers().built_in:
            yield from _own_keys(declaration(table, driver), f"{table.role} {driver}")


def _own_keys(table, place):
    yield from ((place, former) for former, _ in getattr(table, "FORMER_KEYS", ()))
    for name, field in table.model_fields.items():
        key = field.alias or name
        yield place, key
        for inner in _tables(field.annotation):
            yield from _keys(inner, f"{place}.{key}")


def file_keys():
    """The set of keys for each table, by its path or by its role and driver."""
    found = {}
    for place, key in (*_keys(Recipe, "recipe"), *_keys(Bench, "bench")):
        found.setdefault(place, set()).add(key)
    return found
