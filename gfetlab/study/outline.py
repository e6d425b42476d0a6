"""All that is said of a study, in order. The report shows the whole, and the terminal a part."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

from gfetlab.blocks import (
    Banner,
    Block,
    Detail,
    Download,
    Figure,
    Heading,
    Section,
    Text,
    with_figures,
)
from gfetlab.charts.chart import spread
from gfetlab.charts.pages import report_charts
from gfetlab.experiments.catalogue import pages_of
from gfetlab.experiments.summary import Summary
from gfetlab.importers.imported import ImportedFile
from gfetlab.results.formatting import RANGE_NOTE
from gfetlab.storage import layout

from .conditions import figures_of_many
from .device_page import device_blocks, glance
from .devices_csv import devices_csv
from .files import FileSource
from .overview import device_table, overview_figures, overview_tables
from .run_settings import settings_blocks
from .run_story import event_blocks, run_blocks
from .runs import RunSource
from .source import Across, Source, at_condition, conditions_in
from .study import Study

# The terminal gives so many devices in full, and so many a row each.
_MOST_IN_FULL, _MOST_LISTED = 3, 200
_MOST_PLOTTED = 32


@dataclass(frozen=True)
class Outline:
    top: Sequence[Block]
    sections: Sequence[Section]


def understood_blocks(file: ImportedFile) -> Iterator[Block]:
    yield Heading(f"{file.path}: {file.format}")
    yield Text("\n".join(file.understood), quiet=True)
    yield from (Banner("Warning", sentence) for sentence in file.losses)


def _reading_blocks(files: Sequence[ImportedFile]) -> Iterator[Block]:
    """What was understood, said once for files that are alike."""
    said = None
    for file in files:
        if (file.understood, file.losses) == said:
            yield Text(f"{file.path}: {file.format}, read likewise.", quiet=True)
        else:
            yield from understood_blocks(file)
        said = file.understood, file.losses


def marked(blocks: Iterable[Block], simulated: bool) -> list[Block]:
    def mark(figure: Figure) -> Figure:
        return replace(figure, charts=[replace(c, simulated=simulated) for c in figure.charts])

    return with_figures(blocks, mark)


def across_sections(results: Sequence[Across]) -> Iterator[Section]:
    for each in results:
        blocks: list[Block] = [Banner(f"Warning, {w.topic}", w.text) for w in each.result.warnings]
        blocks += replace(each.result, title="").shown()
        if blocks:
            yield Section(each.title, blocks)


def overview_sections(source: Source, drawn: bool) -> Iterator[Section]:
    """Yield an overview of several devices for each condition."""
    wafer = source.run.info.recipe.wafer if isinstance(source, RunSource) else None
    if wafer is None and len(source.devices) < 2:
        return
    for condition in conditions_in(source.summaries):
        there = at_condition(source.summaries, condition)
        title = wafer.name if wafer else f"{len(there):,} devices"
        blocks = list(overview_tables(there))
        if drawn:
            blocks.append(Detail(list(overview_figures(there))))
        yield Section(f"{title}, at {condition}" if condition else title, blocks)
    if drawn and (figures := list(figures_of_many(source.summaries))):
        yield Section("Against the conditions", figures, printed=False)


def _listing(source: Source) -> Section:
    blocks: list[Block] = []
    for condition in conditions_in(source.summaries):
        blocks += [Heading(f"At {condition}")] if condition else []
        blocks.append(device_table(at_condition(source.summaries, condition)))
    if any(each.model_range for own in source.summaries for each in own[0].values.values()):
        blocks.append(Text(RANGE_NOTE, quiet=True))
    if isinstance(source, RunSource):
        more = "For one device's plots: gfetlab report DIR --device NAME"
        blocks.append(Text(f"{layout.DEVICES_FILE} has every value. {more}", quiet=True))
    return Section("Devices", blocks, printed=_MOST_IN_FULL < len(source.devices) <= _MOST_LISTED)


def _device_section(source: Source, index: int, own: Sequence[Summary], drawn: bool) -> Section:
    blocks: list[Block] = []
    if isinstance(source, RunSource):
        planned = source.run.info.recipe.points_per_device
        blocks.append(
            Text(f"{source.points(index)} of {planned} points were measured.", quiet=True)
        )
    curves: list[Block] = []
    if drawn:
        data = source.chart_data(index)
        charts = [chart for page in pages_of(data) for chart in report_charts(page, data)]
        curves = [] if (figure := Figure("", charts)).blank else [figure]
    blocks += device_blocks(source.results(index), own, curves)
    if not drawn:
        blocks = with_figures(blocks, lambda figure: replace(figure, reported=False))
    title = f"{own[0].device.name}: {own[0].status}"
    return Section(title, blocks, printed=len(source.devices) <= _MOST_IN_FULL)


def _plotted(source: Source) -> set[int]:
    """Choose the devices to plot: of a large array, some that failed and a sample of all."""
    places = source.in_detail
    if len(places) <= _MOST_PLOTTED:
        return set(places)
    failed = [index for index in places if not source.summaries[index][0].healthy]
    chosen = set(failed[: _MOST_PLOTTED // 2])
    return chosen.union(spread(places, _MOST_PLOTTED - len(chosen)))


def _story(source: Source) -> Outline:
    """What stands before the results, and the sections that follow them."""
    if isinstance(source, FileSource):
        return Outline(list(_reading_blocks(source.files)), [])
    assert isinstance(source, RunSource)
    events = source.run.events()
    last = [Section("Events", list(event_blocks(events)), printed=False)] if events else []
    last.append(Section("Conditions", list(settings_blocks(source.run.info)), printed=False))
    return Outline(list(run_blocks(source, events)), last)


def _of_a_source(source: Source, drawn: bool, across_all: Sequence[Across]) -> Outline:
    story, plotted = _story(source), _plotted(source) if drawn else set()
    top = list(story.top)
    if len(source.devices) == 1:
        top.append(Detail(list(glance(source.summaries[0]))))
    if drawn:
        top.append(Download(layout.DEVICES_FILE, devices_csv(source)))
    if drawn and len(plotted) < len(source.in_detail):
        top.append(Text(f"{len(plotted)} of the devices are plotted below.", quiet=True))
    sections = [*overview_sections(source, drawn), *across_sections([*across_all, *source.across])]
    if len(source.devices) > 1:
        sections.append(_listing(source))
    if drawn or len(source.devices) <= _MOST_IN_FULL:
        sections += (
            _device_section(source, index, source.summaries[index], index in plotted)
            for index in source.in_detail
        )
    stamped = [replace(each, blocks=marked(each.blocks, source.simulated)) for each in sections]
    return Outline(top, [*stamped, *story.sections])


def outline(study: Study, drawn: bool) -> Outline:
    """Unless it is to be `drawn`, the charts that cost time are not made."""
    if len(study.sources) == 1:
        return _of_a_source(study.sources[0], drawn, study.across)
    sections = [
        replace(each, blocks=marked(each.blocks, study.simulated))
        for each in across_sections(study.across)
    ]
    for source in study.sources:
        own = _of_a_source(source, drawn, [])
        sections.append(Section(source.name, own.top))
        sections += (replace(each, title=f"{source.name}: {each.title}") for each in own.sections)
    return Outline([], sections)


def device_outline(source: Source, index: int) -> Outline:
    """Outline one device, without analysing any other."""
    story, own = _story(source), [source.judged(each) for each in source.summarised(index)]
    section = _device_section(source, index, own, drawn=True)
    stamped = replace(section, blocks=marked(section.blocks, source.simulated))
    return Outline([*story.top, *glance(own)], [stamped, *story.sections])
