"""Whether an instrument that is silent would answer with another terminator or baud rate."""

from contextlib import closing, suppress
from itertools import product

from gfetlab.errors import InputError, InstrumentError
from gfetlab.setup.declaration import Connection, ending_name

from .declarations.family import InstrumentFamily
from .links import VisaLink

_BAUD_RATES = (9600, 19200, 38400, 57600, 115200, 4800, 2400)
# What it takes, and the last character of what it sends.
_ENDINGS = (("\n", "\n"), ("\r", "\r"), ("\r", "\n"), ("\r\n", "\n"), ("\n", "\r"))
_PATIENCE = 0.25


def _answers(table: InstrumentFamily) -> bool:
    with closing(VisaLink(table)) as link, suppress(InstrumentError, InputError):
        with link.exchange(table.driver):
            # An empty line first ends what an earlier try has left unfinished.
            link.write("")
            link.write(link.who)
            table.recognise(link.read())
        return True
    return False


def link_that_answers(table: Connection) -> str | None:
    """It only ever asks for the instrument's name, and at the bench file's address."""
    if not isinstance(table, InstrumentFamily) or not (table.is_serial or table.is_socket):
        return None
    rates = dict.fromkeys([table.baud_rate or 9600, *_BAUD_RATES]) if table.is_serial else [None]
    for rate, (written, read) in product(rates, _ENDINGS):
        keys = {"baud_rate": rate, "write_termination": written, "read_termination": read}
        try:
            if not _answers(table.model_copy(update=keys | {"timeout": _PATIENCE})):
                continue
        except InstrumentError:
            return None
        stated = table.baud_rate or (rate and 9600), table.write_termination, table.read_termination
        if (rate, written, read) == (stated[0], stated[1] or "\n", stated[2] or "\n"):
            return None
        baud = f"baud_rate = {rate}, " if rate else ""
        return (
            f'It does answer with {baud}write_termination = "{ending_name(written)}" and '
            f'read_termination = "{ending_name(read)}": write that in the bench file.'
        )
    return "No other usual terminator or baud rate is answered." if table.is_serial else None
