"""What a user must know before trusting a device's numbers."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from gfetlab.basics.columns import INVALID, MEANINGS, Flag
from gfetlab.basics.quantities import format_quantity
from gfetlab.basics.shown import with_error
from gfetlab.results.estimate import Estimate
from gfetlab.results.status import ResultWarning
from gfetlab.setup.bench import Bench

from .current.agreement import CURRENT_MISFIT_LIMIT, noise_misfit_limit
from .current.curves import Curve, joined
from .current.model_choice import ModelFit, best_model
from .current.plausibility import unphysical
from .current.stability import Stability
from .current.traps import Traps
from .noise.fit import NoiseFit
from .noise.level import NoiseLevel, mean_exponent
from .noise.lines import listed

CURRENT_MISFIT, NOISE_MISFIT = "current misfit", "noise misfit"
# Above this part of the gate sweep, a moving Dirac point distorts the parameters by per cents.
_MOVEMENT_LIMIT, _TRAP_LIMIT = 0.01, 0.02
# An exponent this far from 1 moves N_T by a tenth over the usual band.
_EXPONENT_LIMIT = 0.03
# A line that shows in this share of the spectra is not there by chance.
_USUAL_SHARE = 0.25


def stability_warnings(stability: Stability, traps: Traps | None = None) -> Iterator[ResultWarning]:
    """Warn of traps that screen 2 % of the gate's swing, and of a Dirac point that moves by 1 %."""
    effect = "The errors below are widened for it, but the values are biased."
    if traps is not None:
        effect = "The fit allows for it, as the reference sweep shows it."
        if abs(traps.share) > max(_TRAP_LIMIT, 2 * traps.share_error):
            share = with_error(100 * traps.share, 100 * traps.share_error)
            yield ResultWarning(
                "slow traps",
                f"Slow traps and drift take {share} % of the gate's swing. The fit allows for it; "
                "the curves, their Dirac points and gm are as measured.",
            )
    for topic, size, meaning in (
        ("hysteresis", stability.hysteresis, "between the up and down sweeps"),
        ("drift", stability.drift, "during the run"),
    ):
        if size is not None and abs(size) > _MOVEMENT_LIMIT * stability.span:
            moved = f"{format_quantity(abs(size), 'V', 2)} {meaning}"
            share = f"{100 * abs(size) / stability.span:.1f} % of the gate sweep"
            yield ResultWarning(topic, f"The Dirac point moves by {moved}, {share}. {effect}")


def value_warnings(
    parameters: Mapping[str, Estimate], temperature: float
) -> Iterator[ResultWarning]:
    if found := list(unphysical(parameters, temperature)):
        advice = "Check the width, the length, the capacitance, and the units and gains."
        yield ResultWarning("unphysical", " ".join([*found, advice]))


def exponent_warnings(
    levels: Sequence[NoiseLevel], band: tuple[float, float]
) -> Iterator[ResultWarning]:
    """Warn if the exponent is so far from 1 that the noise parameters depend on the band."""
    exponent, error = mean_exponent(levels)
    if abs(exponent - 1) > max(_EXPONENT_LIMIT, 3 * error):
        ratio = float(np.mean(np.linspace(*band, 100) ** (exponent - 1)))
        yield ResultWarning(
            "exponent",
            f"The noise falls as 1/f to the power of {with_error(exponent, error)}, so the levels, "
            f"N_T and Hooge depend on the band. These are for {band[0]:g} to {band[1]:g} Hz; at "
            f"1 Hz they would be {ratio:.2g} times as large.",
        )


def _line_warnings(levels: Sequence[NoiseLevel], stated: float) -> Iterator[ResultWarning]:
    seen = Counter(level.mains for level in levels if level.mains != stated)
    if seen.total() > _USUAL_SHARE * len(levels):
        yield ResultWarning(
            "mains",
            f"The spectra show {seen.most_common(1)[0][0]:g} Hz mains, where the bench file says "
            f"{stated:g} Hz. Its lines were left out. Correct `mains`, so that readings last whole "
            "cycles.",
        )
    others = Counter(line for level in levels for line in level.other_lines)
    if usual := sorted(f for f, count in others.items() if count > _USUAL_SHARE * len(levels)):
        text = f"Lines that are not mains lie at {listed(usual)}. They were left out of the levels."
        yield ResultWarning("lines", text)


def noise_warnings(levels: Sequence[NoiseLevel], bench: Bench) -> Iterator[ResultWarning]:
    if not levels:
        return
    tainted = [level for level in levels if Flag.SOURCE_NOISE in level.flags]
    if tainted:
        worst = max(level.sources / max(level.level, level.error) for level in tainted)
        yield ResultWarning(
            "source noise",
            f"At {len(tainted)} of {len(levels)} points the bias sources add over a tenth to the "
            f"device's noise, and up to {worst:.2g} times that noise. It was subtracted using the "
            "bench file's figures, but what is left can imitate the M shape. Filter the sources.",
        )
    yield from _line_warnings(levels, bench.mains)
    if silent := [name for name, source in bench.sources.items() if source.noise is None]:
        yield ResultWarning(
            "source noise",
            f"The bench file gives no noise for the {' and '.join(silent)} source, so it was not "
            "subtracted. It can imitate the M shape: measure it, and state it as `noise`.",
        )


def flag_warnings(flags: Counter[str], points: int) -> Iterator[ResultWarning]:
    for flag, count in flags.items():
        if flag != Flag.SOURCE_NOISE:
            fate = "Fits leave them out." if flag in INVALID else ""
            meaning = MEANINGS.get(flag, "this flag was set")
            yield ResultWarning(flag, f"At {count} of {points} points {meaning}. {fate}".strip())


def polarity_warnings(curves: Sequence[Curve]) -> Iterator[ResultWarning]:
    if curves and is_reversed(curves):
        yield ResultWarning(
            "polarity",
            "The current flows against the drain voltage. The preamplifier probably inverts: "
            "make its gains negative in the bench file, or set `invert` if it has that key.",
        )


def is_reversed(curves: Sequence[Curve]) -> bool:
    """Tell whether the current flows against the drain voltage at nine points in ten."""
    points = joined(curves)
    power = (points.current * points.vds_set)[points.biased]
    return bool(power.size and np.mean(power < 0) > 0.9)


def fit_warnings(
    fits: dict[str, ModelFit], model: str, noise: Sequence[NoiseFit], noise_points: int
) -> Iterator[ResultWarning]:
    worst = max(error or 0.0 for error in fits[model].rms_errors)
    if worst > CURRENT_MISFIT_LIMIT:
        best = best_model(fits)
        advice = f" The {best} model fits better: ask for it with --model." if best != model else ""
        yield ResultWarning(
            CURRENT_MISFIT,
            f"The model misses a sweep's current by {100 * worst:.1f} % rms. The errors are "
            f"widened for it, but read its parameters as effective values.{advice}",
        )
    misfit = np.sqrt(min((fit.reduced_chi_square for fit in noise), default=0.0))
    if misfit > noise_misfit_limit(noise_points):
        yield ResultWarning(
            NOISE_MISFIT,
            f"The noise model misses the data by {misfit:.1f} error bars rms. The errors of the "
            "noise parameters are widened to match.",
        )
