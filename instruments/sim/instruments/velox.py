"""A prober under Velox. Every command is answered with "code: text"."""

import re

from gfetlab.instruments.sim.simulator import Roles, Simulator
from gfetlab.setup.device import Place

_LIFT_TIME, _STEP_TIME = 0.5, 1.5
_STEP = re.compile(r"StepNextDie (-?\d{1,6}) (-?\d{1,6})(?: (\d{1,6}))?", re.IGNORECASE)
_LIFT = re.compile(r"MoveChuck(Separation|Contact)(?: \d{1,3}(?:\.\d*)?)?", re.IGNORECASE)


class VeloxSimulator:
    """Only 0 and 703 are the real codes. A step in contact is refused, not carried out."""

    def __init__(self, simulator: Simulator, roles: Roles) -> None:
        self._chuck, self._faults, self._clock = simulator.chuck, simulator.faults, simulator.clock
        self._place: Place = (None, 0)
        self._framed, self._registered = roles["prober"].is_framed, False
        self.reached = {"protocol": "message-server"} if self._framed else {}
        """Keys that its new address no longer implies."""

    def handle(self, line: str) -> str | None:
        if not self._framed:
            return self._plain(line)
        if line.startswith("FCN=1:RegisterProberApp:"):
            self._registered = True
            return "Rsp=1:0:\r"
        message = re.fullmatch(r"Cmd=(\d{1,3}):(\w+):(.*)", line)
        if not (message and self._registered):
            return None
        answer = self._plain(f"{message[2]} {message[3]}".strip())
        return f"Rsp={message[1]}:{answer.replace(': ', ':', 1)}\r"

    def _plain(self, line: str) -> str:
        if line == "ReportSoftwareVersion":
            return '0: "SIMULATED"'
        if line.upper() == "*IDN?":
            return "FormFactor,Velox,SIMULATED,gfetlab"
        if line == "IsAppRegistered WaferMap":
            return "0: 1"
        if step := _STEP.fullmatch(line):
            return self._step(int(step[1]), int(step[2]), int(step[3] or 0))
        if lift := _LIFT.fullmatch(line):
            if lift[1].lower() == "separation":
                self._chuck.lift()
            else:
                self._chuck.touch(self._chuck.at(self._place))
            self._clock.sleep(_LIFT_TIME)
            return "0:"
        return "509: Command not found"

    def _step(self, x: int, y: int, site: int) -> str:
        there = self._chuck.at(((x, y), site))
        if self._chuck.in_contact:
            return "511: Chuck is in contact"
        if not there:
            return "703: End of wafer"
        if self._faults.strike(["prober-error"], [device.name for device in there]):
            return "512: Position not reached"
        self._place = (x, y), site
        self._clock.sleep(_STEP_TIME)
        return f"0: {x} {y} {site} {1 + max(device.site for device in self._chuck.devices)}"
