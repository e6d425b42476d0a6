"""Mavredakis et al., Nanoscale Advances 2, 5450 (2020)."""

from typing import Any

import numpy as np

from gfetlab.charts.figures import Sources
from gfetlab.models.cards import load_card
from gfetlab.storage.run_analysis import RunAnalysis

from .parts import Claim, Findings, about, figure, modelled, rough

_SIGNIFICANT, _REACH = 0.05, 0.25


def compare(found: RunAnalysis) -> Findings:
    whole = Sources(whole=found, simulated=True)
    yield from figure("2a", "wafer-sizes", whole)
    yield from figure("2b", "distribution", whole)
    yield from figure("2c", "scatter-dirac", whole)
    yield from figure("2d", "scatter-current", whole)
    yield from figure("3", "mean-noise", whole)
    yield from figure("4", "variance", whole)
    yield from figure("5", "sigma-ln", whole)
    card = {"100 × 100 µm": load_card("sg2020-100")}
    yield from figure("", "channel-variance", modelled(card, vds=[0.05]), "100 × 100 µm")
    geometries = [each for each in (found.wafer or {})["geometries"] if each.get("sweeps")]
    if geometries:
        yield from _claims([each["sweeps"][0] for each in geometries])


def _claims(sweeps: list[dict[str, Any]]) -> Findings:
    points = [p for sweep in sweeps for p in sweep["points"] if abs(p["overdrive"]) <= _REACH]
    peaks = [sweep["points"][sweep["peak"]] for sweep in sweeps]

    def none_of(said: str, test: str, chances: list[float | None]) -> Claim:
        known = [each for each in chances if each is not None]
        listed = ", ".join(f"{each:.2g}" for each in known)
        holds = min(known, default=0) > _SIGNIFICANT / max(len(known), 1)
        return Claim(said, f"{test} at each size's peak: p = {listed}", holds)

    normal = [each["log_normal_p"] for each in peaks]
    yield none_of("The noise is log-normal over the devices", "The Shapiro-Wilk test", normal)
    for name, key in (("Dirac point", "dirac_correlation"), ("current", "current_correlation")):
        chances = [each[key]["p"] for each in peaks]
        yield none_of(f"It is not correlated with the {name}", "Pearson's test", chances)

    widths = [each["sigma_ln"] for each in points]
    found = f"{min(widths):.2f} to {max(widths):.2f}"
    yield Claim("sigma_ln lies between 0.1 and 1", found, 0.1 <= min(widths) <= max(widths) <= 1)
    low, high = (end(each["variance"] for each in points) for end in (min, max))
    alike = about(low, 1e-39, 10) and about(high, 1e-36, 10)
    yield Claim(
        "The variance is of the order of 10⁻³⁹ to 10⁻³⁶ m⁴",
        f"{rough(low)} to {rough(high)} m⁴",
        alike,
    )

    def misfit(name: str) -> float:
        def model(point: dict[str, Any]) -> float:
            return float(sum(value for key, value in point.items() if key.startswith(name)))

        ratios = np.log([(model(each) or np.nan) / each["variance"] for each in points])
        return float(np.exp(np.nanmedian(np.abs(ratios))))

    own, uniform = misfit("model_variance"), misfit("uniform_variance")
    found = f"The model is off by a median factor of {own:.2f}, and that form by {uniform:.1f}"
    yield Claim("The model follows the variance better than (gm/Id)⁴ does", found, own < uniform)
