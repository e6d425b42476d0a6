"""Mavredakis et al., Nanoscale Advances 2, 5450 (2020)."""

from collections.abc import Callable

import numpy as np

from gfetlab.analysis.wafer.statistics import (
    AtOverdrive,
    GeometryStatistics,
    SweepStatistics,
    log_normal_excess,
)
from gfetlab.models.cards import load_card
from gfetlab.study.runs import RunSource

from .parts import Claim, Findings, about, figure, measured, modelled, rough

_SIGNIFICANT, _REACH = 0.05, 0.25


def compare(found: RunSource) -> Findings:
    whole = measured(found)
    yield from figure("2a", "wafer-sizes", whole)
    yield from figure("2b", "distribution", whole)
    yield from figure("2c", "scatter-dirac", whole)
    yield from figure("", "scatter-current", whole)
    yield from figure("3", "mean-noise", whole)
    yield from figure("4", "variance", whole)
    yield from figure("5", "sigma-ln", whole)
    card = {"100 × 100 µm": load_card("sg2020-100")}
    yield from figure("", "channel-variance", modelled(card, vds=[0.05]), "100 × 100 µm")
    findings = (each for across in found.across for each in across.result.findings)
    geometries = [each for each in findings if isinstance(each, GeometryStatistics)]
    if sweeps := [each.sweeps[0] for each in geometries if each.sweeps]:
        yield from _claims(sweeps)


def _claims(sweeps: list[SweepStatistics]) -> Findings:
    points = [p for sweep in sweeps for p in sweep.points if abs(p.overdrive) <= _REACH]
    peaks = [sweep.points[sweep.peak] for sweep in sweeps]

    def none_of(said: str, test: str, chances: list[float | None]) -> Claim:
        known = [each for each in chances if each is not None]
        listed = ", ".join(f"{each:.2g}" for each in known)
        holds = min(known, default=0) > _SIGNIFICANT / max(len(known), 1)
        return Claim(said, f"{test} at each size's peak: p = {listed}", holds, put_in=True)

    normal = [each.log_normal_p for each in peaks]
    yield none_of("The noise is log-normal over the devices", "The Shapiro-Wilk test", normal)
    for name, key in (("Dirac point", "dirac_correlation"), ("current", "current_correlation")):
        chances = [getattr(each, key).p for each in peaks]
        yield none_of(f"It is not correlated with the {name}", "Pearson's test", chances)

    widths = [each.sigma_ln for each in points]
    found = f"{min(widths):.2f} to {max(widths):.2f}"
    yield Claim("sigma_ln lies between 0.1 and 1", found, 0.1 <= min(widths) <= max(widths) <= 1)
    low, high = (end(each.variance for each in points) for end in (min, max))
    alike = about(low, 1e-39, 10) and about(high, 1e-36, 10)
    yield Claim(
        "The axes of Figure 4 span variances of about 10⁻³⁹ to 10⁻³⁶ m⁴",
        f"{rough(low)} to {rough(high)} m⁴",
        alike,
    )

    def misfit(model: Callable[[AtOverdrive], float]) -> float:
        ratios = np.log(
            [
                (model(p) or np.nan) * log_normal_excess(p.model_sigma_ln) / p.variance
                for p in points
            ]
        )
        return float(np.exp(np.nanmedian(np.abs(ratios))))

    own = misfit(lambda point: point.model_variance_number + point.model_variance_mobility)
    uniform = misfit(lambda point: point.uniform_variance)
    found = f"The model is off by a median factor of {own:.2f}, and that form by {uniform:.1f}"
    said = "The model follows the variance better than (gm/Id)⁴ does"
    yield Claim(said, found, own < uniform, put_in=True)
