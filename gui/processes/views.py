"""Which pages a device has, and what each of them shows."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import pandas as pd

from gfetlab.blocks import Block, Text
from gfetlab.charts.data import DeviceData
from gfetlab.charts.family import Family
from gfetlab.dataset import Setpoint
from gfetlab.errors import InputError
from gfetlab.experiments.catalogue import pages_of
from gfetlab.experiments.current import DIRAC_POINT
from gfetlab.study.by_specification import verdict_text
from gfetlab.study.comparison import Comparison, comparison
from gfetlab.study.comparison_page import sign_sentence
from gfetlab.study.overview import measured_quantities

from . import pages, results_pages, tables
from .course import course_page
from .fitting import Choices, Fitted
from .headline import compliance_text, final_headline, latest_passage, transfer_headline
from .messages import (
    DEVICES,
    DIFFERENCES,
    EVENTS,
    FIGURES,
    POINTS,
    RESULTS,
    SWEEP,
    TIME,
    WAFER,
    HeadlineValue,
    Selection,
    View,
)
from .sources import Preview, RunSource, Source
from .text_page import text_page
from .time_page import mark_rows, time_charts
from .wording import for_the_window

_TWO_FITS = (
    "The Model tab's running fit is off by {:.2g} % rms. It is one quick fit to at most 12 "
    "sweeps, with what you have fixed there. The fits here use every point, take up and down "
    "apart, and allow for the bench's errors and for slow traps."
)
_EXPECTED = "Nothing is measured yet. The lines show what the device's model card expects."
_PLANNED = "Nothing is measured yet. These are the biases that Start would go through."
_CURVES = ("Transfer", "Output")


@dataclass(frozen=True)
class Shown:
    """What a view is made of."""

    selection: Selection
    source: Source
    devices: Sequence[DeviceData]
    """The device that is open, and then those that are laid over it."""
    ticked: Sequence[Source]
    condition: Setpoint
    fitted: Fitted

    @property
    def data(self) -> DeviceData:
        return self.devices[0]

    @property
    def name(self) -> str:
        return self.data.device.name


def offered_pages(shown: Shown) -> list[str]:
    source, data, many = shown.source, shown.data, len(shown.source.devices) > 1
    own = [page.title for page in pages_of(data)]
    if isinstance(source, Preview):
        return [*([WAFER] if many else []), SWEEP, *(own if data.device.model else [])]
    wanted = {
        WAFER: many,
        DEVICES: many,
        **dict.fromkeys(own, True),
        TIME: any(step.tracked for step in data.steps.values()),
        POINTS: bool(data.run or data.all_curves),
        RESULTS: True,
        FIGURES: True,
        DIFFERENCES: bool(shown.ticked),
        EVENTS: isinstance(source, RunSource),
    }
    return [page for page, applies in wanted.items() if applies]


def usual_page(shown: Shown, offered: list[str]) -> str:
    """Choose the map if it has anything to show, and otherwise the latest sweep's page."""
    data, source = shown.data, shown.source
    if not (sweeps := data.sweeps):
        own = next(page for page in offered if page not in (WAFER, DEVICES))
    else:
        sweep = sweeps[-1] if sweeps[-1].size and data.run else sweeps[0]
        own = TIME if sweep.step and sweep.step.tracked else sweep.page
    if own == TIME and TIME in offered:
        return TIME
    is_file = source.info.folder is None and not isinstance(source, Preview)
    empty = is_file and not measured_quantities([each[0] for each in source.summaries()])
    if WAFER in offered and not empty:
        return WAFER
    return own if own in offered else SWEEP if SWEEP in offered else RESULTS


def _offering(view: View, choices: dict[str, str], shown: Shown) -> View:
    """Add what the page can be switched between, and the one that was chosen or else the first."""
    wanted = shown.selection.mapped
    chosen = wanted if wanted in choices else next(iter(choices), "")
    return replace(view, mappable=choices, mapped=chosen)


def _analysing(view: View, source: Source) -> View:
    """Analyse one more device, unless the run has stored the values that a map or a list needs."""
    if view.page in (WAFER, DEVICES) and source.stored:
        return view
    source.analyse_next()
    return replace(view, unfinished=bool(source.unanalysed))


def _sweep(view: View, shown: Shown) -> View:
    assert isinstance(shown.source, Preview)
    return replace(view, charts=course_page(shown.source.courses), caption=_PLANNED)


def _wafer(view: View, shown: Shown) -> View:
    source, view = shown.source, _analysing(view, shown.source)
    maps = pages.mappable(source)
    view = _offering(view, {key: pages.map_label(*each) for key, each in maps.items()}, shown)
    charts = pages.wafer_page(source, shown.devices, maps[view.mapped], shown.selection)
    status = source.statuses.get(
        shown.name, "in progress" if shown.data.version else "not measured"
    )
    own = source.stored.get(shown.name) or source.judged.get(shown.name)
    if own and (verdict := own[0].verdict) and verdict.passed is not None:
        status = f"{status}; specification: {verdict_text(verdict)}. {verdict.reason}".rstrip(". ")
    return replace(
        view,
        charts=charts[:1] if isinstance(source, Preview) else charts,
        summary="" if isinstance(source, Preview) else tables.yield_line(source),
        caption=f"{pages.place_text(shown.data.device)}: {status}. Click a device to open it.",
        columns=(1, 1),
    )


def _devices(view: View, shown: Shown) -> View:
    return replace(
        _analysing(view, shown.source),
        listing=tables.device_listing(shown.source),
        summary=tables.yield_line(shown.source),
        caption="Click a heading to sort. Double-click a device to see its curves.",
    )


def _figures(view: View, shown: Shown) -> View:
    view = _analysing(view, shown.source)
    if not (figures := results_pages.figures_of(shown.source, shown.name)):
        return replace(view, text=text_page([Text("There are no further figures.")]))
    view = _offering(view, {key: label for key, (label, _) in figures.items()}, shown)
    figure = figures[view.mapped][1]
    caption = " ".join(dict.fromkeys(chart.caption for chart in figure.charts))
    return replace(view, charts=results_pages.figure_page(figure), caption=caption, columns=(1, 1))


def _points(view: View, shown: Shown) -> View:
    view = _offering(view, tables.steps_with_points(shown.data), shown)
    frame = tables.points(shown.data, view.mapped)
    caption = f"{len(frame):,} points, in SI units."
    if len(frame) > tables.MOST_ROWS_SHOWN:
        caption += f" The last {tables.MOST_ROWS_SHOWN:,} are shown; Copy and Export give all."
    held = bool(view.mapped) and shown.data.steps[int(view.mapped)].tracked == "readings"
    growing = held and shown.source.info.status == "running"
    return replace(view, listing=tables.listing_of(frame), caption=caption, unfinished=growing)


def _comparisons(shown: Shown) -> list[Comparison]:
    """Take each ticked source minus the one that is shown; but of two runs, later minus earlier."""
    found = []
    for each in shown.ticked:
        before, after = shown.source.side(), each.side()
        if before.run and after.run and after.run.started < before.run.started:
            before, after = after, before
        found.append(comparison(before, after))
    return found


def _differences(view: View, shown: Shown) -> View:
    sources = shown.source, *shown.ticked
    if waiting := next((each for each in sources if each.unanalysed), None):
        waiting.analyse_next()
        if left := sum(len(each.unanalysed) for each in sources):
            said = f"Analysing the devices: {left} are left."
            return replace(view, text=text_page([Text(said)]), unfinished=True)
    listing = tables.difference_listing(found := _comparisons(shown))
    if not listing.rows:
        return replace(view, text=text_page([Text("These determine no value in common.")]))
    notes = [note for each in found for note in each.notes]
    said = "They were measured differently. " + " ".join(notes) if notes else ""
    caption = " ".join(map(sign_sentence, found[:2]))
    return replace(view, listing=listing, summary=for_the_window(said), caption=caption)


def _time(view: View, shown: Shown) -> View:
    source = shown.source
    assert isinstance(source, RunSource)
    running = source.info.status == "running"
    live = source.tracks.live(pages.together_with(source, shown.name))
    found = source.shifts.added_to(live, running)
    first, *others = time_charts(found, shown.selection.for_export)
    view = _offering(view, {each.title: f"Below: {each.title}" for each in others}, shown)
    second = [each for each in others if each.title == view.mapped]
    return replace(view, charts=[[first, *second]], marks=mark_rows(found), unfinished=running)


def _events(view: View, shown: Shown) -> View:
    assert isinstance(shown.source, RunSource)
    return replace(view, text=text_page(shown.source.log()), has_tables=True)


def _result_sections(shown: Shown) -> dict[str, list[Block]]:
    blocks = list(results_pages.result_blocks(shown.source, shown.name))
    miss, now = 100 * shown.fitted.now.agreement.current, shown.fitted.now
    own_fit = now.source == "fit" and (shown.source.choices != Choices() or shown.data.run)
    if own_fit and math.isfinite(miss):
        blocks.append(Text(_TWO_FITS.format(miss), quiet=True))
    return results_pages.sections(blocks)


def _results(view: View, shown: Shown) -> View:
    view, sections = _analysing(view, shown.source), _result_sections(shown)
    view = _offering(view, {title: title for title in sections}, shown)
    return replace(view, text=text_page(sections[view.mapped]), has_tables=True)


def _headline(family: Family, shown: Shown) -> tuple[list[HeadlineValue], float | None]:
    """Give the numbers above the transfer curves, and the Dirac point among them."""
    final = shown.source.final(shown.name, shown.condition)
    if final and shown.selection.pick is None and (found := final.known(DIRAC_POINT)):
        return list(final_headline(family, shown.fitted, final)), found.value
    passage = latest_passage(family)
    values = list(transfer_headline(family, passage, shown.fitted, final))
    return values, passage.dirac_point if passage else None


def _family(view: View, shown: Shown) -> View:
    page, selection, source = view.page, shown.selection, shown.source
    family = Family(shown.devices, page, selection.pick, live=True, for_export=selection.for_export)
    view = _offering(view, pages.SHOWS.get(page, {}), shown)
    kinds = next(each for each in pages_of(shown.data) if each.title == page)
    charts = pages.family_page(kinds, family, view.mapped, selection.log)
    if isinstance(source, Preview):
        charts = [kept for own in charts if (kept := [each for each in own if not each.blank])]
        return replace(view, charts=charts, caption=_EXPECTED) if charts else _sweep(view, shown)
    if page == "Transfer" and family.chosen and not view.failure:
        headline, voltage = _headline(family, shown)
        view = replace(view, headline=headline)
        if voltage is not None:
            charts[0][0] = replace(charts[0][0], marks=[(voltage, "Dirac point")])
    if page in _CURVES and len(charts) > 1:
        # The curves get a whole column, and the residual goes to the foot of the other.
        curves, *residual = charts[0]
        beside = [*charts[1], *residual]
        if source.info.status != "running":
            beside = [each for each in beside if not each.blank]
        charts = [[curves], beside] if beside else [[curves]]
    if WAFER in view.pages:
        charts = [[pages.named(chart, shown.name) for chart in column] for column in charts]
    return replace(
        view,
        charts=charts,
        caption=family.caption(kinds.caption),
        summary=compliance_text(family),
        can_be_log=page in _CURVES,
        columns=(7, 3) if page in _CURVES else view.columns,
    )


_PAGES: dict[str, Callable[[View, Shown], View]] = {
    SWEEP: _sweep,
    WAFER: _wafer,
    DEVICES: _devices,
    TIME: _time,
    POINTS: _points,
    RESULTS: _results,
    FIGURES: _figures,
    DIFFERENCES: _differences,
    EVENTS: _events,
}


def filled(view: View, shown: Shown) -> View:
    """Fill in the view's page."""
    return _PAGES.get(view.page, _family)(view, shown)


def whole_table(view: View, shown: Shown) -> pd.DataFrame:
    """Give all of the table that a filled view shows."""
    if view.page == POINTS:
        return tables.points(shown.data, view.mapped)
    if view.page == DIFFERENCES:
        return tables.differences(_comparisons(shown))
    if view.listing is not None:
        return tables.frame_of(view.listing)
    if view.page == RESULTS:
        return tables.tables_in(_result_sections(shown)[view.mapped])
    if view.page == TIME:
        return pd.DataFrame({**each.mark.as_table(), **each.numbers} for each in view.marks)
    if view.page == EVENTS and isinstance(shown.source, RunSource):
        return pd.DataFrame(each.as_table() for each in shown.source.run.events())
    raise InputError("This page has no table.")
