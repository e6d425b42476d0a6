"""What each paper's comparison is made of."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

from gfetlab.blocks import Block
from gfetlab.charts.cards import Biases, card_data
from gfetlab.charts.chart import Chart
from gfetlab.charts.scales import number_text
from gfetlab.models.interface import Card
from gfetlab.report.html import pictures
from gfetlab.study.figures import Gallery
from gfetlab.study.source import Source
from gfetlab.study.study import Study


@dataclass(frozen=True)
class Claim:
    said: str
    found: str
    agrees: bool
    put_in: bool = False
    """The simulator was given this, so finding it again tests our chain and not the paper."""


Findings = Iterator[Claim | Block]


def about(value: float, published: float, factor: float = 1.25) -> bool:
    """A number in a paper's text is rounded, or read off a figure."""
    return bool(1 / factor <= value / published <= factor)


def rough(value: float) -> str:
    return number_text(float(f"{value:.2g}")) if math.isfinite(value) else "unknown"


def measured(
    source: Source,
    names: Sequence[str] = (),
    vds: Sequence[float] = (),
    gates: Sequence[float] = (),
) -> Gallery:
    return Gallery(Study([source]), names, gates, vds)


def modelled(
    cards: Mapping[str, Card],
    vgs: Sequence[float] = (),
    vds: Sequence[float] = (),
    vbs: Sequence[float] = (),
) -> Gallery:
    biases = Biases(vgs, vds, vbs)
    return Gallery(cards=[card_data(card, name, biases) for name, card in cards.items()])


def figure(number: str, name: str, sources: Gallery, of: str = "") -> Findings:
    """Draw a figure under the paper's number. A run that was stopped early lacks some."""
    return _captioned(number, name, sources, sources.draw(name).charts, of)


def maps_alike(sources: Gallery, *figures: tuple[str, str]) -> Findings:
    """Draw maps, given by number and name, with the first one's colours and the same heights."""
    drawn = [sources.draw(name).charts for _, name in figures]
    maps = [chart for charts in drawn for chart in charts if chart.image]
    heights = [chart.image.y for chart in maps if chart.image]
    for (number, name), charts in zip(figures, drawn, strict=True):
        if maps:
            span = max(low for low, _ in heights), min(high for _, high in heights)
            charts = [
                replace(each, colour=maps[0].colour, y=replace(each.y, span=span))
                if each.image
                else each
                for each in charts
            ]
        yield from _captioned(number, name, sources, charts, "")


def _captioned(
    number: str, name: str, sources: Gallery, charts: Sequence[Chart], of: str
) -> Findings:
    for each in pictures(charts):
        title = (f"Figure {number}. " if number else "") + each.title + (f", {of}" if of else "")
        origin = "" if sources.study.sources else "The model alone. "
        caption = f"{origin}{each.caption} To redraw it: plot --figure {name}."
        yield replace(each, title=title, caption=caption)
