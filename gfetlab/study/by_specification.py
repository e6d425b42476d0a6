"""The yield by specification: its sentence, its table and its map."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict, replace

from gfetlab.analysis.wafer.overview import Yield, share_of
from gfetlab.blocks import Banner, Block, Rows, Text
from gfetlab.charts.chart import FAILED, PALE, Chart
from gfetlab.charts.family import key
from gfetlab.charts.wafer import MappedDevice, wafer_map
from gfetlab.experiments.summary import Summary
from gfetlab.results.estimate import Estimate
from gfetlab.results.formatting import Json
from gfetlab.results.quantity import Quantity
from gfetlab.results.specification import Verdict
from gfetlab.results.status import Status

SPECIFICATION = Quantity("specification", "Specification")
_PASSED = "#7fcbb0"


def verdicts_of(summaries: Sequence[Summary]) -> list[Verdict]:
    return [each.verdict for each in summaries if each.verdict is not None]


def _yield(verdicts: Sequence[Verdict]) -> Yield:
    judged = [each.passed for each in verdicts if each.passed is not None]
    return share_of(sum(judged), len(judged))


def verdict_text(verdict: Verdict) -> str:
    return f"{verdict}, marginal" if verdict.marginal else str(verdict)


def verdict_json(verdict: Verdict) -> Json:
    return {"verdict": str(verdict), "marginal": verdict.marginal, "reason": verdict.reason or None}


def yield_json(summaries: Sequence[Summary]) -> Json:
    verdicts = verdicts_of(summaries)
    return {"yield": asdict(_yield(verdicts)), "marginal": sum(each.marginal for each in verdicts)}


def yield_sentence(summaries: Sequence[Summary]) -> str:
    """Empty without a specification, or before a device has been judged."""
    verdicts = verdicts_of(summaries)
    if (found := _yield(verdicts)).value is None or found.interval is None:
        return ""
    low, high = (f"{100 * end:.0f}" for end in found.interval)
    said = (
        f"Yield by specification {100 * found.value:.0f} %: {round(found.value * found.judged)} of "
        f"{found.judged} pass ({low} to {high} % at 95 % confidence)."
    )
    marginal = sum(each.marginal for each in verdicts)
    return f"{said} For {marginal}, an error straddles a limit." if marginal else said


def specification_blocks(summaries: Sequence[Summary]) -> Iterator[Block]:
    yield Text(yield_sentence(summaries))
    rows = [
        (each.device.name, verdict_text(verdict), verdict.reason)
        for each in summaries
        if (verdict := each.verdict) and verdict.passed is not None and verdict.reason
    ]
    yield Rows(("Device", "Specification", "Why"), rows, prose=True, abridgeable=True)


def verdict_banner(summary: Summary) -> Iterator[Block]:
    if (verdict := summary.verdict) and verdict.passed is not None:
        where = f" at {summary.condition}" if summary.condition else ""
        title = f"Specification{where}: {verdict_text(verdict)}"
        said = verdict.reason or "Every stated value is within its limits."
        yield Banner(title, said, calm=verdict.passed and not verdict.marginal)


def specification_map(summaries: Sequence[Summary], outlined: int | None = None) -> Chart:
    """Devices that pass are green, and those that fail are red and marked."""

    def tile(each: Summary) -> MappedDevice:
        if each.verdict is None or each.verdict.passed is None:
            return MappedDevice(each.device, Status.WAITING)
        mark = Status.OK if each.verdict.passed and not each.verdict.marginal else None
        return MappedDevice(
            each.device, mark or verdict_text(each.verdict), Estimate(float(each.verdict.passed))
        )

    found = wafer_map([tile(each) for each in summaries], SPECIFICATION, outlined)
    assert found.tiles is not None
    ground = [{1: _PASSED, 0: FAILED}.get(value, PALE) for value in found.tiles.values.tolist()]
    series = [key("pass", colour=_PASSED, symbol="square"), *found.series]
    tiles, said = replace(found.tiles, ground=ground), yield_sentence(summaries)
    return replace(found, tiles=tiles, series=series, colour=None, caption=said)
