"""What a user may say about an analysis. Each option is declared here, and nowhere else.

The flags of the commands, the keywords of their functions and the window's form are made from it.
"""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from gfetlab.basics.schema import Band, Hertz, Kelvin, Table, Unit, Volts
from gfetlab.errors import InputError

from .device import HELD_KEYS, GivenCapacitance, GivenLength, GivenResistance, LeadCapacitance

Form = Literal["quantity", "quantities", "text", "words", "repeated", "pair", "path", "switch"]
LACKING, METHOD, IN_TIME = "What the data lacks", "How to analyse", "Against time"


@dataclass(frozen=True)
class Usage:
    """How an option is offered."""

    label: str
    help: str
    form: Form
    group: str
    unit: str = ""
    placeholder: str = "VALUE"
    for_runs: bool = False
    """Whether it applies to a run folder too."""
    usual: bool = False
    """The window shows it without being unfolded."""


def _not_zero(value: float) -> float:
    if value == 0:
        raise ValueError("it must not be zero")
    return value


def _as_list(value: object) -> object:
    if isinstance(value, str):
        return [part for part in value.split(",") if part.strip()]
    return value if isinstance(value, list | tuple) else [value]


def _as_words(value: object) -> object:
    parts = _as_list(value)
    return [str(part).strip() for part in parts] if isinstance(parts, list | tuple) else parts


def _as_marks(value: object) -> object:
    marks = value if isinstance(value, list | tuple) else [value]
    return [", ".join(map(str, m)) if isinstance(m, list | tuple) else str(m) for m in marks]


def _of_a_device(label: str, help: str, unit: str, **more: Any) -> Usage:
    form = more.pop("form", "quantity")
    return Usage(label, help, form, LACKING, unit, for_runs=True, **more)


_NotZero = AfterValidator(_not_zero)
_Current = Annotated[float, Field(ge=-100, le=100), Unit("A"), _NotZero]
_Words = Annotated[tuple[str, ...], BeforeValidator(_as_words)]
_Sizes = Annotated[tuple[GivenLength, ...], BeforeValidator(_as_list)]
_Voltages = Annotated[tuple[Volts, ...], BeforeValidator(_as_list)]
_VDS = "The drain voltage, such as 50mV. For S-parameter files, one for all or one for each."
_VGS = "The gate voltage of each S-parameter file of one device, such as 0V,0.5V,1V."
_ONE_DEVICE = "The S-parameters are of one transistor at several biases, and so are any curves."
_COLUMNS = (
    "What the columns are, in order: vgs, vbs, vds, id, ig, r, g, t, v, f, psd, re, im, mag, phase "
    "or name. _ skips one, id:uA gives a unit, and id... repeats to the last."
)
_MODELS = "chemical-potential, two-carrier or dual-gate. By default the recipe's, or the best."


class Options(Table):
    """Each is the flag of the same name. Quantities are in SI units."""

    vds: Annotated[_Voltages, Usage("Vds", _VDS, "quantities", LACKING, "V", usual=True)] = ()
    vgs: Annotated[_Voltages, Usage("Vgs", _VGS, "quantities", LACKING, "V")] = ()
    columns: Annotated[
        str | None, Usage("Columns", _COLUMNS, "text", LACKING, placeholder="vgs,id", usual=True)
    ] = None
    width: Annotated[
        _Sizes,
        _of_a_device(
            "Width", "Such as 40um, or one for each device.", "m", form="quantities", usual=True
        ),
    ] = ()
    length: Annotated[
        _Sizes,
        _of_a_device(
            "Length", "Such as 23um, or 5um,10um,20um.", "m", form="quantities", usual=True
        ),
    ] = ()
    gate_capacitance: Annotated[
        GivenCapacitance | None,
        _of_a_device(
            "Gate capacitance",
            "Such as 1.9uF/cm2, or with its error, 1.9uF/cm2+-10%.",
            "F/m^2",
            usual=True,
        ),
    ] = None
    back_gate_capacitance: Annotated[
        GivenCapacitance | None,
        _of_a_device("Back-gate capacitance", "For a second gate.", "F/m^2"),
    ] = None
    contact_resistance: Annotated[
        GivenResistance | None,
        _of_a_device(
            "Contact resistance", "Of both contacts, such as 120ohm+-3ohm. It is then held.", "ohm"
        ),
    ] = None
    lead_capacitance: Annotated[
        LeadCapacitance | None,
        _of_a_device("Lead capacitance", "To take out of a measured one, such as 2pF.", "F"),
    ] = None
    temperature: Annotated[Kelvin | None, _of_a_device("Temperature", "300 K by default.", "K")] = (
        None
    )
    current: Annotated[
        _Current | None,
        Usage("Current", "The steady drain current, such as 15uA.", "quantity", LACKING, "A"),
    ] = None
    sample_rate: Annotated[
        Hertz | None, Usage("Sample rate", "Of a record without times.", "quantity", LACKING, "Hz")
    ] = None
    model: Annotated[
        str | None,
        Usage("Model", _MODELS, "text", METHOD, placeholder="NAME", for_runs=True, usual=True),
    ] = None
    band: Annotated[
        Band | None,
        Usage("Band", "The noise level's band.", "pair", METHOD, "Hz", "LOW HIGH", for_runs=True),
    ] = None
    open: Annotated[
        Path | None,
        Usage("Open", "The open dummy, for de-embedding.", "path", METHOD, placeholder="FILE.s2p"),
    ] = None
    short: Annotated[
        Path | None, Usage("Short", "The short dummy.", "path", METHOD, placeholder="FILE.s2p")
    ] = None
    gate_port: Annotated[
        Annotated[int, Field(ge=1, le=2)] | None,
        Usage(
            "Gate port", "1 or 2. By default the data tells.", "quantity", METHOD, placeholder="2"
        ),
    ] = None
    one_device: Annotated[bool, Usage("One device", _ONE_DEVICE, "switch", METHOD)] = False
    resonance: Annotated[
        bool, Usage("Resonance", "Fit a line's frequency and Q.", "switch", METHOD, usual=True)
    ] = False
    mark: Annotated[
        tuple[str, ...],
        BeforeValidator(_as_marks),
        Usage(
            "Mark",
            "An event, such as 10min,rinse or 20min,10nM. Repeat it.",
            "repeated",
            IN_TIME,
            placeholder="10min,rinse",
        ),
    ] = ()
    doses: Annotated[
        _Words,
        Usage(
            "Doses",
            "One for each file in a row, or _ for none.",
            "words",
            IN_TIME,
            placeholder="0,1nM,10nM",
        ),
    ] = ()
    control: Annotated[
        _Words,
        Usage(
            "Control",
            "Devices to subtract from the others.",
            "words",
            IN_TIME,
            placeholder="NAME,NAME",
        ),
    ] = ()
    in_a_row: Annotated[
        bool, Usage("In a row", "The files follow one another in time.", "switch", IN_TIME)
    ] = False

    @property
    def stated(self) -> dict[str, Any]:
        """Those that differ from their defaults."""
        return {
            key: value
            for key, field in type(self).model_fields.items()
            if (value := getattr(self, key)) != field.default
        }

    def for_device(self, index: int) -> dict[str, float]:
        """The keys of a [device] table that they give to the device at this place in a list."""
        keys = {key: value for key, value in self.stated.items() if key in DEVICE_OPTIONS}
        for key, value in keys.items():
            if isinstance(value, tuple):
                keys[key] = value[index if len(value) > 1 else 0]
        return keys


DEVICE_OPTIONS = (*HELD_KEYS, "lead_capacitance", "temperature")
AMENDABLE = (*DEVICE_OPTIONS, "model")
USAGES = {
    key: next(each for each in field.metadata if isinstance(each, Usage))
    for key, field in Options.model_fields.items()
}
RUN_OPTIONS = tuple(key for key, usage in USAGES.items() if usage.for_runs)


def flag_of(key: str) -> str:
    return "--" + key.replace("_", "-")


def check_sizes(options: Options, devices: int) -> None:
    for key, value in options.stated.items():
        if key in DEVICE_OPTIONS and isinstance(value, tuple) and len(value) not in (1, devices):
            raise InputError(
                f"{flag_of(key)} lists {len(value)} values for {devices} devices. Give one for "
                "all, or one for each in the order of the devices."
            )
