"""What each paper's comparison is made of."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

from gfetlab.blocks import Block
from gfetlab.charts.cards import Biases, card_data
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
    """A run that was stopped early lacks some."""
    for each in pictures(sources.draw(name).charts):
        title = (f"Figure {number}. " if number else "") + each.title + (f", {of}" if of else "")
        origin = "" if sources.study.sources else "The model alone. "
        caption = f"{origin}{each.caption} To redraw it: plot --figure {name}."
        yield replace(each, title=title, caption=caption)
