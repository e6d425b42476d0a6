"""What changed in each device between two measurements: the later one minus the earlier."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

from gfetlab.analysis.change import Change, change, mean_change
from gfetlab.analysis.current.systematics import given_cause
from gfetlab.basics.uncertain import error_of
from gfetlab.dataset import Setpoint
from gfetlab.experiments.current import DIRAC_POINT
from gfetlab.experiments.summary import Summary
from gfetlab.results.estimate import Estimate
from gfetlab.results.parameters import PARAMETERS
from gfetlab.results.quantity import Quantity
from gfetlab.results.status import ALIVE, NOT_JUDGED
from gfetlab.setup.device import HELD_KEYS
from gfetlab.storage.run_folder import RunInfo

from .measured_differently import common_gains, differences

DIED, MISSING, RECOVERED, NEW, DEAD = "died", "missing", "recovered", "new", "dead"


@dataclass(frozen=True)
class Side:
    """One of the two measurements."""

    name: str
    devices: Sequence[Sequence[Summary]]
    run: RunInfo | None = None


@dataclass(frozen=True)
class Pair:
    """One device at one condition, alive both times."""

    before: Summary
    after: Summary
    changes: Mapping[Quantity, Change]

    @property
    def name(self) -> str:
        return self.before.device.name

    @property
    def condition(self) -> Setpoint:
        return self.after.condition

    def ends(self, quantity: Quantity) -> tuple[Estimate, Estimate]:
        return self.before.values[quantity], self.after.values[quantity]


@dataclass(frozen=True)
class Unpaired:
    name: str
    fate: str
    """It died, is missing, has recovered, is new, or was dead both times."""
    before: str
    after: str
    """The statuses, or "absent"."""
    condition: Setpoint = field(default_factory=Setpoint)


@dataclass(frozen=True)
class Comparison:
    before: Side
    after: Side
    pairs: Sequence[Pair]
    unpaired: Sequence[Unpaired]
    notes: Sequence[str]
    """Sentences on how the two were measured or analysed differently."""

    @property
    def conditions(self) -> list[Setpoint]:
        return list(dict.fromkeys(each.condition for each in self.pairs))

    @property
    def quantities(self) -> list[Quantity]:
        """The Dirac point first, and then the headline values."""
        found = dict.fromkeys(quantity for pair in self.pairs for quantity in pair.changes)
        return sorted(found, key=lambda each: (each != DIRAC_POINT, not each.headline))

    def having(self, quantity: Quantity, condition: Setpoint) -> list[Pair]:
        return [p for p in self.pairs if p.condition == condition and quantity in p.changes]

    def means(self) -> Iterator[tuple[Setpoint, Quantity, list[Pair], Change]]:
        """Each value's mean change, with the devices that it is taken over."""
        for condition in self.conditions:
            for quantity in self.quantities:
                if pairs := self.having(quantity, condition):
                    yield (
                        condition,
                        quantity,
                        pairs,
                        mean_change([p.changes[quantity] for p in pairs]),
                    )


def _common_causes(before: Summary, after: Summary, gains: Sequence[str]) -> list[str]:
    def stated(summary: Summary, key: str) -> tuple[float | None, float]:
        return getattr(summary.device, key), error_of(getattr(summary.device, key))

    given = [given_cause(key) for key in HELD_KEYS if stated(before, key) == stated(after, key)]
    return [*given, *gains]


def _changes(before: Summary, after: Summary, gains: Sequence[str]) -> dict[Quantity, Change]:
    """Compare what both have measured. Parameters are compared only within one model."""
    common, found = _common_causes(before, after, gains), {}
    for quantity in before.values:
        first, second = before.known(quantity), after.known(quantity)
        if not (first and second and first.fits and second.fits) or first.given or second.given:
            continue
        if quantity.from_zero or (quantity.key in PARAMETERS and before.model != after.model):
            continue
        means = [q for q in before.values if q.key == quantity.part_of]
        if not any((first, second) == (before.known(q), after.known(q)) for q in means):
            found[quantity] = change(first, second, common)
    return found


def _at(own: Mapping[Setpoint, Summary], condition: Setpoint) -> Summary | None:
    """A device that has died is dead at the conditions that it never reached."""
    dead = (replace(each, condition=condition) for each in own.values() if each.status not in ALIVE)
    return own.get(condition) or next(dead, None)


def _matched(before: Side, after: Side) -> Iterator[tuple[Summary | None, Summary | None]]:
    """Pair devices by name and then by condition. If each side has only one, those are a pair."""
    first, second = ({own[0].device.name: own for own in s.devices} for s in (before, after))
    if len(first) == len(second) == 1:
        second = dict(zip(first, second.values(), strict=True))
    for name in first | second:
        ours, theirs = ({s.condition: s for s in side.get(name, ())} for side in (first, second))
        if len(ours) == len(theirs) == 1:
            yield first[name][0], second[name][0]
            continue
        # One that died before its first point has no condition of its own.
        lone = [own[Setpoint()] for own in (ours, theirs) if Setpoint() in own]
        has_died = any(each.status not in ALIVE for each in lone)
        for condition in ours | theirs:
            if condition or not has_died:
                yield _at(ours, condition), _at(theirs, condition)


def _fate(before: Summary | None, after: Summary | None) -> str | None:
    """Say what became of a device, or return None if it is alive both times."""
    if after is None or after.status in NOT_JUDGED:
        return MISSING
    if before is None or before.status in NOT_JUDGED:
        return NEW
    alive = before.status in ALIVE, after.status in ALIVE
    return {(True, False): DIED, (False, True): RECOVERED, (False, False): DEAD}.get(alive)


def comparison(before: Side, after: Side) -> Comparison:
    gains = common_gains(before.run, after.run)
    pairs, unpaired = [], []
    for first, second in _matched(before, after):
        known = first or second
        assert known is not None
        if fate := _fate(first, second):
            was, now = (str(each.status) if each else "absent" for each in (first, second))
            condition = known.condition or (second or known).condition
            unpaired.append(Unpaired(known.device.name, fate, was, now, condition))
        else:
            assert first is not None and second is not None
            pairs.append(Pair(first, second, _changes(first, second, gains)))
    notes = differences(before.run, after.run, [(each.before, each.after) for each in pairs])
    return Comparison(before, after, pairs, unpaired, notes)
