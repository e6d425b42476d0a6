"""One card, fitted to a transistor's currents and S-parameters together."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from gfetlab.analysis.current.agreement import CURRENT_MISFIT_LIMIT
from gfetlab.analysis.current.curves import Curve, plain_curve
from gfetlab.analysis.current.parameters import MODEL_CHOICE, widened
from gfetlab.analysis.current.systematics import offset_error
from gfetlab.analysis.device import DeviceAnalysis, with_unfitted_keys
from gfetlab.analysis.noise.fit import NAMES
from gfetlab.analysis.rf.joint_fit import (
    MISFIT_LIMIT,
    BenchErrors,
    JointFit,
    fit_jointly,
    is_ambipolar,
)
from gfetlab.analysis.rf.joint_parameters import joint_estimates, joint_parasitics, trapped_share
from gfetlab.basics import columns
from gfetlab.blocks import Block, Text
from gfetlab.charts.fitted import with_card
from gfetlab.dataset import Dataset
from gfetlab.models.cards import CHANNEL_MODELS, DEFAULT_MODEL
from gfetlab.models.channel import ChannelCard
from gfetlab.results.estimate import Estimate, unknown
from gfetlab.results.formatting import parameters_json
from gfetlab.results.parameters import (
    GATE_RESISTANCE,
    as_values,
    parameter,
)
from gfetlab.results.quantity import Quantity
from gfetlab.results.status import DEAD, ResultWarning, Status

from .cold_line import COLD_CONTACTS, DISAGREE, differ
from .experiment import DeviceResult, Experiment, Result
from .sparameters import BiasedSweeps

S_MISFIT = Quantity("s_misfit", "Rms misfit in S", from_zero=True, minor=True)
TRAPPED = Quantity("trapped_share", "Share of the gate lost at DC", shown=("%", 100.0), minor=True)

_TITLE = "One card for DC and RF"
_MAY_BE_STATED = ("gate_capacitance", "contact_resistance")
# A misfit of this many times the noise is the model's fault. Another model is then better if it
# lowers the misfit by this factor.
_AS_NOISE, _CLEARLY_BETTER = 5.0, 1.5
_MOVED_BY_OTHER_PHYSICS = ("mobility", "contact_resistance")


def _why_no_card(data: Dataset, found: BiasedSweeps, earlier: DeviceResult) -> str:
    device = data.device
    if data.status in DEAD or data.status == Status.NOT_GRAPHENE:
        return f"the device is {data.status}"
    if device.model is not None and not isinstance(device.model, ChannelCard):
        return "the device's card is not a transistor's"
    if not np.isfinite(found.sweeps.bias).all():
        return "it needs the biases, from --vgs and --vds"
    # On one side of its Dirac point, graphene is not told from another FET.
    ambipolar = earlier.value("flat_band").value is not None or is_ambipolar(found.sweeps)
    if not (ambipolar or device.model or data.options.model):
        return "no sweep passes a Dirac point. If it is graphene, name a --model"
    return "" if device.width and device.length else "it needs the width and length"


def _curves(data: Dataset, found: BiasedSweeps) -> dict[int, Curve]:
    """A run's S-parameters belong to its curves. Those of files may each state their current."""
    curves = dict(enumerate(data.curves))
    current = np.array([row[columns.ID] for row in found.rows], float)
    for group in set(found.groups.tolist()) - curves.keys():
        own = (found.groups == group) & ~found.sweeps.cold
        vgs, vds, vbs = found.sweeps.bias[own].T
        curves[group] = plain_curve("vgs", vgs, vds, current[own], vbs)
    return {number: curve for number, curve in curves.items() if curve.vds_known}


@dataclass(frozen=True)
class _Chosen:
    """The fit to report, with what the other fits have to say of it."""

    fit: JointFit
    other: JointFit | None
    """The same, with the physics that the cards lack."""
    parameters: dict[str, Estimate]
    remarks: tuple[Block, ...] = ()
    warnings: tuple[ResultWarning, ...] = ()


@dataclass(frozen=True)
class _Fitter:
    data: Dataset
    found: BiasedSweeps
    of_currents: DeviceAnalysis | None
    cold_contacts: Estimate

    def fit(
        self, model: str, held: Mapping[str, float] | None = None, beyond: JointFit | None = None
    ) -> JointFit | None:
        data, found, errors = self.data, self.found, BenchErrors()
        if data.bench is not None and self.of_currents is not None:
            errors = BenchErrors(self.of_currents.gain_error, offset_error(data.bench, "drain"))
        curves = _curves(data, found)
        return fit_jointly(
            found.sweeps, found.groups, curves, data.device, model, errors, held, beyond
        )

    def tried(self, fit: JointFit, held: Mapping[str, float] | None = None) -> _Chosen:
        """Give a fit the errors that allow for other physics."""
        other = self.fit(fit.card.model, held, fit) if fit.describes else None
        found = joint_estimates(fit, other)
        if other and not other.leaves_only_noise:
            # Neither is right, and the cold line needs no model of the graphene.
            cold = {"contact_resistance": self.cold_contacts}
            found = widened(found, [found, cold], MODEL_CHOICE, 1.0)
        return _Chosen(fit, other, found)

    def reaches_the_noise(self, fit: JointFit) -> bool:
        return bool(fit.rms_misfit < _AS_NOISE * np.sqrt(np.mean(self.found.sweeps.noise**2)))

    def best_model(self) -> _Chosen | None:
        """Choose the currents' model, or else the simplest that does about as well as any."""
        named = self.data.options.model or (self.of_currents and self.of_currents.model)
        first, *others = dict.fromkeys([named or DEFAULT_MODEL, *CHANNEL_MODELS])
        if (own := self.fit(first)) is None:
            return None
        best = own
        for model in others:
            other = None if self.reaches_the_noise(best) else self.fit(model)
            if other and _CLEARLY_BETTER * other.rms_misfit < best.rms_misfit:
                best = other
        if best is own or not named:
            return self.tried(best)
        chosen = self.tried(own)
        both = [chosen.parameters, joint_estimates(best)]
        remark = Text(f"--model {best.card.model} fits better, to {best.rms_misfit:.2g} rms in S.")
        parameters = widened(both[0], both, MODEL_CHOICE, 1.0)
        return replace(chosen, parameters=parameters, remarks=(remark,))

    def beside_the_stated(self, free: _Chosen) -> _Chosen:
        """A stated value that the fit contradicts is kept, if the model may be at fault instead."""
        given, errors = self.data.device.given(), self.data.device.given_errors()
        stated = {key: Estimate(given.get(key), errors.get(key)) for key in _MAY_BE_STATED}
        # By the fit's own errors, since those that allow for other physics would excuse anything.
        fitted = joint_estimates(free.fit)
        doubted = {key: given[key] for key in stated if differ(fitted[key], stated[key])}
        chosen, verdict = free, "The former is reported."
        held = None
        if doubted and not self.reaches_the_noise(free.fit):
            held = self.fit(free.fit.card.model, doubted)
        if held and held.describes:
            kept = self.tried(held, doubted)
            own = widened(kept.parameters, [kept.parameters, free.parameters], "the stated value")
            own |= {key: replace(stated[key], reason="given", given=True) for key in doubted}
            chosen = replace(kept, parameters=own, remarks=free.remarks)
            verdict = (
                f"The latter is kept, since the model is imperfect either way: it misses S by "
                f"{free.fit.rms_misfit:.2g} and by {held.rms_misfit:.2g} rms."
            )
        texts = (
            f"The S-parameters give a {key.replace('_', ' ')} of "
            f"{parameter(key).text(free.parameters[key])}, and {parameter(key).text(stated[key])} "
            f"was stated. {verdict}"
            for key in doubted
            if chosen is not free or differ(free.parameters[key], stated[key])
        )
        return replace(
            chosen, warnings=tuple(ResultWarning("stated value", each) for each in texts)
        )


def _misfit_warnings(fit: JointFit, of_currents: DeviceAnalysis | None) -> Iterator[ResultWarning]:
    alone = of_currents.model_fit.rms_error if of_currents and of_currents.model_fit else np.inf
    if fit.rms_misfit > MISFIT_LIMIT:
        text = (
            f"The {fit.card.model} model misses the S-parameters by {fit.rms_misfit:.2g} rms, so "
            "they give no card. Check the calibration, the dummies and the sizes."
        )
        yield ResultWarning("RF misfit", text)
    if fit.current_misfit > max(2 * alone, CURRENT_MISFIT_LIMIT):
        text = (
            f"One card misses the currents by {fit.current_misfit:.1%} once it must also fit the "
            f"S-parameters, and by {alone:.1%} without them."
        )
        yield ResultWarning(DISAGREE, text)


def _other_physics_warnings(chosen: _Chosen) -> Iterator[ResultWarning]:
    fit, other = chosen.fit, chosen.other
    if other is None or not other.leaves_only_noise:
        return
    own, others = joint_estimates(fit), joint_estimates(other)
    moved = [
        f"a {key.replace('_', ' ')} of {parameter(key).text(others[key])}"
        for key in _MOVED_BY_OTHER_PHYSICS
        if differ(own[key], others[key])
    ]
    if moved:
        text = (
            "Contacts that follow the gate and a mobility that falls with it give "
            f"{' and '.join(moved)}, and miss S by {other.rms_misfit:.2g} rms in place of "
            f"{fit.rms_misfit:.2g}. The card has neither, so its values are effective ones, and "
            "their errors hold the difference."
        )
        yield ResultWarning("other physics", text)


def _trap_warnings(trapped: Estimate) -> Iterator[ResultWarning]:
    if trapped.value is None or not differ(Estimate(1 - trapped.value, trapped.error), Estimate(1)):
        return
    how, cause = "less", "Traps that follow the bias and not the signal do this."
    if trapped.value < 0:
        how, cause = "more", "Ions in the dielectric can do this."
    text = (
        f"The gate acts {abs(trapped.value):.0%} {how} at DC than at RF. {cause} The card holds "
        "for a fast signal, and its transfer curve is off by that share."
    )
    yield ResultWarning(DISAGREE, text)


def _card(fit: JointFit, data: Dataset, of_currents: DeviceAnalysis | None) -> ChannelCard:
    """Complete the fitted card with the fitted noise, and then with the recipe's card."""
    card = fit.card
    if of_currents and of_currents.noise_fit and of_currents.parameters["mobility"].value:
        noise = of_currents.noise_fit.card
        card = card.replace(**{key: getattr(noise, key) for key in (*NAMES, "noise_parameters")})
    return with_unfitted_keys(card, data.device.model)


def _better(quantity: Quantity, own: Estimate, earlier: DeviceResult) -> bool:
    """Whether the joint fit's value is to replace what was known."""
    known = earlier.value(quantity.key)
    if known.value is None or own.value is None:
        return known.value is None
    if quantity.key == "flat_band":
        # That of the currents knows the gate's offset, and how far the device has drifted.
        return False
    return quantity != GATE_RESISTANCE or (own.error or 0.0) < (known.error or 0.0)


def _without_a_card(data: Dataset, earlier: DeviceResult, reason: str) -> Result:
    missing = {} if GATE_RESISTANCE in earlier.values else {GATE_RESISTANCE: unknown(reason)}
    said = Text(f"No card is fitted to the S-parameters: {reason}.", quiet=True)
    # Whoever looks at one file, and states nothing, has not asked for a card.
    unasked = len(data.networks) == 1 and not data.device.given()
    return Result(
        title=_TITLE,
        values=missing,
        unlisted=frozenset(missing),
        blocks=[] if unasked else [said],
        json={"rf": {"joint_fit": {"reason": reason}}},
    )


def _introduction(fit: JointFit, of_currents: DeviceAnalysis | None) -> str:
    currents = "the currents and " if np.isfinite(fit.current_misfit) else ""
    text = (
        f"The {fit.card.model} model, fitted to {currents}the S-parameters at {fit.used.sum()} of "
        f"{fit.used.size} biases."
    )
    if not fit.used.all():
        text += " The others are too near the Dirac point."
    if of_currents and of_currents.model_fit and fit.describes:
        text += " Its values replace those of the currents alone."
    return text


def _analyse(data: Dataset, earlier: DeviceResult) -> Result | None:
    if (found := earlier.finding(BiasedSweeps)) is None:
        return None
    if reason := _why_no_card(data, found, earlier):
        return _without_a_card(data, earlier, reason)
    of_currents = earlier.finding(DeviceAnalysis)
    fitter = _Fitter(data, found, of_currents, earlier.value(COLD_CONTACTS.key))
    if (free := fitter.best_model()) is None:
        return _without_a_card(data, earlier, "no fit could start")
    chosen = fitter.beside_the_stated(free)
    fit, parameters, trapped = chosen.fit, chosen.parameters, trapped_share(chosen.fit)

    own, blocks = as_values(parameters), list(chosen.remarks)
    values = {quantity: each for quantity, each in own.items() if _better(quantity, each, earlier)}
    untold = [q.label.lower() for q, each in own.items() if q not in values and each.value is None]
    if untold and fit.describes:
        blocks.append(Text(f"This fit cannot tell: {', '.join(untold)}.", quiet=True))
    section = {
        "model": fit.card.model,
        "parameters": parameters_json(parameters),
        "trapped_share": trapped.json(),
        "misfit": fit.rms_misfit,
        "current_misfit": fit.current_misfit,
        "biases_fitted": int(fit.used.sum()),
    }
    if (other := chosen.other) and other.leaves_only_noise:
        tried = parameters_json(joint_estimates(other))
        section["other_physics"] = {"parameters": tried, "misfit": other.rms_misfit}
    contacts, mobility = (parameters[key].value for key in ("contact_resistance", "mobility"))
    card = _card(fit, data, of_currents)
    return Result(
        title=_TITLE,
        introduction=_introduction(fit, of_currents),
        values=values | {TRAPPED: trapped, S_MISFIT: Estimate(fit.rms_misfit)},
        blocks=blocks,
        warnings=[
            *_misfit_warnings(fit, of_currents),
            *_trap_warnings(trapped),
            *_other_physics_warnings(chosen),
            *chosen.warnings,
        ],
        json={
            "model": fit.card.model,
            "parameters": parameters_json({q.key: each for q, each in values.items()}),
            "rf": {"joint_fit": section},
        },
        findings=[] if contacts is None else [joint_parasitics(fit, chosen.other, found.sweeps)],
        model=None if mobility is None else with_card(earlier.model, card, fitted=True),
    )


JOINT_FIT = Experiment("joint fit", _analyse)
