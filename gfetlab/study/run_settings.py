"""How a run was measured: each step's biases and settings, the temperature and the instruments."""

from collections.abc import Iterable, Iterator

from gfetlab.basics.quantities import format_duration, format_quantity
from gfetlab.blocks import Block, Rows, Text
from gfetlab.setup.steps import Step
from gfetlab.storage.run_folder import RunInfo

_UNITS = {
    **{"record": "s", "sample_rate": "Hz", "band": "Hz", "mode": "", "rate": "V/s"},
    **{"power": "dBm", "if_bandwidth": "Hz", "frequency": "Hz", "duration": "s", "interval": "s"},
    **{"every": "s"},
}
_MOST_LISTED = 4


def _text(value: object, unit: str) -> str:
    if isinstance(value, tuple):
        return " to ".join(_text(each, unit) for each in (value[0], value[-1]))
    if not isinstance(value, float):
        return str(value)
    if unit == "s" and value >= 120:
        return format_duration(value)
    return f"{value:g} {unit}" if unit == "dBm" else format_quantity(value, unit)


def _levels(values: Iterable[float], unit: str = "V") -> str:
    levels = sorted(set(values))
    if len(levels) <= _MOST_LISTED:
        return ", ".join(_text(each, unit) for each in levels)
    return f"{len(levels)} points from {_text(tuple(levels), unit)}"


def setting_text(step: Step, key: str) -> str:
    """One of a step's keys, as people read it."""
    value = dict(step).get(key, step.as_table().get(key))
    if value in (None, ()):
        return "not set"
    if key in ("vgs", "vds", "vbs"):
        return _levels(value)
    return _text(value, _UNITS[key]) if key in _UNITS else str(value)[:60]


def _row(number: int, step: Step) -> tuple[str, ...]:
    fields, keys = type(step).model_fields, dict(step)
    settings = [
        f"{fields[key].title or key.capitalize()}: {_text(keys[key], unit)}."
        for key, unit in _UNITS.items()
        if keys.get(key) is not None
    ]
    if step.repeat > 1:
        settings.append(f"{step.repeat} times over.")
    for name, values in (step.conditions or {}).items():
        settings.append(f"{name.capitalize()}: {', '.join(map(str, values))}.")
    origin = "" if step.relative_to == "zero" else ", about the Dirac point"
    biases = _levels(keys.get("vgs", ())) + origin, _levels(keys.get("vds", ()))
    return f"{number}, {step.procedure}", *biases, " ".join(settings)


def settings_blocks(info: RunInfo) -> Iterator[Block]:
    rows = [_row(*each) for each in info.recipe.steps.items()]
    yield Rows(("Step", "Vgs", "Vds", "Settings"), rows, prose=True)
    kelvin = _levels((device.temperature for device in info.recipe.devices), "K")
    if not any(name.lower() == "temperature" for name in info.bench.readouts):
        yield Text(f"The recipe gives the temperature as {kelvin}.")
    yield Rows(("Role", "Instrument"), list(info.instruments.items()))
    if done := info.bench.calibration:
        yield Text(f"The bench was calibrated on {done.date}.")
    versions = ", ".join(f"{name} {version}" for name, version in info.versions.items())
    seed = "" if info.seed is None else f" Seed {info.seed}."
    yield Text(f"{versions}.{seed}", quiet=True)
