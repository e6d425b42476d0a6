"""What `check` tries of a source: all that a run will ask of it, at 0 V or a few millivolts."""

from gfetlab.basics.quantities import format_quantity
from gfetlab.errors import InstrumentError
from gfetlab.roles import HasInterlock
from gfetlab.setup.voltage_limits import narrowed

from .output import Output
from .remote_sense import SenseWatch

HIGHEST_LEVEL = 0.1
"""In V. A check knows no device, and so none of its limits."""
_INTERLOCK_VOLTS = 42.0
# A line settles for so many time constants of its filter.
_SETTLING = 7
# A round level would hide a source that rounds.
_UNROUND = 12 / 13


def _never() -> bool:
    return False


def rehearse_source(output: Output, level: float, for_noise: bool) -> str:
    """Try a source within `level` of 0 V. Returns a sentence on what it gave, if it has moved.

    With `for_noise`, also try the fixed range of a noise step. The caller switches it off.
    """
    source, settings = output.source, output.settings
    output.limits = narrowed(settings.limits, (-level, level))
    output.switch_off()
    if settings.four_wire:
        # The output stays off, since with open sense leads even 0 V would run to the rail.
        output.configure(four_wire=True)
    if for_noise and output.terminal != "drain":
        output.configure(hold_range=True)
    if settings.four_wire and level:
        SenseWatch(output).switch_on(_never)
    else:
        output.switch_on()
    needs_interlock = settings.highest_output > _INTERLOCK_VOLTS
    if needs_interlock and isinstance(source, HasInterlock) and not source.interlock_is_closed():
        raise InstrumentError(
            f"Its interlock is open, so it gives only about {_INTERLOCK_VOLTS:g} V of the "
            f"{settings.highest_output:g} V that its limits allow."
        )
    output.offset()
    if settings.reads_current:
        output.read()
        output.start_reading()
        output.read()
    return " ".join(_try_level(output, _UNROUND * limit) for limit in output.limits if limit)


def _try_level(output: Output, level: float) -> str:
    output.ramp(level, _never)
    output.verify()
    volts = format_quantity(level, "V", 3)
    if not output.settings.reads_current:
        return f"It holds {volts}."
    output.clock.sleep(_SETTLING * output.lag)
    reading = output.read()
    current = "its limit" if reading.compliance else format_quantity(reading.current, "A", 3)
    return f"At {volts} its current is {current}."
