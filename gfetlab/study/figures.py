"""Every figure by its name. It is drawn of all the sources, or says which it had to leave out."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

from gfetlab.blocks import Figure, figures_in
from gfetlab.charts.chart import Chart, Pick
from gfetlab.charts.data import DeviceData
from gfetlab.charts.family import NO_MODEL, NO_POINTS, ChartType, Family, overlaid
from gfetlab.charts.pages import ChartPage, reported_points
from gfetlab.errors import InputError, nearest_word
from gfetlab.experiments.catalogue import BUILT_IN, pages_of
from gfetlab.setup.steps import AbsentStep

from .device_page import device_figures
from .overview import overview_figures
from .source import Source, at_condition, conditions_in
from .study import Study, lengths_of

MOST_OVERLAID = 12


@dataclass(frozen=True)
class Drawn:
    charts: Sequence[Chart] = ()
    """They stand one beneath the other."""
    left_out: Sequence[str] = ()
    """A sentence for each source that has no part in them."""


def _nearest(page: ChartPage, family: Family) -> Pick | None:
    """The point that was asked for, or else the one that a report would show."""
    if not family.data.gates:
        return reported_points(page, family)[0]
    places = [
        (abs(vgs - family.data.gates[0]), (sweep.key, position))
        for sweep in family.own
        for position, vgs in enumerate(sweep.curve.vgs_set.tolist())
    ]
    return min(places)[1] if places else None


def _together(page: ChartPage, kind: ChartType, devices: Sequence[DeviceData]) -> list[Chart]:
    family = Family(devices, page.title)
    if kind.at_point:
        family = Family(devices, page.title, _nearest(page, family))
    above = [each for each in page.charts if each.name == kind.beneath]
    charts = [each.draw(family) for each in (*above, kind)]
    shared = family.shared_bias if devices[1:] else ""
    return [replace(chart, note=chart.note or shared) for chart in charts]


def _noted(charts: Sequence[Chart], origin: str) -> list[Chart]:
    """A small chart is part of the one above it, and needs no note of its own."""
    return [
        chart if chart.small else replace(chart, note=", ".join(filter(None, [origin, chart.note])))
        for chart in charts
    ]


def _lacks(name: str, why: str = "") -> str:
    return f"{name} is left out: it holds nothing for this figure. {why}".strip()


def _of_sweeps(page: ChartPage, kind: ChartType, devices: Sequence[DeviceData]) -> Drawn:
    """Laid over each other where the chart can do that, and otherwise in a panel each."""
    alone, left_out = {}, []
    for data in devices:
        has_page = page.title in {each.title for each in pages_of(data)}
        charts = _together(page, kind, [data]) if has_page else []
        if charts and not charts[-1].blank:
            alone[data] = charts
        else:
            why = charts[-1].empty if charts else ""
            left_out.append(_lacks(data.name, "" if why in (NO_POINTS, NO_MODEL) else why))
    if len(alone) < 2:
        return Drawn(next(iter(alone.values()), []), left_out)
    cards = [data for data in alone if data.is_card]
    if kind.overlays == "all" or (kind.overlays == "cards" and len(alone) - len(cards) < 2):
        return Drawn(_together(page, kind, list(alone)), left_out)
    if kind.overlays == "cards":
        alone = {d: _together(page, kind, [d, *cards]) for d in alone if not d.is_card}
    return Drawn([c for data, own in alone.items() for c in _noted(own, data.name)], left_out)


def source_figures(source: Source) -> Iterator[tuple[str, Figure]]:
    """The figures across a source's devices, each after its condition."""
    for across in source.across:
        yield from ((str(across.condition), each) for each in figures_in(across.result.shown()))
    if len(source.devices) > 1:
        for condition in conditions_in(source.summaries):
            overview = overview_figures(at_condition(source.summaries, condition))
            yield from ((str(condition), each) for each in figures_in(overview))


@dataclass
class Gallery:
    """All that can be drawn of a study and some cards. Only what a figure needs is analysed."""

    study: Study = field(default_factory=lambda: Study([]))
    names: Sequence[str] = ()
    """The devices that were asked for. Without any, all are drawn if they are few enough."""
    gates: Sequence[float] = ()
    """The gate voltages to show in a figure of single points."""
    drains: Sequence[float] = ()
    """The drain voltages whose gate sweeps are shown. Without any, all are."""
    cards: Sequence[DeviceData] = ()

    @cached_property
    def _chosen(self) -> dict[str, tuple[Source, int]]:
        """The chosen devices, by names that tell them apart."""
        places = list(self.study.places(self.names))
        counts = Counter(source.devices[index].name for source, index in places)
        found: dict[str, tuple[Source, int]] = {}
        if self.names or len(places) <= MOST_OVERLAID:
            for source, index in places:
                name = source.devices[index].name
                if counts[name] > 1:
                    name = self._name_of(source) + (f", {name}" if len(counts) > 1 else "")
                while name in found:
                    name += "'"
                found[name] = source, index
        return found

    def _name_of(self, source: Source) -> str:
        alike = [each for each in self.study.sources if each.name == source.name]
        return f"{source.name} ({alike.index(source) + 1})" if alike[1:] else source.name

    @cached_property
    def measured(self) -> list[DeviceData]:
        found = []
        for name, (source, index) in self._chosen.items():
            data = source.chart_data(index)
            data.name, data.gates = name, tuple(self.gates)
            data.keep_only(self.drains)
            found.append(data)
        return found

    def _chart_types(self, with_own: bool) -> dict[str, tuple[ChartPage, ChartType]]:
        pages = [page for experiment in BUILT_IN for page in experiment.pages]
        if with_own:
            pages += [page for data in self.measured for page in pages_of(data)]
        return {kind.name: (page, kind) for page in reversed(pages) for kind in page.charts}

    @cached_property
    def _of_devices(self) -> dict[str, list[tuple[str, Figure]]]:
        """Each device's figures by its name, each after its condition."""
        return {
            name: [("", each) for each in device_figures(s.results(index), s.summarised(index))]
            for name, (s, index) in self._chosen.items()
        }

    @cached_property
    def _of_sources(self) -> dict[str, list[tuple[str, Figure]]]:
        return {self._name_of(each): list(source_figures(each)) for each in self.study.sources}

    @cached_property
    def _of_the_study(self) -> dict[str, list[tuple[str, Figure]]]:
        chosen = [source.summarised(index) for source, index in self.study.places(self.names)]
        across = lengths_of(chosen) if self.names else self.study.across
        return {"": [(str(a.condition), f) for a in across for f in figures_in(a.result.shown())]}

    def _of_results(self, name: str, owners: dict[str, list[tuple[str, Figure]]]) -> Drawn:
        """Each owner's figure of this name is a panel, unless they can share their axes."""
        charts, left_out, overlays = [], [], True
        for owner, figures in owners.items():
            own = [(condition, figure) for condition, figure in figures if figure.name == name]
            origin = owner if len(owners) > 1 else ""
            for condition, figure in own:
                overlays &= figure.overlays
                drawn = [chart for chart in figure.charts if not chart.blank]
                charts += _noted(drawn, ", ".join(filter(None, [origin, condition])))
            if not own:
                left_out.append(_lacks(owner))
        axes = {(chart.x, chart.y) for chart in charts}
        if overlays and len(axes) == 1 and len({chart.note for chart in charts}) == len(charts) > 1:
            charts = [overlaid({chart.note: chart for chart in charts})]
        return Drawn(charts, [*left_out, *(_lacks(card.name) for card in self.cards)])

    def _find(self, name: str) -> Drawn:
        for with_own in (False, True):
            if found := self._chart_types(with_own).get(name):
                return _of_sweeps(*found, [*self.measured, *self.cards])
        if (drawn := self._of_results(name, self._of_devices)).charts:
            return drawn
        if (drawn := self._of_results(name, self._of_the_study)).charts:
            return replace(drawn, left_out=[*self._without_a_length(), *drawn.left_out])
        drawn = self._of_results(name, self._of_sources)
        return drawn if drawn.charts else Drawn()

    def _without_a_length(self) -> Iterator[str]:
        """The transfer-length method is the one figure that takes all sources as one."""
        why = "It needs a healthy device with a length, and a sweep through its Dirac point."
        for source in self.study.sources:
            if not any(each.length_sample for own in source.summaries for each in own):
                yield _lacks(self._name_of(source), why)

    def draw(self, name: str) -> Drawn:
        """It has no charts if the sources hold nothing for that figure."""
        found = self._find(name) if name else Drawn()
        lone_card = self.cards[0] if len(self.cards) == 1 and not self.study.sources else None
        note = f"{lone_card.name}: {lone_card.model.name}" if lone_card else ""
        simulated = self.study.simulated
        charts = [replace(c, simulated=simulated, note=c.note or note) for c in found.charts]
        left_out = list(found.left_out)
        if self._too_many and name in self._chart_types(False):
            left_out.insert(0, self._name_them(name))
        return Drawn(charts, left_out)

    @property
    def _too_many(self) -> bool:
        return bool(self.study.sources and not self._chosen)

    def _name_them(self, name: str) -> str:
        return f"For '{name}' of over {MOST_OVERLAID} devices, name those to draw with --device."

    def available(self) -> dict[str, str]:
        """What each figure shows, of those that these sources allow."""
        kinds = reversed(self._chart_types(with_own=True).items())
        found = {name: kind.about for name, (_, kind) in kinds if self._find(name).charts}
        for owners in (self._of_devices, self._of_the_study, self._of_sources):
            for _, figure in (pair for own in owners.values() for pair in own):
                found.setdefault(figure.name, figure.description)
        found.pop("", None)
        return found

    def required(self, name: str) -> Drawn:
        """Draw as `draw` does, but refuse a figure that cannot be drawn, with the cause."""
        if (found := self.draw(name)).charts:
            return found
        hint = "--list names those that they allow."
        if name not in (built_in := self._chart_types(with_own=False)):
            if self._too_many:
                hint += f" Of over {MOST_OVERLAID} devices, name those to draw with --device."
            steps = (step for data in self.measured for step in data.steps.values())
            if absent := next((step for step in steps if isinstance(step, AbsentStep)), None):
                hint += f" For the figures of {absent.procedure}, {absent.advice}."
            near = nearest_word(name, [*built_in, *self.available()])
            near = f"Did you mean '{near}'?" if near else ""
            said = f"These sources have no figure '{name[:60]}'. {near}".strip()
            raise InputError(f"{said} {hint}")
        if self._too_many:
            raise InputError(self._name_them(name))
        raise InputError(
            f"These sources hold nothing for the figure '{name}'. {' '.join(found.left_out)} {hint}"
        )
