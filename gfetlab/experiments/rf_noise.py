"""The drain's noise at RF: its 1/f, white and Brownian parts, and the noise figure."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

from gfetlab.analysis.rf import points as rf_points
from gfetlab.analysis.rf.points import RfNoise
from gfetlab.analysis.rf.resonator_fit import ResonatorFit, with_flicker
from gfetlab.analysis.rf.tuning import CHI_SQUARE_LIMIT
from gfetlab.basics import columns
from gfetlab.basics.arrays import Array
from gfetlab.basics.columns import Row
from gfetlab.basics.quantities import format_quantity
from gfetlab.charts import resonator, rf
from gfetlab.charts.chart import Axis
from gfetlab.charts.fitted import with_card
from gfetlab.charts.pages import ChartPage
from gfetlab.dataset import Dataset, StepData
from gfetlab.models.resonator.card import ResonatorCard
from gfetlab.results.estimate import Estimate, if_finite
from gfetlab.results.formatting import Json, parameters_json
from gfetlab.results.parameters import parameter
from gfetlab.results.quantity import Quantity
from gfetlab.results.status import ResultWarning
from gfetlab.storage.rf_files import RfFiles, measured_at

from .experiment import DeviceResult, Experiment, Result
from .rf_points import AtBias, at_each_bias, bias_table, section_json

_SQUARE_PICOAMPERES = ("pA²/Hz", 1e24)
NOISE_FIGURE = Quantity("noise_figure", "Noise figure", "dB", headline=True)
LOSS = Quantity("loss", "Loss", "dB")
WHITE = Quantity("white_noise", "White noise", "A^2/Hz", _SQUARE_PICOAMPERES)
BROWNIAN = Quantity("brownian_peak", "Brownian peak", "A^2/Hz", _SQUARE_PICOAMPERES)
FLICKER = parameter("flicker_amplitude")
EXPONENT = Quantity("rf_exponent", "Exponent at RF")

_KEY, _TITLE = "rf-noise", "RF noise"
_PAGE = ChartPage.of(
    _TITLE,
    (rf, resonator),
    ranked_by=columns.NOISE_FIGURE,
    ranks=(0, 1),
    caption=(
        (Axis("f S/I²"), columns.FLICKER, columns.FLICKER_ERROR),
        (Axis("exponent"), columns.EXPONENT, columns.EXPONENT_ERROR),
        (Axis("noise figure", "dB"), columns.NOISE_FIGURE, columns.NOISE_FIGURE_ERROR),
    ),
)


def _why_not(noise: RfNoise) -> str:
    """Why the noise figure or the loss is missing, or else nothing."""
    headline = noise.headline() or {}
    if not noise.figures:
        return "no S-parameters were measured at this bias, within the noise's band"
    if not headline.get("figure", math.nan) > 0:
        return "the thermal noise or the transconductance is lost in its own scatter"
    if math.isnan(headline["loss"]):
        return "the drain reflects more than it receives here, so there is no loss"
    return ""


def _values(noise: RfNoise) -> dict[Quantity, Estimate]:
    fit, headline = noise.fit, noise.headline() or {}
    figure = if_finite(headline.get("figure"), headline.get("error"), _why_not(noise))
    if figure.value is not None:
        at, whole = format_quantity(headline["frequency"], "Hz", 4), headline["with_flicker"]
        figure = replace(figure, reason=f"at {at}; with the 1/f noise it is {whole:.1f} dB")
    exponent = fit.parts.exponent if fit.exponent_error else None
    values = {
        NOISE_FIGURE: figure,
        LOSS: if_finite(headline.get("loss"), None, _why_not(noise)),
        FLICKER: Estimate(*noise.flicker),
        EXPONENT: if_finite(exponent, fit.exponent_error, "it was held at 1"),
        WHITE: Estimate(fit.parts.white, fit.error("white")),
    }
    if fit.parts.line:
        values[BROWNIAN] = Estimate(fit.parts.peak, fit.error("peak"))
    return values


def _noise_json(noise: RfNoise) -> Json:
    fit, headline = noise.fit, noise.headline() or {}
    line = fit.parts.line
    found: Json = {
        "flicker_amplitude": noise.flicker[0],
        "flicker_amplitude_error": noise.flicker[1],
        "exponent": fit.parts.exponent if fit.exponent_error else None,
        "exponent_error": fit.exponent_error,
        "white": fit.parts.white,
        "white_error": fit.error("white"),
        "brownian_peak": line and fit.parts.peak,
        "brownian_peak_error": line and fit.error("peak"),
        "brownian_frequency": line and float(line.frequency),
        "frequency": headline.get("frequency"),
        "noise_figure_dB": headline.get("figure"),
        "noise_figure_error_dB": headline.get("error"),
        "noise_figure_with_flicker_dB": headline.get("with_flicker"),
        "loss_dB": headline.get("loss"),
        "reduced_chi_square": fit.reduced_chi_square,
    }
    return found | {"reason": reason} if (reason := _why_not(noise)) else found


def _warnings(points: Sequence[AtBias[RfNoise]]) -> Iterator[ResultWarning]:
    if alone := sum(not point.result.figures for point in points):
        yield ResultWarning(
            "noise figure",
            f"At {alone} of {len(points)} biases there is no noise figure. It needs a "
            "sparameters or resonance step at the same voltages, within the noise's band.",
        )
    if any(point.step.settings.gain_is_stated for point in points):  # type: ignore[attr-defined]
        text = "The chain's gain was not measured. The errors allow 1 dB for it."
        yield ResultWarning("gain", text)
    if (worst := max(point.result.fit.reduced_chi_square for point in points)) > CHI_SQUARE_LIMIT:
        yield ResultWarning(
            "RF noise misfit",
            "A spectrum is not 1/f, white and Brownian noise (reduced chi-square "
            f"{worst:.3g}). Look for pickup, or for ripple in the gain.",
        )


def _with_final_figures(data: Dataset, points: Sequence[AtBias[RfNoise]]) -> Dataset:
    """A row's noise figure knew only the steps before it. The charts get the final one."""
    final: dict[tuple[int, float | str], Row] = {}
    for point in points:
        headline = point.result.headline() or {}
        final[point.step.number, point.row[columns.POINT]] = {
            columns.NOISE_FIGURE: headline.get("figure", math.nan),
            columns.NOISE_FIGURE_ERROR: headline.get("error", math.nan),
        }
    return data.with_columns(final)


def _noise_figure_of(point: AtBias[RfNoise]) -> float:
    figure = (point.result.headline() or {}).get("figure", math.nan)
    return math.inf if math.isnan(figure) else figure


def _analyse(data: Dataset, earlier: DeviceResult) -> Result | None:
    if not (steps := data.steps_of(_KEY)):
        return None
    drum = earlier.finding(ResonatorFit)
    card = drum.card if drum else data.device.expected_card()

    def of_a_point(files: RfFiles, row: Row) -> RfNoise:
        return rf_points.analyse_rf_noise(
            files.noise_record(int(row[columns.POINT])),
            data.device.temperature,
            measured_at(data.steps, row),
            rf_points.model_line(card, rf_points.vc_of(row)),
        )

    points, warnings = at_each_bias(steps, of_a_point)
    if not points:
        return Result(warnings=warnings)
    best = min(points, key=_noise_figure_of)
    values = _values(best.result)
    json: Json = {"rf_noise": section_json(points, best, _noise_json)}
    if drum and isinstance(drum.card, ResonatorCard):
        drum = with_flicker(drum, [point.result.flicker for point in points])
        card, mean = drum.card, drum.parameters[FLICKER.key]
        values[FLICKER] = replace(mean, reason=mean.reason or "the mean over the biases")
        json["parameters"] = parameters_json({FLICKER.key: mean})
    return Result(
        title=_TITLE,
        introduction=f"The lowest noise figure is {best.where}.",
        values=values,
        blocks=list(bias_table(points, _values)),
        warnings=[*warnings, *_warnings(points)],
        json=json,
        revised=_with_final_figures(data, points),
        model=with_card(earlier.model, card, bool(drum and drum.is_fitted)),
    )


def _densities(step: StepData, point: int) -> dict[str, Array]:
    record = RfFiles(step.folder).noise_record(point)
    return {
        columns.FREQUENCY: record.frequency,
        "Before (W/Hz)": record.before,
        "Off (W/Hz)": record.off,
        "After (W/Hz)": record.after,
        "Gain": record.gain,
    }


RF_NOISE = Experiment(_KEY, _analyse, [_PAGE], _densities)
