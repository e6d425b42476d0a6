"""Probes move, relays switch and the operator is asked only through here, at zero bias."""

from gfetlab.basics.clock import Clock
from gfetlab.errors import GfetlabError, InstrumentError
from gfetlab.roles import Bias, Operator, Prober, Request, Switch
from gfetlab.setup.bench import Bench
from gfetlab.setup.plan import line_settling_time
from gfetlab.setup.wafer import Visit

PROBE = "probe"
"""The action of a request to move the probes by hand."""


def _where(visit: Visit) -> str:
    die, site = visit[0].place
    names = ", ".join(device.name for device in visit)
    return names + (f" (die {die[0]}, {die[1]}, site {site})" if die else "")


class GuardedStage:
    def __init__(
        self,
        bench: Bench,
        bias: Bias,
        clock: Clock,
        prober: Prober | None,
        switch: Switch | None,
        operator: Operator | None,
    ) -> None:
        self._bench, self._bias, self._clock = bench, bias, clock
        self._prober, self._switch, self._operator = prober, switch, operator
        self._place: object = None
        """Where the probes are known to be down."""
        self._closed: set[tuple[int, int]] = set()
        self._used = False
        self._hookups: dict[str, str] = {}
        if not (bench.network_analyzer and bench.spectrum_analyzer):
            self._hookups[""] = "noise" if bench.spectrum_analyzer else "device"

    def _come_to_zero(self) -> None:
        if failures := self._bias.release():
            raise InstrumentError("\n".join(failures))
        # The device lies behind the lines' filters, which must discharge too.
        self._clock.sleep(line_settling_time(self._bench))

    def ask(self, request: Request) -> None:
        if self._operator is None:
            raise GfetlabError(f"There is nobody to ask: {request.text}")
        self._come_to_zero()
        self._operator(request)

    def hook_up(self, request: Request) -> None:
        # An action of two words names what it sets; one of one word moves the RF cables.
        topic = request.action.rpartition(" ")[0]
        if request.action != self._hookups.get(topic):
            self._hookups.pop(topic, None)
            self.ask(request)
            self._hookups[topic] = request.action

    def reach(self, visit: Visit, afresh: bool = False) -> None:
        first, matrix = visit[0], self._bench.matrix
        # By hand, a device takes a move of its own unless relays choose among those of a die.
        by_name = self._prober is None and not (matrix and first.die)
        place = (first.place, first.array or first.name) if by_name else first.place
        moves = self._bench.prober is not None and (afresh or place != self._place)
        if not moves and matrix is None:
            return
        self._used = True
        self._come_to_zero()
        if moves:
            self._place = None
            self._connect(set())
            self._land_on(visit, afresh)
            self._place = place
        if matrix is not None:
            self._connect(set().union(*map(matrix.crosspoints, visit)))

    def _connect(self, crosspoints: set[tuple[int, int]]) -> None:
        if self._switch is not None:
            self._switch.connect(crosspoints)
            self._closed = crosspoints

    def verify(self) -> None:
        if self._switch is not None and self._closed:
            self._switch.verify(self._closed)

    def _land_on(self, visit: Visit, again: bool) -> None:
        if self._prober is not None:
            self._prober.separate()
            self._prober.land_on(visit)
        else:
            lead = "No current flows. Lift the probes, and put them down again on"
            text = f"{lead if again else 'Lift the probes, and put them down on'} {_where(visit)}."
            self.ask(Request(text, PROBE, tuple(device.name for device in visit)))

    def park(self) -> None:
        if not self._used:
            return
        self._come_to_zero()
        self._place, self._used = None, False
        try:
            self._connect(set())
        finally:
            if self._prober is not None:
                self._prober.separate()
