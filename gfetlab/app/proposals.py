"""A filled-in step of each kind that a bench can do, well inside its limits and the device's."""

from dataclasses import dataclass
from typing import Any

from gfetlab.basics.quantities import format_quantity
from gfetlab.basics.schema import validate
from gfetlab.errors import InputError
from gfetlab.setup.bench import Bench
from gfetlab.setup.device import Device
from gfetlab.setup.recipe import Recipe
from gfetlab.setup.steps import KINDS
from gfetlab.setup.voltage_limits import narrowed

from .benches import load_bench
from .run import dry_run
from .starters import STEP_TITLES, TRACKING_TITLE

Table = dict[str, Any]

_SHARE, _USUAL_VDS = 0.5, 0.05


@dataclass(frozen=True)
class Proposal:
    title: str
    step: Table


def _volts(value: float) -> str:
    return format_quantity(float(f"{value:.2g}"), "V")


def _range(ends: tuple[float, float], intervals: int) -> Table:
    low, high = (float(f"{end:.2g}") for end in ends)
    step = format_quantity((high - low) / intervals, "V", 6)
    return {"start": _volts(low), "stop": _volts(high), "step": step}


def _candidates(bench: Bench, device: Device) -> list[Proposal]:
    low, high = (_SHARE * end for end in narrowed(bench.gate.limits, device.limits.vgs))
    drains = [_SHARE * end for end in narrowed(bench.drain.limits, device.limits.vds)]
    down, up = (max(min(end, _USUAL_VDS), -_USUAL_VDS) for end in drains)
    vds, strong = _volts(up or down), _volts(drains[1] or drains[0])
    fine, coarse = ({"vgs": _range((low, high), count), "vds": vds} for count in (40, 10))
    some = [*dict.fromkeys(map(_volts, (low, 0.0, high)))]
    far, rf = low or high, coarse | {"vds": strong}
    # A drum's tuning is climbed from a low bias, which shows how near pull-in is.
    climbing = {"vgs": [_volts(share * far) for share in (0.6, 0.8, 1.0)], "vds": strong}
    known: dict[str, Table] = {
        "transfer": fine | {"direction": "both"},
        "output": {"vgs": some, "vds": _range((down, up), 10)},
        "time": {"vgs": "0 V", "vds": vds, "duration": "10 min"},
        "noise": coarse,
        "ac": coarse,
        "sparameters": rf | {"frequency": ["100 MHz", "10 GHz"]},
        "resonance": climbing,
        "rf-noise": climbing,
    }
    known |= {name: coarse for name in KINDS.names() if name not in known}
    found = [Proposal(STEP_TITLES.get(k, k), {"procedure": k, **keys}) for k, keys in known.items()]
    found.insert(3, Proposal(TRACKING_TITLE, {"procedure": "transfer", **fine, "repeat": 20}))
    return found


def proposals(bench: str, device: Device) -> list[Proposal]:
    """List the steps that would pass the checks of a run. It connects to nothing."""
    found = []
    for each in _candidates(load_bench(bench), device):
        try:
            dry_run(validate(Recipe, {"device": device, "step": [each.step]}, ""), bench)
        except InputError:
            continue
        found.append(each)
    return found
