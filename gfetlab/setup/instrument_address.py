"""How to reach an instrument: the keys that the roles of a bench file share."""

import re
from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from gfetlab.basics.schema import Seconds, Table


def _host_and_port(text: str) -> str:
    if not re.fullmatch(r"[\w.-]+:\d{1,5}", text):
        raise ValueError('expected "host:port"')
    return text


def _plain_address(text: str) -> str:
    if not re.fullmatch(r"[!-~]{1,200}", text):
        raise ValueError('expected one word of ASCII, such as "GPIB0::24::INSTR" or "Dev1"')
    return text


class Connection(Table):
    """A simulated bench needs no address."""

    address: Annotated[str, AfterValidator(_plain_address)] | None = None
    visa_library: Literal["@py", "@ivi"] | None = None
    server: Annotated[str, AfterValidator(_host_and_port)] | None = None
    """An NI gRPC server, in place of the local DAQmx driver."""
    timeout: Annotated[Seconds, Field(gt=0)] = 5.0
