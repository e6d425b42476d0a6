"""The command set of the Keysight B2200, in auto configuration."""

import re
from collections import Counter

from gfetlab.instruments.sim.simulator import Roles, Simulator

from .scpi import CommandError, Parser, ScpiInstrument, boolean, choice, integer

_CARD, _INPUTS, _OUTPUTS = integer(0, 0), 14, 48
_MODES = ("BIAS", "AGND", "COUPle")


def _channels(text: str) -> set[tuple[int, int]]:
    if not re.fullmatch(r"\(@\d{3,5}(, ?\d{3,5})*\)", text):
        raise CommandError(-104, "Data type error")
    points = {divmod(int(number), 100) for number in re.findall(r"\d+", text)}
    if not all(1 <= i <= _INPUTS and 1 <= o <= _OUTPUTS for i, o in points):
        raise CommandError(2001, "Invalid channel number")
    return points


def _for_card(parse: Parser) -> Parser:
    def both(text: str) -> object:
        card, _, value = text.partition(",")
        _CARD(card)
        return parse(value.strip())

    return both


class B2200Simulator(ScpiInstrument):
    LEFTOVERS = (":BIAS 0,ON", ":AGND 0,ON", ":COUP 0,ON", ":CLOS (@00748)")

    def __init__(self, simulator: Simulator, roles: Roles) -> None:
        super().__init__("AGILENT TECHNOLOGIES,B2200A,SIMULATED,gfetlab")
        self._chuck = chuck = simulator.chuck
        self.setting("[:ROUTe]:FUNCtion", choice("ACONfig"), "ACON")
        # As the last user may have left it.
        self._card_setting("CONNection:RULE", choice("FREE", "SROUte"), "SROU", "rule")
        self._card_setting("CONNection:SEQuence", choice("NSEQ", "BBM", "MBBR"), "BBM", "sequence")
        for mode in _MODES:
            self._card_setting(f"{mode}[:STATe]", boolean, False, mode)
        self.command("[:ROUTe]:CLOSe[:LIST]", _channels, self._close)
        self.command("[:ROUTe]:OPEN[:LIST]", _channels, lambda c: chuck.switch(chuck.closed - c))
        self.command("[:ROUTe]:OPEN:CARD", _CARD, lambda _: chuck.switch(frozenset()))
        self.command("[:ROUTe]:CLOSe:CARD?", _CARD, lambda _: self._listed())

    def _card_setting(self, header: str, parse: Parser, default: object, name: str) -> None:
        """A setting whose command and query both name the card."""
        self.setting(f"[:ROUTe]:{header}", _for_card(parse), default, name)
        self.command(f"[:ROUTe]:{header}?", _CARD, lambda _card: self.stored[name])

    def reset(self) -> None:
        super().reset()
        self._chuck.switch(frozenset())

    def _close(self, points: set[tuple[int, int]]) -> None:
        if any(self.stored[mode] for mode in _MODES) and len(points) > 1:
            # Each of these modes closes relays of its own: here, one to the last output.
            points = points | {(_INPUTS, _OUTPUTS)}
        closed = self._chuck.closed | points
        if self.stored["rule"] == "SROU":
            if max(Counter(i for i, _ in points).values()) > 1:
                raise CommandError(3013, "Cannot connect multiple channels in SROUte mode")
            inputs, outputs = zip(*points, strict=True)
            closed = points | {(i, o) for i, o in closed if i not in inputs and o not in outputs}
        self._chuck.switch(closed)

    def _listed(self) -> str:
        return f"(@{','.join(f'0{i:02d}{o:02d}' for i, o in sorted(self._chuck.closed))})"
