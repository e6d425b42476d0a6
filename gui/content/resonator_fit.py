"""A resonator's running fit, from the rows alone: the report's functions, without its traces."""

import numpy as np

from gfetlab.analysis.current.agreement import agreement
from gfetlab.analysis.current.curves import dirac_point, joined
from gfetlab.analysis.current.fit import gate_scale_error
from gfetlab.analysis.current.parameters import Estimate, if_determined
from gfetlab.analysis.current.stability import stability
from gfetlab.analysis.live import LiveFit
from gfetlab.analysis.rf import points
from gfetlab.analysis.rf.transfer import FITTED, fit_transfer
from gfetlab.basics import columns
from gfetlab.charts.data import DeviceData
from gfetlab.models.resonator.card import ResonatorCard

GIVEN = ("gap", "diameter", "pad_capacitance")
KEYS = ("mass_ratio", "strain", "q", *FITTED, "flicker_amplitude", *GIVEN)


def _mechanics(card: ResonatorCard, data: DeviceData) -> dict[str, Estimate]:
    found = [
        (points.vc_of(row), line, step.drive)
        for sweep in data.sweeps
        if (step := data.steps.get(sweep.key[0]))
        for row in sweep.rows
        if (line := points.line_of(row))
    ]
    if not found:
        return {}
    estimates = {"q": Estimate(*points.mean_q([line for _, line, _ in found]))}
    drive = np.array([drive for _, _, drive in found])
    if tuning := points.tuning_of(card, [(vc, line) for vc, line, _ in found], drive):
        for key, share in (("mass_ratio", tuning.mass_error), ("strain", tuning.strain_error)):
            value = getattr(tuning.card, key)
            if if_determined(value, share * value).value is not None:
                estimates[key] = Estimate(value, share * value)
    return estimates


def _flicker(data: DeviceData) -> dict[str, Estimate]:
    values, errors = (
        np.concatenate([[], *(sweep.column(name) for sweep in data.sweeps)])
        for name in (columns.FLICKER, columns.FLICKER_ERROR)
    )
    if not (known := np.isfinite(values + errors)).any():
        return {}
    return {"flicker_amplitude": Estimate(*points.mean_flicker(values[known], errors[known]))}


def fit_resonator(card: ResonatorCard, data: DeviceData, held: dict[str, float]) -> LiveFit:
    """A held geometry enters the fit. Any other held value replaces the fitted one afterwards."""
    card = card.replace(**held)
    found = _mechanics(card, data) | _flicker(data)
    card = card.replace(**{key: each.value for key, each in found.items()} | held)
    # The RF steps take hours, during which the flat band drifts.
    plain = {n for n, step in data.steps.items() if step.swept == "vgs" and not step.NEEDS}
    sweeps = [s for s in data.sweeps if s.key[0] in plain or not data.steps]
    quick = [s.curve for s in sweeps if s.curve.swept == "vgs" and s.curve.biased.any()]
    if known := [each for curve in quick if (each := dirac_point(curve)) is not None]:
        table = joined([curve.select(curve.biased) for curve in quick])
        scale_error = gate_scale_error(stability(quick))
        if fit := fit_transfer(card, table, float(np.mean(known)), scale_error):
            found |= {key: Estimate(getattr(fit.card, key), e) for key, e in fit.errors.items()}
            card = fit.card.replace(**held)
    agrees = agreement(quick, np.zeros(len(quick)), card, None)
    return LiveFit(card, card, "fit" if found else "card", parameters=found, agreement=agrees)
