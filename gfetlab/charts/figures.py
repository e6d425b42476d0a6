"""Every figure by its name, and what it is drawn from."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from gfetlab.analysis.current.transfer_length import TransferLength
from gfetlab.analysis.tracking.response import Tracking
from gfetlab.basics.shown import MAPPED, geometry_name
from gfetlab.errors import InputError, suggest
from gfetlab.storage.run_analysis import RunAnalysis

from . import current, tracking, wafer
from .catalogue import reported_points
from .chart import Chart, Pick
from .data import DeviceData
from .family import CHARTS, ChartType, Family

_MAPS = ("dirac_point", "mobility", "residual_density", "contact_resistance", "noise")


@dataclass(frozen=True)
class Sources:
    devices: Sequence[DeviceData] = ()
    """Measured ones first, and then cards."""
    whole: RunAnalysis | None = None
    """Of a wafer."""
    lengths: TransferLength | None = None
    tracking: Tracking | None = None
    simulated: bool = False
    note: str = ""


@dataclass(frozen=True)
class FigureType:
    about: str
    draw: Callable[[Sources], list[Chart]]
    """The charts stand one beneath the other."""


def _nearest(family: Family) -> Pick | None:
    """The point that was asked for, or else the one that a report would show."""
    if not family.data.gates:
        return reported_points(family)[0]
    places = [
        (abs(vgs - family.data.gates[0]), (sweep.key, position))
        for sweep in family.own
        for position, vgs in enumerate(sweep.curve.vgs_set.tolist())
    ]
    return min(places)[1] if places else None


def _of_a_family(kinds: Sequence[ChartType], sources: Sources) -> list[Chart]:
    group = kinds[0].group
    devices = [data for data in sources.devices if Family([data], group).own or data.file]
    if not devices:
        return []
    family = Family(devices, group)
    family = Family(devices, group, _nearest(family)) if kinds[0].at_point else family
    charts = [kind.draw(family) for kind in kinds]
    shared = family.shared_bias if len(devices) > 1 else ""
    return [replace(chart, note=chart.note or shared) for chart in charts]


def _of_families() -> Iterator[tuple[str, FigureType]]:
    for name, kind in CHARTS.items():
        kinds = [CHARTS[kind.beneath], kind] if kind.beneath else [kind]
        yield name, FigureType(kind.draw.__doc__ or "", partial(_of_a_family, kinds))


def _of_a_wafer(about: str, draw: Callable[[RunAnalysis], Chart]) -> FigureType:
    return FigureType(about, lambda sources: [draw(sources.whole)] if sources.whole else [])


def _statistic(about: str, draw: Callable[[dict[str, Any]], Chart]) -> FigureType:
    """A panel for each geometry, at its first drain voltage."""

    def panels(sources: Sources) -> list[Chart]:
        geometries = (
            sources.whole.wafer["geometries"] if sources.whole and sources.whole.wafer else ()
        )
        return [
            replace(draw(each["sweeps"][0]), note=geometry_name(each))
            for each in geometries
            if each.get("sweeps")
        ]

    return FigureType(about, panels)


def _map(name: str, found: RunAnalysis) -> Chart:
    verdicts = [found.verdict(index) for index in range(len(found.summaries))]
    chart = wafer.wafer_map(found.run.info.recipe.devices, verdicts, name)
    assert chart.tiles is not None
    return chart if np.isfinite(chart.tiles.values).any() else replace(chart, tiles=None, series=())


def _against_time(draw: Callable[[Tracking], Chart], sources: Sources) -> list[Chart]:
    return [draw(sources.tracking)] if sources.tracking else []


FIGURES: dict[str, FigureType] = {
    **dict(_of_families()),
    "lengths": FigureType(
        "Resistance against length: the transfer-length method",
        lambda sources: [current.lengths(sources.lengths)] if sources.lengths else [],
    ),
    **{
        name: FigureType(about, partial(_against_time, draw))
        for name, (about, draw) in tracking.TRACKING_CHARTS.items()
    },
    "wafer-transfer": _of_a_wafer("One transfer curve of each device", wafer.transfer_curves),
    "wafer-sizes": _of_a_wafer("The currents of each size, from the Dirac point", wafer.by_size),
    **{
        f"map-{name.replace('_', '-')}": _of_a_wafer(
            f"A wafer map: {MAPPED[name][0]}", partial(_map, name)
        )
        for name in _MAPS
    },
    **{
        f"spread-{name.replace('_', '-')}": _of_a_wafer(
            f"A wafer's histogram: {MAPPED[name][0]}", partial(wafer.spread_of, name)
        )
        for name in _MAPS[:2]
    },
    "mean-noise": _statistic("The ln-mean noise and its two-sigma band", wafer.mean_noise),
    "variance": _statistic("The variance of the noise between devices", wafer.variance),
    "sigma-ln": _statistic("The width of the noise's log-normal law", wafer.sigma_ln),
    "distribution": _statistic("The noise's distribution at three biases", wafer.distributions),
    "scatter-dirac": _statistic("Each device's noise against its Dirac point", wafer.against_dirac),
    "scatter-current": _statistic("Each device's noise against its current", wafer.against_current),
}


def drawn(name: str, sources: Sources) -> list[Chart]:
    charts = FIGURES[name].draw(sources)
    return [replace(c, simulated=sources.simulated, note=c.note or sources.note) for c in charts]


def _is_blank(charts: Sequence[Chart]) -> bool:
    return not charts or charts[-1].blank


def available(sources: Sources) -> dict[str, str]:
    """What each figure shows, of those that these sources allow."""
    return {n: each.about for n, each in FIGURES.items() if not _is_blank(drawn(n, sources))}


def check_name(name: str) -> None:
    if name not in FIGURES:
        near = suggest(name, FIGURES) if name else ""
        raise InputError(f"There is no figure '{name[:60]}'. {near} --list names those that suit.")


def charts_of(name: str, sources: Sources) -> list[Chart]:
    check_name(name)
    if _is_blank(charts := drawn(name, sources)):
        why = charts[-1].empty if charts and "yet" not in charts[-1].empty else ""
        said = f"These sources hold nothing for the figure '{name}'. {why}".strip()
        raise InputError(f"{said} --list names those that they allow.")
    return charts
