"""A Yokogawa GS200, as far as PyMeasure's class uses it to source a voltage."""

from gfetlab.instruments.sim.simulator import Roles, Simulator

from .scpi import boolean, choice, number
from .smu import SmuChannel
from .source_meter import SmuCommands

_RANGES = dict.fromkeys((0.01, 0.1, 1.0, 10.0, 30.0), 0.0)


class Gs200Simulator(SmuCommands):
    def __init__(self, simulator: Simulator, roles: Roles) -> None:
        super().__init__("YOKOGAWA,GS210,SIMULATED,gfetlab")
        terminal = next(iter(roles))
        self.smu = smu = SmuChannel(simulator, terminal, _RANGES, (0.2,), over_range=1.2)
        for header, parse, name in (
            (":OUTPut[:STATe]", boolean, "on"),
            (":SOURce:LEVel[:FIX]", number(-32, 32), "voltage"),
            (":SOURce:PROTection:CURRent", number(1e-3, 0.2), "current_limit"),
        ):
            self.bind(smu, header, parse, name)
        self.control(":SOURce:RANGe", number(0, 32), lambda: smu.source_range, smu.fix_source_range)
        self.setting(":SOURce:FUNCtion", choice("VOLTage"), "VOLT")
        self.reset()

    def reset(self) -> None:
        super().reset()
        self.smu.reset()
        self.smu.change(source_range=10.0, current_limit=0.2)
