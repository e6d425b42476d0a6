"""A driver that takes several models, and tells them apart by what they call themselves."""

import re
from collections.abc import Mapping
from typing import Annotated, Any, ClassVar

from pydantic import BeforeValidator, Field

from gfetlab.errors import InputError
from gfetlab.setup.declaration import Connection

_Text = Annotated[str, Field(pattern=r"^[ -~]{1,80}$"), BeforeValidator(str)]


class InstrumentFamily(Connection):
    models: ClassVar[Mapping[str, Any]] = {}
    """What each can do, by its number. Without a `model`, a plan is checked against the first."""

    model: _Text | None = None
    identity: _Text | None = None
    """Text that the answer to *IDN? must hold. With it, an unknown one is driven as `model`."""

    @classmethod
    def named_in(cls, text: str) -> str | None:
        """The model whose number stands in the text: 2612 in "Model 2612B", but not in "26120"."""
        for number in sorted(cls.models, key=len, reverse=True):
            if re.search(rf"(?<![0-9]){re.escape(number)}(?!\d)", text, re.IGNORECASE):
                return number
        return None

    @property
    def number(self) -> str:
        """The key of `models` that this table stands for."""
        return self.named_in(self.model or "") or next(iter(self.models))

    def check(self) -> None:
        if self.model is not None and self.named_in(self.model) is None:
            raise InputError(
                f"model: the {self.driver} driver knows {', '.join(self.models)}. If yours takes "
                f'the commands of one of them, name that, and write identity = "{self.model}".'
            )
        super().check()

    def recognise(self, answer: str) -> str:
        """The model that gives this answer to *IDN?. Raises `InputError`, saying how to go on."""
        fields = answer.split(",")
        name = fields[min(1, len(fields) - 1)].strip()
        if self.identity is not None and self.identity.lower() not in answer.lower():
            raise InputError(f'which lacks the bench file\'s identity = "{self.identity}".')
        if number := self.named_in(name) or (self.identity and self.number):
            return number
        for driver in self.drivers().built_in:
            other = self.drivers().load(driver)
            if issubclass(other, InstrumentFamily) and other.named_in(name):
                raise InputError(
                    f'for which the driver is "{driver}". Correct that or the address.'
                )
        raise InputError(
            f"which the {self.driver} driver does not know. If the address is right and it takes "
            f"the commands of one of {', '.join(self.models)}, write that as its model, and "
            f'identity = "{name[:80]}"; `gfetlab check` then tries the commands at zero bias. '
            "Any other instrument needs a driver of your own."
        )
