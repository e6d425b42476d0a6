"""The transfer-length method: the contact resistance from channels of several lengths.

At one distance from each device's Dirac point, resistance times width is a straight line in the
length. Its intercept is the contacts', and its slope the sheet resistance.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gfetlab.analysis.device import DeviceAnalysis
from gfetlab.analysis.mobilities import TOO_NEAR, lacking, mobility_estimate, shared_budget, size
from gfetlab.basics.arrays import Array
from gfetlab.basics.uncertain import error_of, relative_error
from gfetlab.models.cards import CHANNEL_MODELS
from gfetlab.results.estimate import Estimate, unknown
from gfetlab.results.status import Status
from gfetlab.setup.device import Device

from .agreement import CURRENT_MISFIT_LIMIT
from .curves import SIDES, Carriers, dirac_point
from .length_mobility import AlongTheGate, along_the_gate, disagreement, lines_through
from .mobility import LEAST_POINTS
from .model_range import overdrive_by, widest_sweep
from .parameters import if_determined
from .systematics import SCATTER, TRAPS, Budget
from .transconductance import by_voltage

# Lengths must span this ratio.
_LEAST_SPAN = 1.2
# Resistances are averaged over the outer part of the gate range that all devices share.
_OUTER = np.linspace(0.8, 1.0, 21)
# A side that reaches less than this part of the other's range is too near the Dirac point.
_LEAST_REACH = 0.25
# A sweep that reaches less than this part of the usual one's is left out, as if it were unfinished.
# Two sides that reach so nearly as far as each other are read at the same distance.
_NEARLY_AS_FAR = 0.6
_SMALL_RESISTANCE = 0.1
_AGREEING_SIGMAS = 4.0
_TWO_DEVICES = "two devices fix the line, and leave nothing to tell its error from"
_UNLIKE = "the devices differ in more than their length"


@dataclass(frozen=True)
class LengthFit:
    """Resistances are times the width, in ohm m, or in ohm where the widths are not known."""

    overdrive: float
    """The gate's distance from the Dirac point."""
    resistances: Array
    contact: Estimate
    """The source's and the drain's together."""
    slope: Estimate
    fitted: tuple[float, float]
    """Intercept and slope, however uncertain."""


@dataclass(frozen=True)
class TransferLength:
    names: list[str]
    lengths: Array
    widths: Array | None
    sides: dict[str, LengthFit]
    """The lines of "holes" and "electrons", as far as the sweeps reach them."""
    contact: Estimate
    """The intercept of a line through the mean of the sides' resistances."""
    along: AlongTheGate | None
    """None without the widths."""
    mobility: dict[Carriers, Estimate]
    disagreeing: dict[float, float]
    """By length, the mobility of the devices' own fits, if those disagree."""
    left_out: list[str]
    """The devices whose sweeps end too soon."""
    width_error: float
    length_error: float
    """Both are relative, and taken as common to the devices."""


@dataclass(frozen=True)
class LengthSample:
    """What the method needs of one device: a gate sweep through its Dirac point."""

    device: Device
    resistance: Array
    overdrive: Array
    """The gate's distance from the curve's minimum."""
    fitted: dict[str, tuple[float, Array]]
    """By model, the rms error of its fit and the gate's distance from neutrality by that fit."""
    capacitance: float | None
    """The gate's."""
    lacking: Estimate | None
    """Why no mobility can be had of it."""
    budget: Budget
    """The relative errors that its sizes, the gain and slow traps give any mobility."""
    mobility: Estimate
    """Of its own fit."""

    def against_overdrive(self, model: str | None) -> tuple[Array, Array]:
        """Return the overdrive in V, rising, and the resistance in ohm.

        Unequal contacts move a short channel's minimum off neutrality, so a fit places that better.
        """
        overdrive = self.fitted[model][1] if model else self.overdrive
        return by_voltage(overdrive, self.resistance)


def length_sample(analysis: DeviceAnalysis) -> LengthSample | None:
    """Keep what the method needs of a device that is ok, has a length and has a Dirac point."""
    if (index := _sweep(analysis)) is None:
        return None
    whole = analysis.curves[index]
    curve, fitted = whole.select(whole.biased), {}
    for name, each in analysis.fits.items():
        fit = each.by_curve[index]
        in_gate_volts = fit.card.capacitance / fit.card.gate_capacitance
        fitted[name] = each.rms_error, in_gate_volts * overdrive_by(fit, index, curve)
    return LengthSample(
        analysis.device,
        np.abs(curve.vds / curve.current),
        curve.vgs_effective - (dirac_point(whole.trap_corrected) or dirac_point(whole) or 0),
        fitted,
        size(analysis, "gate_capacitance").value,
        lacking(analysis),
        shared_budget(analysis).add(TRAPS, analysis.gate_scale_error),
        analysis.parameters.get("mobility", unknown("nothing was fitted")),
    )


def transfer_length(samples: Sequence[LengthSample]) -> TransferLength | None:
    """The contact and sheet resistances, from a straight line of R W against L.

    Returns
    -------
    For holes and for electrons, the intercept (source plus drain, in ohm m) and the slope (ohm per
    square) of a line fitted with relative weights, at 80 to 100 % of the largest overdrive that all
    sweeps reach. That is the same on both sides, unless one is far shorter.
    The errors come from the devices' scatter about the line, widened by Student's t.
    None unless the lengths differ by a fifth.

    Notes
    -----
    Each side's mobility is that of `along_the_gate`. It holds for devices that are alike in all but
    their size, at low Vds.
    """
    if not _span_lengths(samples):
        return None
    short = _end_too_soon(samples)
    left_out = [each.device.name for each, ends in zip(samples, short, strict=True) if ends]
    samples = [each for each, ends in zip(samples, short, strict=True) if not ends]
    lengths = np.array([each.device.length for each in samples], float)
    model = _common_model(samples)
    found = [(each.device, each.against_overdrive(model)) for each in samples]
    widths = np.array([device.width or np.nan for device, _ in found])
    known = bool(np.isfinite(widths).all())
    reach = {
        "holes": max(overdrive[0] for _, (overdrive, _) in found),
        "electrons": min(overdrive[-1] for _, (overdrive, _) in found),
    }
    nearer, further = sorted(map(abs, reach.values()))
    if nearer > _NEARLY_AS_FAR * further:
        reach = {"holes": -nearer, "electrons": nearer}
    sides, name = {}, "contact_resistance_width" if known else "contact_resistance"
    for side, end in reach.items():
        if abs(end) >= _LEAST_REACH * max(map(abs, reach.values())):
            ohms = np.array([np.interp(end * _OUTER, *curve).mean() for _, curve in found])
            sides[side] = _line(
                end * _OUTER.mean(), lengths, ohms * widths if known else ohms, name
            )
    mean = _line(0.0, lengths, np.mean([line.resistances for line in sides.values()], axis=0), name)
    names = [device.name for device, _ in found]
    along = None
    if known:
        curves = [(x, ohms * width) for (_, (x, ohms)), width in zip(found, widths, strict=True)]
        along = along_the_gate(lengths, curves, _common_capacitance(samples))
    mobility = {side: _mobility(samples, along, side) for side in SIDES if side in sides}
    for side in (each for each in mobility if sides[each].slope.reason == _UNLIKE):
        mobility[side] = unknown(_UNLIKE)
    return TransferLength(
        names,
        lengths,
        widths if known else None,
        sides,
        mean.contact,
        along,
        mobility,
        _disagreeing(samples),
        left_out,
        float(np.mean([relative_error(each.device.width) for each in samples])),
        float(np.mean([relative_error(each.device.length) for each in samples])),
    )


def _span_lengths(samples: Sequence[LengthSample]) -> bool:
    lengths = [each.device.length or 0.0 for each in samples]
    return bool(lengths) and max(lengths) >= _LEAST_SPAN * min(lengths)


def _end_too_soon(samples: Sequence[LengthSample]) -> list[bool]:
    """Mark the sweeps that would hold the others near the Dirac point, if three others remain."""
    reach = np.array([(-each.overdrive.min(), each.overdrive.max()) for each in samples])
    short = np.any(reach < _NEARLY_AS_FAR * np.median(reach, axis=0), axis=1)
    others = [each for each, ends in zip(samples, short, strict=True) if not ends]
    return list(short & (len(others) >= 3 and _span_lengths(others)))


def _surest_capacitance(samples: Sequence[LengthSample]) -> LengthSample | None:
    """Where the devices' capacitances differ, as measured ones do, find the best known."""
    stated = [each for each in samples if each.device.gate_capacitance]
    if len({each.device.gate_capacitance for each in stated}) < 2:
        return None
    return min(stated, key=lambda each: relative_error(each.device.gate_capacitance))


def _common_capacitance(samples: Sequence[LengthSample]) -> float | None:
    """Return the gate's capacitance, if all have one and they agree within their errors."""
    if any(each.capacitance is None for each in samples):
        return None
    if (surest := _surest_capacitance(samples)) is None:
        return float(np.median([each.capacitance or 0.0 for each in samples]))
    best = surest.device.gate_capacitance or 0.0
    for own in filter(None, (each.device.gate_capacitance for each in samples)):
        if abs(own - best) > _AGREEING_SIGMAS * np.hypot(error_of(own), error_of(best)):
            return None
    return float(best)


def _mobility(
    samples: Sequence[LengthSample], along: AlongTheGate | None, side: Carriers
) -> Estimate:
    """What the sizes, the gain and slow traps leave unsure is taken as common to the devices."""
    if missing := next((each.lacking for each in samples if each.lacking), None):
        return missing
    if along is None:
        return unknown(f"it needs sweeps that share {LEAST_POINTS} points")
    if along.sheet is None:
        return unknown(_UNLIKE)
    if side not in along.sheet.sides:
        return unknown(TOO_NEAR)
    value, error = along.sheet.sides[side]
    sources = [surest] if (surest := _surest_capacitance(samples)) else samples
    causes = dict.fromkeys(cause for each in sources for cause in each.budget)
    budget = Budget({c: float(np.mean([s.budget.get(c, 0.0) for s in sources])) for c in causes})
    if np.isnan(along.scatter[side]):
        return Estimate(value, None, _TWO_DEVICES)
    budget.add(SCATTER, error).add("the devices' scatter", along.scatter[side])
    return mobility_estimate(value, budget)


def _disagreeing(samples: Sequence[LengthSample]) -> dict[float, float]:
    """An error that the devices share, as of a given capacitance, cannot make them differ."""
    rows = []
    for each in samples:
        if (value := each.mobility.value) is not None:
            shared = sum(error**2 for _, error in each.mobility.shared)
            own = np.sqrt(max((each.mobility.error or 0.0) ** 2 - shared, 0.0))
            rows.append((each.device.length, value, own))
    return disagreement(*np.array(rows, float).T) if rows else {}


def _sweep(analysis: DeviceAnalysis) -> int | None:
    """Choose the widest sweep through the Dirac point, at the lowest Vds, and up before down."""
    if analysis.status != Status.OK or analysis.device.length is None:
        return None
    passing = [
        index
        for index, curve in enumerate(analysis.curves)
        if curve.resistance_known and dirac_point(curve) is not None
    ]
    return widest_sweep(analysis.curves, passing)


def _common_model(samples: Sequence[LengthSample]) -> str | None:
    """Name the model whose worst fit among these devices is closest, if that is close enough."""
    worst = {
        name: max(each.fitted[name][0] if name in each.fitted else np.inf for each in samples)
        for name in CHANNEL_MODELS
    }
    best = min(worst, key=worst.__getitem__)
    return best if worst[best] <= CURRENT_MISFIT_LIMIT else None


def _line(overdrive: float, lengths: Array, resistances: Array, name: str) -> LengthFit:
    """Fit resistance against length. `name` is that of the parameter which the intercept gives."""
    line = lines_through(lengths, resistances[:, None])
    intercept, slope = float(line.intercept[0]), float(line.slope[0])
    if lengths.size < 3:
        contact, sheet = (
            Estimate(intercept, None, _TWO_DEVICES),
            Estimate(slope, None, _TWO_DEVICES),
        )
    else:
        small = _SMALL_RESISTANCE * resistances.min()
        contact = if_determined(name, intercept, line.intercept_error[0], small)
        sheet = if_determined("sheet_resistance", slope, line.slope_error[0])
    if slope <= 0 or intercept < -2 * (contact.error or 0.0):
        contact = sheet = unknown(_UNLIKE)
    return LengthFit(float(overdrive), resistances, contact, sheet, (intercept, slope))
