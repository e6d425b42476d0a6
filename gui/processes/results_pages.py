"""The Results and Figures pages: what the report says of a device, and of all together."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

from gfetlab.blocks import Block, Figure, Heading, Section, Text, figures_in, in_full
from gfetlab.charts.chart import Chart, Page
from gfetlab.charts.family import Family
from gfetlab.charts.pages import reported_points
from gfetlab.experiments.catalogue import pages_of
from gfetlab.study.device_page import device_blocks, device_figures, glance
from gfetlab.study.figures import source_figures
from gfetlab.study.outline import across_sections, overview_sections

from .sources import Source

_CHARTS_ON_A_PAGE = 4
_LATER = "The results across devices follow when all have been measured and analysed."


def _across(source: Source) -> list[Section]:
    (own,) = source.study.sources
    return [*overview_sections(own, False), *across_sections([*source.study.across, *own.across])]


def result_blocks(source: Source, name: str) -> Iterator[Block]:
    results, own = source.analysed(name)
    if source.is_analysed:
        own = source.study.sources[0].summaries[source.info.devices.index(name)]
    yield Heading(f"{name}: {own[0].status}")
    yield from glance(own)
    yield from source.preface(name)
    yield from device_blocks(results, own)
    if source.is_analysed:
        for section in _across(source):
            yield Heading(section.title)
            yield from section.blocks
    elif len(source.devices) > 1:
        yield Text(_LATER, quiet=True)


def sections(blocks: Iterable[Block]) -> dict[str, list[Block]]:
    """Give the whole page, and then each of its parts that is more than figures, by its heading."""
    whole, parts, title = list(in_full(blocks)), dict[str, list[Block]](), ""
    for block in whole:
        title = block.text if isinstance(block, Heading) else title
        parts.setdefault(title, []).append(block)
    said = {
        title: own
        for title, own in list(parts.items())[1:]
        if not all(isinstance(each, Heading | Figure) for each in own)
    }
    return {"All results": whole} | said


def _beyond_their_pages(source: Source, name: str) -> Iterator[Figure]:
    """The charts that a report has, and for which their own page has no room."""
    data = source.study.sources[0].chart_data(source.info.devices.index(name))
    for page in pages_of(data):
        shown = [each for each in page.charts if "window" in each.places][:_CHARTS_ON_A_PAGE]
        family = Family([data], page.title, reported_points(page, Family([data], page.title))[0])
        for draw in (each for each in page.charts if "report" in each.places):
            if draw not in shown:
                yield Figure(draw.name, [draw(family)], draw.about)


def figures_of(source: Source, name: str) -> dict[str, tuple[str, Figure]]:
    """Give each figure and its label, by a key of its own. Maps have their own page."""
    found = [("", each) for each in device_figures(*source.analysed(name))]
    found += [("", each) for each in figures_in(_beyond_their_pages(source, name))]
    if source.is_analysed:
        for across in source.study.across:
            found += [(str(across.condition), each) for each in figures_in(across.result.shown())]
        found += source_figures(source.study.sources[0])
    offered: dict[str, tuple[str, Figure]] = {}
    for condition, figure in found:
        if figure.name and not figure.charts[0].tiles:
            note = condition or figure.charts[0].note
            label = f"{figure.description}, {note}" if note else figure.description
            key = f"{figure.name} {note}" if figure.name in offered else figure.name
            charts = [replace(chart, note=chart.note or condition) for chart in figure.charts]
            if label not in (each for each, _ in offered.values()):
                offered[key] = label, replace(figure, charts=charts)
    return offered


def figure_page(figure: Figure) -> Page:
    charts: list[Chart] = [each for each in figure.charts if not each.blank][:_CHARTS_ON_A_PAGE]
    return [column for column in (charts[:2], charts[2:]) if column]
