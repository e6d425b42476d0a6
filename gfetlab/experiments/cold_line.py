"""The gate resistance and the contacts, from S-parameters at Vds = 0."""

import numpy as np

from gfetlab.analysis.current.parameters import if_determined
from gfetlab.analysis.rf.cold_line import ColdLine, fit_cold_line
from gfetlab.analysis.rf.joint_fit import (
    MISFIT_LIMIT,
)
from gfetlab.analysis.rf.solver import Values
from gfetlab.blocks import Rows
from gfetlab.dataset import Dataset
from gfetlab.results.estimate import Estimate, unknown
from gfetlab.results.formatting import parameters_json
from gfetlab.results.parameters import (
    CONTACT_RESISTANCE,
    GATE_RESISTANCE,
    OHMS,
)
from gfetlab.results.quantity import Quantity
from gfetlab.results.status import DEAD, ResultWarning

from .experiment import DeviceResult, Experiment, Result
from .sparameters import BiasedSweeps

COLD_CONTACTS = Quantity("cold_contact_resistance", "Contacts at Vds = 0, total", "ohm", OHMS)
_COLD_SIDES = tuple(
    Quantity(f"cold_{key}_contact_resistance", f"At Vds = 0, {key} side", "ohm", OHMS, minor=True)
    for key in ("hole", "electron")
)

DISAGREE = "DC and RF"
# Two values disagree if they lie this many errors apart, and also by more than this share.
_APART, _NOTABLE = 3.0, 0.03


def differ(one: Estimate, other: Estimate) -> bool:
    if one.value is None or other.value is None:
        return False
    error = np.hypot(one.error or 0.0, other.error or 0.0)
    return bool(abs(one.value - other.value) > max(_APART * error, _NOTABLE * abs(one.value)))


def _cold_values(line: ColdLine) -> dict[Quantity, Estimate]:
    solution = line.solution

    def estimate(name: str, key: str, side: slice = slice(None)) -> Estimate:
        def mean(values: Values) -> float:
            return float(np.mean(np.atleast_1d(values[key])[side]))

        return if_determined(name, mean(solution.values), solution.error(mean), small=1.0)

    values = {
        GATE_RESISTANCE: estimate(GATE_RESISTANCE.key, "gate_resistance"),
        COLD_CONTACTS: estimate(CONTACT_RESISTANCE.key, "contacts"),
    }
    if line.neutral is not None:
        for side, quantity in enumerate(_COLD_SIDES):
            values[quantity] = estimate(CONTACT_RESISTANCE.key, "contacts", slice(side, side + 1))
    if line.misfit > MISFIT_LIMIT:
        why = f"the channel is not a uniform line: that misses S by {line.misfit:.2g} rms"
        return dict.fromkeys(values, unknown(why))
    return values


def _analyse(data: Dataset, earlier: DeviceResult) -> Result | None:
    found = earlier.finding(BiasedSweeps)
    if found is None or data.status in DEAD or (line := fit_cold_line(found.sweeps)) is None:
        return None
    values, of_currents = _cold_values(line), earlier.value(CONTACT_RESISTANCE.key)
    texts = [CONTACT_RESISTANCE.text(each) for each in (values[COLD_CONTACTS], of_currents)]
    source = "as given" if of_currents.given else "from the currents alone"
    beside = [(f"Contacts, {source}", texts[1])] if of_currents.value is not None else []
    warnings = []
    if differ(values[COLD_CONTACTS], of_currents):
        text = (
            f"The contacts are {texts[0]} at Vds = 0, and {texts[1]} {source}. At DC, the leads "
            "and a mobility that falls with the gate voltage count as contact too, and contacts "
            "that follow the gate count as channel."
        )
        warnings.append(ResultWarning(DISAGREE, text))
    section = {
        "gate_voltages": line.vgs.tolist(),
        "misfit": line.misfit,
        "parameters": parameters_json({quantity.key: each for quantity, each in values.items()}),
        "dc_contact_resistance": of_currents.json(),
    }
    return Result(
        title="The channel as a line, at Vds = 0",
        introduction=f"From {line.vgs.size} of the sweeps, without a model of the graphene.",
        values=values,
        blocks=[Rows((), beside)],
        warnings=warnings,
        json={"rf": {"cold_line": section}},
        findings=[line.parasitics(found.sweeps)] if values[COLD_CONTACTS].value is not None else [],
    )


COLD_LINE = Experiment("cold line", _analyse)
