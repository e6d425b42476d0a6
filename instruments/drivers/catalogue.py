"""The drivers by name, and whether a bench file asks of them only what they can do."""

import re
from importlib import import_module
from typing import Any

from pyvisa import rname

from gfetlab.errors import InputError, suggest
from gfetlab.roles import Capabilities
from gfetlab.setup import ni6363
from gfetlab.setup.bench import UNPROTECTED, Bench, Digitizer, Source, Sr570
from gfetlab.setup.instrument_address import Connection
from gfetlab.setup.preamplifiers import SR570_CORNERS, SR570_HIGH_PASS_CORNERS, SR570_SENSITIVITIES

from .b2200 import B2200Matrix
from .e4440a import E4440aDriver
from .keithley import Keithley2400Source, Keithley2450Source, Keithley2600Source
from .n5230a import N5230aDriver
from .ni_daq import DaqInputs, DaqOutput
from .preamplifiers import Sr570Preamplifier, TwoPathConverter
from .velox import VeloxProber

SOURCES: dict[str, Any] = {
    "keithley2400": Keithley2400Source,
    "keithley2450": Keithley2450Source,
    "keithley2600": Keithley2600Source,
    "ni-daq": DaqOutput,
}
# For the other roles.
DRIVERS: dict[str, dict[str, Any]] = {
    "preamplifier": {"two-path": TwoPathConverter, "sr570": Sr570Preamplifier},
    "digitizer": {"ni-daq": DaqInputs},
    "prober": {"velox": VeloxProber},
    "matrix": {"b2200": B2200Matrix},
    "network_analyzer": {"n5230a": N5230aDriver},
    "spectrum_analyzer": {"e4440a": E4440aDriver},
}


def source_class(driver: str) -> Any:
    """A built-in driver, or a lab's own "package.module:Class"."""
    if driver in SOURCES:
        return SOURCES[driver]
    if not re.fullmatch(r"\w[\w.]*:\w+", driver):
        raise InputError(f"driver: unknown driver '{driver}'. {suggest(driver, SOURCES)}")
    module, name = driver.split(":")
    try:
        found = getattr(import_module(module), name)
    except (ImportError, AttributeError) as error:
        raise InputError(f"driver: cannot load '{driver}': {error}.") from error
    if not isinstance(getattr(found, "capabilities", None), Capabilities):
        raise InputError(f"driver: '{driver}' is no voltage source: it declares no capabilities.")
    return found


def check_bench(bench: Bench, name: str) -> None:
    """Refuse what a driver cannot do, without connecting to anything."""
    claimed: dict[tuple[str, str], str] = {}
    for role, settings in bench.connections.items():
        try:
            if isinstance(settings, Source):
                _check_source(settings)
            elif isinstance(settings, Digitizer):
                _check_inputs(settings)
            elif isinstance(settings, Sr570):
                _check_sr570(settings)
            if settings.address is None and not bench.starts_simulator:
                raise InputError("address: this key is required.")
            if settings.address is not None:
                _check_address(settings)
                output = (instrument_key(settings), _output_name(settings))
                if claimed.setdefault(output, role) != role:
                    raise InputError(f"address: [{claimed[output]}] already uses this output.")
        except InputError as error:
            raise InputError(f"{name}: {role}.{error}") from error


def instrument_key(settings: Connection) -> str:
    """One text for one instrument, however its address is spelt."""
    address = str(settings.address)
    if _is_daq(settings):
        return f"{settings.server or ''}/{address.partition('/')[0]}".lower()
    try:
        return rname.to_canonical_name(address).lower()
    except ValueError:
        return address.lower()


def _is_daq(settings: Connection) -> bool:
    return getattr(settings, "driver", None) == "ni-daq"


def _output_name(settings: Connection) -> str:
    if _is_daq(settings):
        return str(settings.address).partition("/")[2]
    return getattr(settings, "channel", None) or "a"


def _check_address(settings: Connection) -> None:
    if not _is_daq(settings):
        if settings.server is not None:
            raise InputError("server: only an ni-daq has a server.")
        return
    outputs = ni6363.OUTPUTS if isinstance(settings, Source) else {""}
    if not re.match(r"[\w-]+(/|$)", str(settings.address)) or _output_name(settings) not in outputs:
        example = "Dev1/ao0 to Dev1/ao3" if isinstance(settings, Source) else "Dev1"
        raise InputError(f"address: '{settings.address}' is not like {example}.")


def _check_source(source: Source) -> None:
    can = source_class(source.driver).capabilities
    if max(map(abs, source.limits)) > can.highest_voltage:
        raise InputError(f"limits: a {source.driver} gives at most {can.highest_voltage:g} V.")
    if can.current_limits is None:
        if source.current_limit != UNPROTECTED:
            raise InputError(
                f"current_limit: a {source.driver} output cannot limit its current. "
                f'Write current_limit = "{UNPROTECTED}" to accept that.'
            )
    elif isinstance(source.current_limit, str) or not (
        can.current_limits[0] <= source.current_limit <= can.current_limits[1]
    ):
        low, high = can.current_limits
        raise InputError(f"current_limit: a {source.driver} needs one from {low:g} to {high:g} A.")
    if source.leakage_limit is not None and not can.reads_current:
        raise InputError(
            f"leakage_limit: a {source.driver} output cannot read its current. Remove the key."
        )
    if source.channel is not None and source.driver in SOURCES.keys() - {"keithley2600"}:
        raise InputError(f"channel: a {source.driver} has no channels to choose from.")


def _check_inputs(digitizer: Digitizer) -> None:
    differential = digitizer.wiring == "differential"
    allowed = ni6363.DIFFERENTIAL_INPUTS if differential else ni6363.SINGLE_ENDED_INPUTS
    used = [name for pair in digitizer.channels for name in {pair.dc, pair.ac}]
    for name in used:
        if name not in allowed:
            inputs = "ai0 to ai7 and ai16 to ai23" if differential else "ai0 to ai31"
            raise InputError(f"channels: no {name}; the {digitizer.wiring} inputs are {inputs}.")
        if used.count(name) > 1:
            raise InputError(f"channels: {name} is listed twice.")


def _check_sr570(settings: Sr570) -> None:
    for key, unit, choices in (
        ("sensitivity", "A/V", SR570_SENSITIVITIES),
        ("high_pass", "Hz", SR570_HIGH_PASS_CORNERS),
        ("low_pass", "Hz", SR570_CORNERS),
    ):
        value = getattr(settings, key)
        if value not in choices:
            nearest = min(choices, key=lambda choice: max(choice / value, value / choice))
            raise InputError(
                f"{key}: the SR570 has no {value:g} {unit}; the nearest is {nearest:g} {unit}."
            )
