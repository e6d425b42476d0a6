"""What real graphene has and the cards lack. A joint fit is tried again with it, for its errors.

At DC, a short-range resistivity is the same as a contact, and a contact that follows the gate is
the same as channel. A card therefore fits such a device closely, and with wrong values. Only the
S-parameters say where along the device a resistance lies, and they say it far less precisely.
"""

from collections.abc import Collection
from dataclasses import replace
from functools import cache
from typing import cast

import numpy as np

from gfetlab.basics.arrays import Array
from gfetlab.models.channel import ChannelCard, Local
from gfetlab.models.charges import gate_share
from gfetlab.models.quadrature import FINE, Accuracy

from .parasitics import Contacts
from .solver import Unknown, Values

# Parts of the contacts fade with the carrier density to these powers.
_FADING = {"fading_slowly": 0.5, "fading": 1.0, "fading_quickly": 2.0}
_STEP = 1e-4
"""Of the overdrive, in V."""


def other_physics(card: ChannelCard, free: Collection[str], ohms: float) -> dict[str, Unknown]:
    """List its unknowns. Each is expected to be within `ohms`, the device's least resistance."""
    found = {key: Unknown.near_zero(ohms) for key in (*_FADING, "junction")}
    # A roll-off of the mobility is a short-range resistivity by another name.
    if "mobility_rolloff" not in free:
        per_square = ohms * card.width / card.length
        found["short_range"] = Unknown(0.0, per_square, (0, np.inf), known="roughly")
    return found


class _WithShortRange(ChannelCard):
    """It goes before a model's own class."""

    short_range: float = 0.0
    """A resistivity in series with the sheet's, in ohm per square."""

    def local(self, vc: Array) -> Local:
        own = super().local(vc)  # type: ignore[safe-super]
        sheet = own.sheet_conductance
        return replace(own, sheet_conductance=sheet / (1 + self.short_range * sheet))

    def mean_conductance(self, one: Array, other: Array, accuracy: Accuracy = FINE) -> Array:
        """By quadrature, since a model's closed form knows no short-range resistivity."""
        return ChannelCard.mean_conductance(self, one, other, accuracy)


@cache
def _widened(kind: type[ChannelCard]) -> type[ChannelCard]:
    return cast(type[ChannelCard], type(kind.__name__, (_WithShortRange, kind), {}))


def with_short_range(card: ChannelCard, values: Values) -> ChannelCard:
    """Give the card the short-range resistivity among a fit's values, if there is one."""
    if "short_range" not in values:
        return card
    return _widened(type(card)).unchecked(**vars(card), short_range=values["short_range"])


def following(card: ChannelCard, values: Values, overdrive: Array) -> Array:
    """Return what a fit's values add to both contacts, in ohm, with this overdrive at each."""
    if "junction" not in values:
        return np.zeros_like(overdrive)
    vc = card.potential(np.stack([0 * overdrive, overdrive]))
    at_neutrality, charge = card.local(vc).charge
    parts = [values[key] * (at_neutrality / charge) ** power for key, power in _FADING.items()]
    return np.asarray(sum(parts) + values["junction"] * card.net_charge(vc[1]) / charge)


def following_contacts(
    card: ChannelCard, values: Values, overdrive: Array, vds: Array, current: Array
) -> Contacts:
    """Return those additions at a bias. The source's follows Vgs, and the drain's follows Vgd."""
    if "junction" not in values:
        return Contacts()
    ends = np.stack([overdrive, overdrive - vds])
    both = following(card, values, np.add.outer([0, -_STEP, _STEP], ends))
    return Contacts.following(both, _STEP, current, gate_share(card))
