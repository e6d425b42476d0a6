"""Across a wafer: its yield, and the spread of the noise over the devices of each size."""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

from gfetlab.analysis.noise.fit import LEAST_POINTS
from gfetlab.analysis.wafer.overview import wafer_yield
from gfetlab.analysis.wafer.sample import Sample
from gfetlab.analysis.wafer.statistics import (
    OUTLIER_LIMIT,
    Correlation,
    GeometryStatistics,
    Interval,
    SweepStatistics,
)
from gfetlab.basics.quantities import format_quantity
from gfetlab.blocks import Banner, Block, Detail, Figure, Heading, Rows, Text
from gfetlab.charts import wafer as charts
from gfetlab.charts.chart import Chart
from gfetlab.results.estimate import Estimate
from gfetlab.results.formatting import Json, geometry_name
from gfetlab.results.parameters import parameter
from gfetlab.results.quantity import Quantity

from .experiment import Result
from .record_noise import NOISE_LEVEL
from .summary import Summary

_POPULATION = {
    "trap_density": ("N_T, ln-mean (eV⁻¹ cm⁻³)", 1e-6),
    "trap_density_sigma_ln": ("N_T, sigma_ln", 1.0),
    "hooge": ("Hooge, ln-mean", 1.0),
    "hooge_sigma_ln": ("Hooge, sigma_ln", 1.0),
    "contact_noise": ("Contact noise (Ω²)", 1.0),
    "trap_variance_coefficient": ("Ntcoeff", 1.0),
    "hooge_density": ("N_aH (m⁻²)", 1.0),
}
# By name: what each shows, how it is drawn, and whether a report has it at every drain voltage.
_FIGURES: dict[str, tuple[str, Callable[[SweepStatistics], Chart], bool]] = {
    "mean-noise": ("The ln-mean noise and its two-sigma band", charts.mean_noise, True),
    "sigma-ln": ("The width of the noise's log-normal law", charts.sigma_ln, True),
    "variance": ("The variance of the noise between devices", charts.variance, True),
    "distribution": ("The noise's distribution at three biases", charts.distributions, True),
    "scatter-dirac": ("Each device's noise against its Dirac point", charts.against_dirac, False),
    "scatter-current": ("Each device's noise against its current", charts.against_current, False),
}


def _size(geometry: GeometryStatistics) -> str:
    return geometry_name(geometry.width, geometry.length)


def _interval_text(found: Interval | None, scale: float) -> str:
    if found is None:
        return "-"
    numbers = (found.value, *found.interval)
    size = scale * next((abs(each) for each in numbers if each and math.isfinite(each)), 0.0)
    power = math.floor(math.log10(size)) if size and not 0.1 <= size < 1000 else 0
    value, low, high = (
        f"{each * scale / 10.0**power:.3g}" if math.isfinite(each) else "∞" for each in numbers
    )
    text = f"{value} ({low} to {high})"
    return f"{text} e{power}" if power else text


def _population_table(geometries: Sequence[GeometryStatistics]) -> Rows:
    known = [each for each in geometries if each.from_devices]
    if not known:
        return Rows((), [])
    rows = [("Devices", *(str(each.devices) for each in known))]
    for key, (label, scale) in _POPULATION.items():
        cells = [_interval_text(each.from_devices[key], scale) for each in known]
        fits = [each.sweeps[0].from_variance.get(key) if each.sweeps else None for each in known]
        if any(fits):
            rows.append((f"{label}, from the devices", *cells))
            rows.append((f"{label}, from the variance", *(_interval_text(f, scale) for f in fits)))
        else:
            rows.append((label, *cells))
    return Rows(("With 95 % intervals", *map(_size, known)), rows)


def _bias_table(sweep: SweepStatistics) -> Rows:
    def shown(value: float | None, form: str) -> str:
        return "-" if value is None else format(value, form)

    def correlation(found: Correlation) -> str:
        return f"{shown(found.r, '+.2f')} (p {shown(found.p, '.2g')})"

    headings = ("Overdrive (V)", "Devices", "ln-mean (µm²)", "sigma_ln", "Variance (m⁴)")
    rows = [
        (
            f"{point.overdrive:+.3f}",
            str(point.devices),
            f"{point.ln_mean * 1e12:.2e}",
            f"{point.sigma_ln:.2f}",
            f"{point.variance:.1e}",
            shown(point.log_normal_p, ".2g"),
            correlation(point.dirac_correlation),
            correlation(point.current_correlation),
        )
        for point in sweep.points
    ]
    return Rows((*headings, "Log-normal p", "r, Dirac point", "r, current"), rows)


def _blocks(geometries: Sequence[GeometryStatistics]) -> Iterator[Block]:
    yield _population_table(geometries)
    for geometry in geometries:
        if geometry.reason:
            yield Text(f"{_size(geometry)}: {geometry.reason}.")
        for sweep in geometry.sweeps:
            title = f"{_size(geometry)} at Vds {format_quantity(sweep.vds, 'V', 2)}"
            drawn = [draw(sweep) for _, draw, reported in _FIGURES.values() if reported]
            yield Detail([Heading(title), Figure("", drawn), _bias_table(sweep)])
    outliers = [
        (each.name, each.quantity.replace("_", " "), f"{each.score:+.1f}")
        for geometry in geometries
        for each in geometry.outliers
    ]
    rule = (
        f"A device is an outlier beyond {OUTLIER_LIMIT} robust standard deviations (1.48 times the "
        "median absolute deviation) from its geometry's median, in ln noise, Dirac point or ln "
        f"mobility. Outliers stay in all statistics. There are {len(outliers) or 'none'}."
    )
    yield Detail([Heading("Outliers"), Text(rule)])
    yield Rows(("Outlier", "In", "Robust z"), outliers)


def _figures(geometries: Sequence[GeometryStatistics]) -> Iterator[Figure]:
    """Each has a panel for each geometry, at its first drain voltage."""
    for name, (about, draw, _) in _FIGURES.items():
        panels = [replace(draw(g.sweeps[0]), note=_size(g)) for g in geometries if g.sweeps]
        yield Figure(name, panels, about, reported=False)


def _pooled(key: str) -> Quantity:
    own = parameter(key)
    label = f"{own.label}, pooled"
    return replace(own, key=f"{key}_pooled", label=label, headline=False, minor=True)


def _statistics(samples: Sequence[Sample]) -> list[GeometryStatistics]:
    # Here, since scipy.stats is slow to import and only a wafer needs it.
    from gfetlab.analysis.wafer.geometry import geometry_statistics

    alike: dict[tuple[float, float, str], list[Sample]] = {}
    for sample in samples:
        card = sample.card
        alike.setdefault((card.width, card.length, card.model), []).append(sample)
    return [geometry_statistics(alike[key]) for key in sorted(alike)]


def across_wafer(name: str, summaries: Sequence[Summary]) -> Result:
    healthy = [each for each in summaries if each.healthy]
    samples = [each.noise_sample for each in healthy if each.noise_sample]
    geometries, unused = _statistics(samples), len(healthy) - len(samples)
    statuses = [str(each.status) for each in summaries]
    json: Json = {
        "name": name,
        "statuses": dict(Counter(statuses).most_common()),
        "yield": vars(wafer_yield(statuses)),
        "ok_without_statistics": unused,
        "geometries": [geometry.json() for geometry in geometries],
    }
    blocks: list[Block] = []
    if unused and any(each.known(NOISE_LEVEL) for each in summaries):
        text = f"{unused} healthy devices lack a width, a length or {LEAST_POINTS} noise points."
        blocks.append(Banner("Not in the statistics", text))
    if geometries:
        blocks += _blocks(geometries)
    note = "with the contact noise of all devices of its size"
    return Result(
        title="Noise statistics",
        blocks=blocks,
        figures=[figure for figure in _figures(geometries) if figure.charts],
        json={"wafer": json},
        findings=geometries,
        by_device={
            device: {_pooled(key): Estimate(*pair, note) for key, pair in own.items()}
            for geometry in geometries
            for device, own in geometry.per_device.items()
        },
    )
