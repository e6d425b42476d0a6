"""What a bench file may hold, as the drivers declare it: for a form that writes one."""

from typing import get_args

from gfetlab.basics.schema import Table
from gfetlab.errors import InputError
from gfetlab.instruments.drivers.catalogue import declaration
from gfetlab.setup.bench import Bench
from gfetlab.setup.declaration import DriverTable


def table_within(annotation: object) -> type[Table] | None:
    """The first kind of table that a field's type mentions."""
    if isinstance(annotation, type) and not get_args(annotation) and issubclass(annotation, Table):
        return annotation
    return next(filter(None, map(table_within, get_args(annotation))), None)


ROLES = {
    name: kind
    for name, field in Bench.model_fields.items()
    if (kind := table_within(field.annotation))
}
"""The tables of a bench file, in its order."""
NAMED_ROLES = ("readout", "condition", "instrument")
"""A bench may have several of these, each under its own name."""


def drivers_of(role: str) -> list[str]:
    kind = ROLES[role]
    return list(kind.drivers().names()) if issubclass(kind, DriverTable) else []


def declared(role: str, driver: str) -> type[Table]:
    """Return a role's table with a driver's keys. An unknown driver has only the role's own."""
    kind = ROLES[role]
    try:
        return declaration(kind, driver) if issubclass(kind, DriverTable) else kind
    except InputError:
        return kind
