"""The statistics of the devices of one geometry: how their noise is spread, and why."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy import stats
from scipy.optimize import nnls

from gfetlab.basics.arrays import Array, Indices, robust_sigma
from gfetlab.models import channel_noise
from gfetlab.models.channel import ChannelCard
from gfetlab.models.population import hooge_area, trap_count

from .against_bias import LEAST_DEVICES, Aligned, aligned
from .population import LogNormal, Population, fit_population
from .sample import NoiseSweep, Sample
from .statistics import (
    OUTLIER_LIMIT,
    AtOverdrive,
    Correlation,
    GeometryStatistics,
    Interval,
    ModelLine,
    Outlier,
    SweepStatistics,
)

_RESAMPLES, _TAILS = 400, (0.025, 0.975)
# The p of the Shapiro-Wilk test is not accurate for more values than this.
_LINE_POINTS = 121
_MOST_TESTED = 5000
# Each coefficient goes as this power of the relative variance that goes with this width.
_SPREAD_OF = {
    "trap_variance_coefficient": ("trap_density_sigma_ln", 1),
    "hooge_density": ("hooge_sigma_ln", -1),
}

Choice = Indices | slice
_ALL = slice(None)


def _with_intervals(
    estimate: Callable[[Choice], dict[str, float]], devices: int
) -> dict[str, Interval]:
    """Give each value a 95 % interval, by drawing the devices anew with replacement.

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
        found[name] = Interval(value, (float(min(ends)), float(max(ends))))
    return found


def _by_the_law(name: str, values: dict[str, float], freedom: int) -> Array:
    """Return the ends of a value's 95 % interval under a log-normal law, as factors on it."""
    variances = freedom / stats.chi2.ppf(_TAILS, freedom)
    if width := values.get(f"{name}_sigma_ln"):
        return np.exp(stats.t.ppf(_TAILS, freedom) * width / np.sqrt(freedom + 1))
    if name not in _SPREAD_OF:
        return variances ** (0.5 if name.endswith("sigma_ln") else 0.0)
    key, power = _SPREAD_OF[name]
    if width := values.get(key):
        variances = np.expm1(width**2 * variances) / np.expm1(width**2)
    return variances**power


def _with_shared(name: str, found: Interval, samples: Sequence[Sample]) -> Interval:
    """Widen an ln-mean's interval by the errors that all devices share, which no draw shows."""
    errors = [each.shared[name] for each in samples if name in each.shared]
    if not errors or not found.value > 0:
        return found
    with np.errstate(divide="ignore"):
        reach = np.log(np.array(found.interval) / found.value)
    reach = np.hypot(reach, stats.norm.ppf(_TAILS[1]) * np.median(errors))
    low, high = found.value * np.exp([-1, 1] * reach)
    return Interval(found.value, (float(low), float(high)))


def _coefficients(card: ChannelCard, traps: float, hooge: float) -> dict[str, float]:
    """Work out Ntcoeff and N_aH from the two relative variances. No spread gives infinite N_aH."""
    spread = hooge * hooge_area(card)
    return {
        "trap_variance_coefficient": traps * trap_count(card),
        "hooge_density": 1 / spread if spread else np.inf,
    }


def _with_laws(card: ChannelCard, laws: LogNormal) -> ChannelCard:
    traps, hooge = np.nan_to_num(laws.ln_mean).tolist()
    return card.replace(trap_density=traps, hooge=hooge)


def _typical_card(samples: Sequence[Sample], population: Population) -> ChannelCard:
    """Make the median device's card, with its flat band at zero and the population's noise."""
    # Without a model in the recipe, a device that the default one misfits has another.
    usual = Counter(each.card.model for each in samples).most_common(1)[0][0]
    cards = [each.card for each in samples if each.card.model == usual]
    first = cards[0]
    keys = (*first.FITTED, "gate_capacitance")
    median = {key: float(np.median([getattr(card, key) for card in cards])) for key in keys}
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
        self.card, self.vds, self.overdrive = card, vds, overdrive
        dirac_point = vds / 2 * card.capacitance / card.gate_capacitance
        self.point = card.operating_point(dirac_point + overdrive, vds, card.back_flat_band)
        self.level = card.area * channel_noise.noise(card, self.point).total

    def variability(self, traps: float, hooge: float) -> channel_noise.Variability:
        card = self.card.replace(**_coefficients(self.card, traps, hooge))
        return channel_noise.variability(card, self.point)

    def line(self, traps: float, hooge: float) -> ModelLine:
        """`traps` and `hooge` are the relative variances of N_T and of the Hooge parameter."""
        spread = self.variability(traps, hooge)
        uniform = self.card.area * channel_noise.uniform_number_noise(self.card, self.point)
        variances = spread.number, np.nan_to_num(spread.mobility), traps * uniform**2
        return ModelLine(self.overdrive, self.level, spread.sigma_ln, *variances)

    def shares(self) -> Array:
        """Return the level's relative variance for a unit one of N_T, and for one of hooge."""
        unit = self.variability(1.0, 1.0)
        return np.nan_to_num(
            np.column_stack([unit.number, unit.mobility]) / self.level[:, None] ** 2
        )


def _variance_fit(data: Aligned, shares: Array) -> Callable[[Choice], tuple[float, float]]:
    """Make a function that fits the relative variances of N_T and hooge to the chosen devices.

    It matches the spread of their noise at every overdrive, by non-negative least squares.
    """
    # A variance's error is in proportion to itself. The weights come from all devices, so that they
    # are the same in every draw.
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


def _correlation(one: Array, other: Array) -> Correlation:
    if min(np.ptp(one), np.ptp(other)) <= 1e-9 * np.abs(other).max():
        return Correlation(None, None)
    found = stats.pearsonr(one, other)
    return Correlation(float(found.statistic), float(found.pvalue))


def _at_each_overdrive(
    data: Aligned, dirac_points: Array, model: ModelLine
) -> Iterator[AtOverdrive]:
    """Yield the devices' statistics beside the model's, at each overdrive."""
    laws = data.laws()
    for index, overdrive in enumerate(data.overdrive.tolist()):
        ln_mean, sigma_ln = float(laws.ln_mean[index]), float(laws.sigma_ln[index])
        known = data.level[:, index] > 0
        level, current = data.level[known, index], data.current[known, index]
        normality = stats.shapiro(np.log(level[:_MOST_TESTED])) if np.ptp(level) else None
        yield AtOverdrive(
            overdrive=overdrive,
            devices=int(known.sum()),
            ln_mean=ln_mean,
            sigma_ln=sigma_ln,
            band=(ln_mean * np.exp(-2 * sigma_ln), ln_mean * np.exp(2 * sigma_ln)),
            variance=float(np.var(level, ddof=1)),
            log_normal_p=None if normality is None else float(normality.pvalue),
            dirac_correlation=_correlation(np.log(level), dirac_points[known]),
            current_correlation=_correlation(np.log(level), np.log(current)),
            model_ln_mean=float(model.ln_mean[index]),
            model_sigma_ln=float(model.sigma_ln[index]),
            model_variance_number=float(model.variance_number[index]),
            model_variance_mobility=float(model.variance_mobility[index]),
            uniform_variance=float(model.uniform_variance[index]),
        )


def _against_bias(
    card: ChannelCard, named: dict[str, NoiseSweep], determined: bool
) -> SweepStatistics | None:
    sweeps = list(named.values())
    data = aligned(sweeps)
    if not data.overdrive.size:
        return None
    model = _Model(card, sweeps, data.overdrive)
    dirac_points = np.array([sweep.dirac_point for sweep in sweeps])
    fit = _variance_fit(data, model.shares())
    points = list(_at_each_overdrive(data, dirac_points, model.line(*fit(_ALL))))
    fine = np.linspace(data.overdrive[0], data.overdrive[-1], _LINE_POINTS)
    peak = int(np.argmax([point.ln_mean for point in points]))
    from_variance = {}
    if determined:
        from_variance = _with_intervals(lambda c: _coefficients(card, *fit(c)), len(sweeps))
    return SweepStatistics(
        step=sweeps[0].key[0],
        vds=model.vds,
        points=points,
        peak=peak,
        levels=dict(zip(named, data.level.tolist(), strict=True)),
        currents_at_peak=dict(zip(named, data.current[:, peak].tolist(), strict=True)),
        dirac_points=dict(zip(named, dirac_points.tolist(), strict=True)),
        from_variance=from_variance,
        line=_Model(card, sweeps, fine).line(*fit(_ALL)),
    )


def _outliers(names: Sequence[str], quantity: str, values: Array) -> list[Outlier]:
    """List the devices that lie `OUTLIER_LIMIT` robust standard deviations from the median."""
    spread = robust_sigma(values)
    scores = (values - np.median(values)) / (spread or np.inf)
    pairs = zip(names, scores.tolist(), strict=True)
    return [Outlier(name, quantity, score) for name, score in pairs if abs(score) > OUTLIER_LIMIT]


def _all_outliers(samples: Sequence[Sample]) -> list[Outlier]:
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


def geometry_statistics(samples: Sequence[Sample]) -> GeometryStatistics:
    """The log-normal laws of the noise of devices that share a size and a model.

    Returns
    -------
    The ln-mean and sigma_ln of N_T (1/eV/m^3) and of the Hooge parameter, and from them Ntcoeff and
    N_aH (1/m^2), with 95 % intervals from drawing the devices anew. Both coefficients are also
    fitted to the variance of the noise against the overdrive. The two ln-means' intervals also
    hold the errors of given values and of gains. It needs `LEAST_DEVICES` devices.

    References
    ----------
    Mavredakis et al., Nanoscale Advances 2, 5450 (2020).
    """
    first = samples[0].card
    found = GeometryStatistics(first.width, first.length, len(samples))
    if len(samples) < LEAST_DEVICES:
        reason = f"statistics need {LEAST_DEVICES} healthy devices of a geometry"
        return replace(found, reason=reason)
    population, determined = fit_population(samples), all(each.determined for each in samples)
    card = _typical_card(samples, population)
    by_key: dict[object, dict[str, NoiseSweep]] = {}
    for sample in samples:
        for sweep in sample.sweeps:
            by_key.setdefault(sweep.key, {})[sample.name] = sweep
    sweeps = (_against_bias(card, named, determined) for named in by_key.values())
    found = replace(found, sweeps=list(filter(None, sweeps)), outliers=_all_outliers(samples))
    if not determined:
        return replace(found, reason="N_T and hooge need the gate capacitance: give it")
    pairs = np.stack([population.values(), population.errors], axis=2).tolist()
    drawn = _with_intervals(lambda c: _from_devices(card, population, c), len(samples))
    return replace(
        found,
        from_devices={name: _with_shared(name, each, samples) for name, each in drawn.items()},
        per_device={
            sample.name: {"trap_density": tuple(traps), "hooge": tuple(hooge)}
            for sample, (traps, hooge) in zip(samples, pairs, strict=True)
        },
    )
