"""What each paper's comparison is made of."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

from gfetlab.analysis.device import DeviceAnalysis
from gfetlab.charts.analysed import run_data
from gfetlab.charts.cards import Biases, card_data
from gfetlab.charts.figures import Sources, drawn
from gfetlab.charts.scales import number_text
from gfetlab.models.interface import Card
from gfetlab.report.html import Block, pictures
from gfetlab.storage.run_folder import RunFolder


@dataclass(frozen=True)
class Claim:
    said: str
    found: str
    agrees: bool


Findings = Iterator[Claim | Block]


def about(value: float, published: float, factor: float = 1.25) -> bool:
    """A number in a paper's text is rounded, or read off a figure."""
    return bool(1 / factor <= value / published <= factor)


def rough(value: float) -> str:
    return number_text(float(f"{value:.2g}")) if math.isfinite(value) else "unknown"


def measured(
    run: RunFolder,
    analyses: Sequence[DeviceAnalysis],
    vds: Sequence[float] = (),
    gates: Sequence[float] = (),
) -> Sources:
    devices = [run_data(run, each) for each in analyses]
    for data in devices:
        data.gates = gates
        data.keep_only(vds)
    return Sources(devices, simulated=True)


def modelled(
    cards: Mapping[str, Card],
    vgs: Sequence[float] = (),
    vds: Sequence[float] = (),
    vbs: Sequence[float] = (),
) -> Sources:
    return Sources([card_data(card, name, Biases(vgs, vds, vbs)) for name, card in cards.items()])


def figure(number: str, name: str, sources: Sources, of: str = "") -> Findings:
    """A run that was stopped early lacks some."""
    for each in pictures(drawn(name, sources)):
        title = f"Figure {number}. " * bool(number) + each.title + f", {of}" * bool(of)
        origin = "" if sources.simulated else "The model alone. "
        caption = f"{origin}{each.caption} To redraw it: plot --figure {name}."
        yield replace(each, title=title, caption=caption)
