"""The report of a run folder."""

from collections.abc import Iterator, Sequence

from ..analysis.device import DeviceAnalysis
from ..storage.run_folder import RunInfo
from .device import device_blocks
from .html import Banner, Block, Rows, Section, Text, page


def _top(info: RunInfo) -> Iterator[Block]:
    yield Text(f"Started {info.started}. The run is {info.status}.", quiet=True)
    if info.simulated:
        yield Banner("Simulated data", "No real device or instrument was measured.", calm=True)
    if info.status != "complete":
        cause = "It is still going, or it was killed." if info.status == "running" else info.error
        yield Banner("The run is not complete", f"{cause or ''} All points so far are shown.")


def _device(info: RunInfo, fault: str | None, analysis: DeviceAnalysis) -> Section:
    points = sum(curve.vgs.size for curve in analysis.curves)
    planned = sum(step.point_count for step in info.recipe.step)
    blocks: list[Block] = [
        Text(f"Status: {analysis.status}. {points} of {planned} points measured.")
    ]
    if fault:
        blocks.append(Banner("Ended early", fault))
    return Section(analysis.device.name, blocks + device_blocks(analysis, info.bench))


def _bench(info: RunInfo) -> Section:
    versions = ", ".join(f"{name} {version}" for name, version in info.versions.items())
    seed = "" if info.seed is None else f" Seed {info.seed}."
    instruments = Rows(("Role", "Instrument"), list(info.instruments.items()))
    return Section("Bench", [instruments, Text(f"{versions}.{seed}", quiet=True)])


def render(info: RunInfo, analyses: Sequence[DeviceAnalysis]) -> str:
    pairs = zip(info.devices, analyses, strict=True)
    devices = [_device(info, entry.fault, analysis) for entry, analysis in pairs]
    title = "gfetlab report" + (" (simulated)" if info.simulated else "")
    return page(title, _top(info), [*devices, _bench(info)])
