"""The [wafer] table of a recipe: its devices, and which of them are measured together."""

from collections.abc import Mapping, Sequence
from itertools import product
from typing import Annotated, Any, Self

from pydantic import Field, ValidationInfo, model_validator

from gfetlab.basics.schema import Table, folder_of, validate
from gfetlab.tables.device_list import read_device_list

from .device import Coordinate, Device, Die, Name
from .voltage_limits import narrowed

MOST_DEVICES = 10_000

Visit = tuple[Device, ...]
"""The devices that are connected at one time: a single one, or an array."""


class _DieGrid(Table):
    """Every die of a rectangle, given by its first and last column and row."""

    x: tuple[Coordinate, Coordinate]
    y: tuple[Coordinate, Coordinate]


class _Layout(Table):
    dies: tuple[Die, ...]
    sites: tuple[Device, ...]


def _check_count(count: int) -> None:
    if not 1 <= count <= MOST_DEVICES:
        raise ValueError(f"a wafer has from 1 to {MOST_DEVICES:,} devices, and this has {count:,}")


def _every_site_of_every_die(dies: Any, sites: Any, info: ValidationInfo) -> list[Device]:
    if isinstance(dies, Mapping):
        grid = validate(_DieGrid, dies, "dies")
        columns, rows = (range(min(ends), max(ends) + 1) for ends in (grid.x, grid.y))
        _check_count(len(columns) * len(rows))
        # To and fro, so that the chuck never travels far.
        dies = [(x, y) for y in rows for x in columns[:: -1 if (y - rows[0]) % 2 else 1]]
    layout = validate(_Layout, {"dies": dies, "sites": sites}, "dies and sites", folder_of(info))
    _check_count(len(layout.dies) * len(layout.sites))
    devices = []
    for (x, y), site in product(layout.dies, layout.sites):
        own = site.name if "name" in site.model_fields_set else f"s{site.site}"
        devices.append(site.model_copy(update={"name": f"x{x}y{y}-{own}", "die": (x, y)}))
    return devices


class Wafer(Table):
    name: Name = "wafer"
    devices: tuple[Device, ...]
    dead_streak: Annotated[int, Field(ge=0, strict=True)] = 5
    """After so many dead places in a row the bench is doubted. 0 never doubts it."""
    dies: Any = Field(None, exclude=True)
    sites: Any = Field(None, exclude=True)

    @model_validator(mode="before")
    @classmethod
    def _list_devices(cls, data: Any, info: ValidationInfo) -> Any:
        """Held as a plain list, so that a stored run depends on no other file."""
        if not isinstance(data, Mapping):
            return data
        if (data := cls.in_own_case(data)).keys() - cls.model_fields.keys():
            return data
        if ("devices" in data) == ("dies" in data or "sites" in data):
            raise ValueError("give either `devices`, or `dies` and `sites`")
        if "devices" not in data:
            dies, sites = data.pop("dies", [[0, 0]]), data.pop("sites", [{}])
            data["devices"] = _every_site_of_every_die(dies, sites, info)
        elif isinstance(data["devices"], str):
            path = folder_of(info) / data["devices"]
            listed = read_device_list(path)
            _check_count(len(listed))
            data["devices"] = [
                validate(Device, table, f"{path}, line {line}", path.parent)
                for line, table in listed
            ]
        elif isinstance(data["devices"], Sequence):
            _check_count(len(data["devices"]))
        return data

    def completed(self, defaults: Device) -> Self:
        """Fill in the defaults, and number an array's channels where none are given."""
        devices: dict[str, Device] = {}
        for own in self.devices:
            if "name" not in own.model_fields_set:
                raise ValueError(f"device {len(devices) + 1} has no name")
            if own.name in devices:
                raise ValueError(f"two devices are named '{own.name}'")
            devices[own.name] = defaults.overridden_by(own)
        for visit in visits_of(list(devices.values())):
            if len(visit) > 1 and all(device.channel is None for device in visit):
                for channel, device in enumerate(visit, start=1):
                    devices[device.name] = device.model_copy(update={"channel": channel})
        return self.model_copy(update={"devices": _with_shared_limits(list(devices.values()))})


def _with_shared_limits(devices: list[Device]) -> tuple[Device, ...]:
    """A voltage on a pin reaches every device on it, so all of them get the narrowest limits."""
    for terminal, key in (("gate", "vgs"), ("back_gate", "vbs"), ("drain", "vds")):
        pins = [(each.place, getattr(each.pins, terminal, None)) for each in devices]
        shared: dict[object, tuple[float, float]] = {}
        for pin, device in zip(pins, devices, strict=True):
            if pin[1] and (own := getattr(device.limits, key)):
                shared[pin] = narrowed(own, shared.get(pin))
        devices = [
            each.model_copy(update={"limits": each.limits.model_copy(update={key: shared[pin]})})
            if pin in shared
            else each
            for pin, each in zip(pins, devices, strict=True)
        ]
    return tuple(devices)


def visits_of(devices: Sequence[Device]) -> list[Visit]:
    """Group devices into visits, in the order in which they are listed."""
    groups: dict[object, list[Device]] = {}
    for device in devices:
        key = (device.place, device.array) if device.array else device.name
        groups.setdefault(key, []).append(device)
    return [tuple(group) for group in groups.values()]
