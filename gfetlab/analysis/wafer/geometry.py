"""The statistics of the devices of one geometry, as plain values."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import stats
from scipy.optimize import nnls

from gfetlab.basics.arrays import Array, Indices
from gfetlab.models import channel_noise
from gfetlab.models.channel import ChannelCard
from gfetlab.models.population import hooge_area, trap_count

from .against_bias import LEAST_DEVICES, Aligned, aligned
from .population import LogNormal, Population, fit_population
from .sample import NoiseSweep, Sample

_RESAMPLES, _TAILS = 400, (0.025, 0.975)
# Each coefficient goes as this power of the relative variance that goes with this width.
_SPREAD_OF = {
    "trap_variance_coefficient": ("trap_density_sigma_ln", 1),
    "hooge_density": ("hooge_sigma_ln", -1),
}
OUTLIER_LIMIT = 3.5
"""In robust standard deviations from the median (Iglewicz and Hoaglin)."""

Table = dict[str, Any]
Choice = Indices | slice
_ALL = slice(None)


def _with_intervals(estimate: Callable[[Choice], dict[str, float]], devices: int) -> Table:
    """Each value with its 95 % interval, from drawing the devices anew with replacement.

    Such draws understate how large a spread can be when the devices are few, so each interval
    reaches at least as far as the log-normal law's own, by Student's t or chi-square.
    """
    draws = np.random.default_rng(0).integers(devices, size=(_RESAMPLES, devices))
    again, values = [estimate(chosen) for chosen in draws], estimate(_ALL)
    found = {}
    for name, value in values.items():
        drawn = np.array([each[name] for each in again if not np.isnan(each[name])])
        ends = [*np.quantile(drawn, _TAILS, method="nearest")] if drawn.size else []
        ends += [value * factor for factor in _by_the_law(name, values, devices - 1)]
        found[name] = {"value": value, "interval": [float(min(ends)), float(max(ends))]}
    return found


def _by_the_law(name: str, values: dict[str, float], freedom: int) -> Array:
    """The ends of the interval over the value."""
    variances = freedom / stats.chi2.ppf(_TAILS, freedom)
    if width := values.get(f"{name}_sigma_ln"):
        return np.exp(stats.t.ppf(_TAILS, freedom) * width / np.sqrt(freedom + 1))
    if name not in _SPREAD_OF:
        return variances ** (0.5 if name.endswith("sigma_ln") else 0.0)
    key, power = _SPREAD_OF[name]
    if width := values.get(key):
        variances = np.expm1(width**2 * variances) / np.expm1(width**2)
    return variances**power


def _coefficients(card: ChannelCard, traps: float, hooge: float) -> dict[str, float]:
    """Ntcoeff and N_aH from the two relative variances. No spread means an infinite N_aH."""
    spread = hooge * hooge_area(card)
    return {
        "trap_variance_coefficient": traps * trap_count(card),
        "hooge_density": 1 / spread if spread else np.inf,
    }


def _with_laws(card: ChannelCard, laws: LogNormal) -> ChannelCard:
    traps, hooge = np.nan_to_num(laws.ln_mean).tolist()
    return card.replace(trap_density=traps, hooge=hooge)


def _typical_card(samples: Sequence[Sample], population: Population) -> ChannelCard:
    """The median device, with its flat band at zero and the population's noise."""
    first = samples[0].card
    keys = (*first.FITTED, "gate_capacitance")
    median = {key: float(np.median([getattr(each.card, key) for each in samples])) for key in keys}
    card = first.replace(**median, flat_band=0.0, contact_noise=population.contact_noise())
    return _with_laws(card, population.laws())


def _from_devices(card: ChannelCard, population: Population, chosen: Choice) -> dict[str, float]:
    laws = population.laws(chosen)
    names = ("trap_density", "hooge", "trap_density_sigma_ln", "hooge_sigma_ln")
    return {
        **dict(zip(names, [*laws.ln_mean.tolist(), *laws.sigma_ln.tolist()], strict=True)),
        "contact_noise": population.contact_noise(chosen),
        **_coefficients(_with_laws(card, laws), *laws.relative_variance.tolist()),
    }


class _Model:
    """The typical device along one sweep. Variances are those of W L noise."""

    def __init__(self, card: ChannelCard, sweeps: Sequence[NoiseSweep], overdrive: Array) -> None:
        vds = float(np.median([sweep.vds for sweep in sweeps]))
        self.card, self.vds = card, vds
        dirac_point = vds / 2 * card.capacitance / card.gate_capacitance
        self.point = card.operating_point(dirac_point + overdrive, vds, card.back_flat_band)
        self.level = card.area * channel_noise.noise(card, self.point).total

    def variability(self, traps: float, hooge: float) -> channel_noise.Variability:
        card = self.card.replace(**_coefficients(self.card, traps, hooge))
        return channel_noise.variability(card, self.point)

    def shares(self) -> Array:
        """The level's relative variance for a unit one of N_T, and of hooge."""
        unit = self.variability(1.0, 1.0)
        return np.nan_to_num(
            np.column_stack([unit.number, unit.mobility]) / self.level[:, None] ** 2
        )


def _variance_fit(data: Aligned, shares: Array) -> Callable[[Choice], tuple[float, float]]:
    """For any choice of devices, the relative variances of N_T and hooge that match its spread."""
    # A variance's error is in proportion to itself; weights from all devices hold still.
    scale = data.laws().relative_variance
    scale = np.maximum(scale, 0.3 * scale.mean() + 1e-6)

    def fit(chosen: Choice) -> tuple[float, float]:
        measured = data.laws(chosen).relative_variance / scale
        known = np.isfinite(measured)
        if not known.any():
            return np.nan, np.nan
        traps, hooge = nnls((shares / scale[:, None])[known], measured[known])[0]
        return float(traps), float(hooge)

    return fit


def _correlation(one: Array, other: Array) -> Table:
    if min(np.ptp(one), np.ptp(other)) <= 1e-9 * np.abs(other).max():
        return {"r": None, "p": None}
    found = stats.pearsonr(one, other)
    return {"r": float(found.statistic), "p": float(found.pvalue)}


def _at_one_overdrive(data: Aligned, index: int, dirac_points: Array) -> Table:
    laws = data.laws()
    ln_mean, sigma_ln = float(laws.ln_mean[index]), float(laws.sigma_ln[index])
    known = data.level[:, index] > 0
    level = data.level[known, index]
    return {
        "overdrive": float(data.overdrive[index]),
        "devices": int(known.sum()),
        "ln_mean": ln_mean,
        "sigma_ln": sigma_ln,
        "band": [ln_mean * np.exp(sign * 2 * sigma_ln) for sign in (-1, 1)],
        "variance": float(np.var(level, ddof=1)),
        "log_normal_p": float(stats.shapiro(np.log(level[:5000])).pvalue)
        if np.ptp(level)
        else None,
        "dirac_correlation": _correlation(np.log(level), dirac_points[known]),
        "current_correlation": _correlation(np.log(level), np.log(data.current[known, index])),
    }


def _against_bias(card: ChannelCard, named: dict[str, NoiseSweep], determined: bool) -> Table:
    sweeps = list(named.values())
    data = aligned(sweeps)
    if not data.overdrive.size:
        return {}
    model, dirac_points = (
        _Model(card, sweeps, data.overdrive),
        np.array([s.dirac_point for s in sweeps]),
    )
    fit = _variance_fit(data, model.shares())
    traps, hooge = fit(_ALL)
    spread = model.variability(traps, hooge)
    uniform = traps * (card.area * channel_noise.uniform_number_noise(card, model.point)) ** 2
    points = [
        _at_one_overdrive(data, index, dirac_points)
        | {
            "model_ln_mean": float(model.level[index]),
            "model_sigma_ln": float(spread.sigma_ln[index]),
            "model_variance_number": float(spread.number[index]),
            "model_variance_mobility": float(np.nan_to_num(spread.mobility[index])),
            "uniform_variance": float(uniform[index]),
        }
        for index in range(data.overdrive.size)
    ]
    peak = int(np.argmax([point["ln_mean"] for point in points]))
    found = {
        "step": sweeps[0].key[0],
        "vds": model.vds,
        "points": points,
        "peak": peak,
        "levels": dict(zip(named, data.level.tolist(), strict=True)),
        "currents_at_peak": dict(zip(named, data.current[:, peak].tolist(), strict=True)),
        "dirac_points": dict(zip(named, dirac_points.tolist(), strict=True)),
    }
    if determined:
        found["from_variance"] = _with_intervals(
            lambda chosen: _coefficients(card, *fit(chosen)), len(sweeps)
        )
    return found


def _outliers(names: Sequence[str], quantity: str, values: Array) -> list[Table]:
    spread = stats.median_abs_deviation(values, scale="normal")
    scores = (values - np.median(values)) / (spread or np.inf)
    pairs = zip(names, scores.tolist(), strict=True)
    return [
        {"name": n, "quantity": quantity, "score": z} for n, z in pairs if abs(z) > OUTLIER_LIMIT
    ]


def _all_outliers(samples: Sequence[Sample]) -> list[Table]:
    def typical_noise(sweep: NoiseSweep) -> float:
        return float(
            np.log(sweep.card.noise(*sweep.at(samples[0].sweeps[0].overdrive)).total).mean()
        )

    names = [sample.name for sample in samples]
    quantities = {
        "noise": [typical_noise(sample.sweeps[0]) for sample in samples],
        "dirac_point": [sample.sweeps[0].dirac_point for sample in samples],
        "mobility": [np.log(sample.card.mobility) for sample in samples],
    }
    return [
        o for key, values in quantities.items() for o in _outliers(names, key, np.array(values))
    ]


def geometry_statistics(samples: Sequence[Sample]) -> Table:
    first = samples[0].card
    found: Table = {"width": first.width, "length": first.length, "devices": len(samples)}
    if len(samples) < LEAST_DEVICES:
        return found | {"reason": f"statistics need {LEAST_DEVICES} healthy devices of a geometry"}
    population, determined = fit_population(samples), all(each.determined for each in samples)
    card = _typical_card(samples, population)
    by_key: dict[object, dict[str, NoiseSweep]] = {}
    for sample in samples:
        for sweep in sample.sweeps:
            by_key.setdefault(sweep.key, {})[sample.name] = sweep
    sweeps = (_against_bias(card, named, determined) for named in by_key.values())
    found |= {"sweeps": [each for each in sweeps if each], "outliers": _all_outliers(samples)}
    if not determined:
        return found | {"reason": "N_T and hooge need the gate capacitance: give it"}
    pairs = np.stack([population.values(), population.errors], axis=2).tolist()
    return found | {
        "from_devices": _with_intervals(lambda c: _from_devices(card, population, c), len(samples)),
        "per_device": {
            sample.name: {
                key: {"value": value, "error": error}
                for key, (value, error) in zip(("trap_density", "hooge"), pair, strict=True)
            }
            for sample, pair in zip(samples, pairs, strict=True)
        },
    }
