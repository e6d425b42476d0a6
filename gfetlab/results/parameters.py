"""The quantities that are keys of a card. Any other is declared in its experiment's file."""

from collections.abc import Mapping
from dataclasses import replace

from .estimate import Estimate
from .quantity import Need, Quantity

MILLIVOLTS, MICRONS, OHMS = ("mV", 1e3), ("µm", 1e6), ("Ω", 1.0)
_PER_AREA = ("µF/cm²", 100.0)
_OF_THE_CHARGE = frozenset({Need.CAPACITANCE})
_OF_THE_SHEET = frozenset({Need.WIDTH, Need.LENGTH, Need.CAPACITANCE})
_OF_THE_RESISTANCE = frozenset({Need.DRAIN_VOLTAGE})


def _with_sides(mean: Quantity, holes: str, electrons: str) -> list[Quantity]:
    """The mean over both kinds of carrier, and that of each under these labels."""
    side = replace(mean, headline=False, part_of=mean.key)
    return [
        mean,
        replace(side, key=f"hole_{mean.key}", label=holes),
        replace(side, key=f"electron_{mean.key}", label=electrons),
    ]


def _intrinsic(apparent: Quantity) -> Quantity:
    return replace(
        apparent,
        key=f"{apparent.key}_intrinsic",
        label=f"{apparent.label}, intrinsic",
        part_of=apparent.part_of and f"{apparent.part_of}_intrinsic",
        minor=True,
    )


MOBILITY = Quantity(
    "mobility",
    "Mobility",
    "m^2/V/s",
    ("cm²/V/s", 1e4),
    _OF_THE_SHEET | _OF_THE_RESISTANCE,
    headline=True,
)
CONTACT_RESISTANCE = Quantity(
    "contact_resistance",
    "Contact resistance, total",
    "ohm",
    OHMS,
    _OF_THE_RESISTANCE,
    headline=True,
)
TRAP_DENSITY = Quantity(
    "trap_density",
    "Trap density N_T",
    "1/eV/m^3",
    ("eV⁻¹ cm⁻³", 1e-6),
    _OF_THE_SHEET,
    headline=True,
)
HOOGE = Quantity("hooge", "Hooge parameter", needs=_OF_THE_SHEET, headline=True)
CONTACT_TIMES_WIDTH = Quantity(
    "contact_resistance_width", "Contact resistance × width", "ohm m", ("Ω µm", 1e6)
)
SHEET_RESISTANCE = Quantity("sheet_resistance", "Sheet resistance", "ohm", ("Ω/sq", 1.0))
GATE_RESISTANCE = Quantity("gate_resistance", "Gate resistance", "ohm", OHMS, headline=True)
Q = Quantity("q", "Q", headline=True)

_CURRENT = [
    *_with_sides(MOBILITY, "Mobility, holes", "Mobility, electrons"),
    Quantity("residual_density", "Residual density", "1/m^2", ("cm⁻²", 1e-4), _OF_THE_CHARGE),
    Quantity("puddle_energy", "Puddle energy", "eV", ("meV", 1e3), _OF_THE_CHARGE),
    Quantity("sharpness", "Sharpness of the minimum"),
    *_with_sides(CONTACT_RESISTANCE, "Contacts, hole side", "Contacts, electron side"),
    CONTACT_TIMES_WIDTH,
    SHEET_RESISTANCE,
    Quantity(
        "mobility_rolloff",
        "Mobility roll-off m",
        "V^2",
        ("V²", 1.0),
        _OF_THE_SHEET | _OF_THE_RESISTANCE,
    ),
    Quantity(
        "saturation_velocity",
        "Saturation velocity",
        "m/s",
        ("cm/s", 100.0),
        _OF_THE_SHEET | _OF_THE_RESISTANCE,
    ),
    Quantity("flat_band", "Flat-band voltage", "V", MILLIVOLTS, minor=True),
    GATE_RESISTANCE,
    Quantity("overlap_capacitance", "Overlap capacitance", "F", ("fF", 1e15), minor=True),
]
_RESONATOR = [
    Quantity("mass_ratio", "Mass ratio m/m₀", headline=True),
    Quantity("mass", "Mass", "kg", ("fg", 1e18), headline=True),
    Quantity("strain", "Strain"),
    Q,
    Quantity("flicker_amplitude", "1/f amplitude f S/I² at RF"),
    Quantity("gap", "Gap", "m", ("nm", 1e9)),
    Quantity("diameter", "Diameter", "m", MICRONS),
    Quantity("pad_capacitance", "Pad capacitance", "F", ("fF", 1e15)),
]
_NOISE = [
    *_with_sides(TRAP_DENSITY, "N_T, holes", "N_T, electrons"),
    *_with_sides(HOOGE, "Hooge, holes", "Hooge, electrons"),
    Quantity("contact_noise", "Contact noise", "ohm^2", ("Ω²", 1.0), _OF_THE_RESISTANCE),
]
_SIZES = [
    Quantity("gate_capacitance", "Gate capacitance", "F/m^2", _PER_AREA, _OF_THE_RESISTANCE),
    Quantity(
        "back_gate_capacitance",
        "Back-gate capacitance",
        "F/m^2",
        _PER_AREA,
        _OF_THE_CHARGE | _OF_THE_RESISTANCE,
    ),
    Quantity("width", "Width", "m", MICRONS),
    Quantity("length", "Length", "m", MICRONS),
]
PARAMETERS = {
    each.key: each for each in (*_CURRENT, *_RESONATOR, *_NOISE, *map(_intrinsic, _NOISE), *_SIZES)
}
"""In the order in which they are shown."""


def parameter(key: str, unit: str = "") -> Quantity:
    """A key that is not declared above is shown by its name and in `unit`, and never dropped."""
    return PARAMETERS.get(key) or Quantity(key, key.replace("_", " ").capitalize(), unit)


def as_values(parameters: Mapping[str, Estimate]) -> dict[Quantity, Estimate]:
    """A fit's estimates by their quantities, in the order in which they are shown."""
    keys = dict.fromkeys([*(key for key in PARAMETERS if key in parameters), *parameters])
    return {parameter(key): parameters[key] for key in keys}
