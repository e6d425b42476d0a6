"""What lies between the instruments and the wafer: the probes and the matrix's relays."""

from collections.abc import Sequence, Set

from gfetlab.instruments.sim.faults import Faults
from gfetlab.setup.device import Device, Place
from gfetlab.setup.recipe import Recipe

from .circuit import Circuit
from .wafer import Specimen, draw_wafer


class Chuck:
    """The devices under the probes. Without a recipe, one lies wherever the probes come down."""

    def __init__(self, circuit: Circuit, recipe: Recipe | None, faults: Faults) -> None:
        self._circuit, self._faults, settings = circuit, faults, circuit.settings
        self._everywhere = recipe is None
        self.devices = recipe.devices if recipe else (Device(),)
        self._wafer = {self.devices[0].name: Specimen(settings)}
        if recipe and recipe.wafer:
            self._wafer = draw_wafer(self.devices, settings)
        self.closed: Set[tuple[int, int]] = frozenset()
        self._touched: set[str] = set()
        self._contacted: dict[str, Specimen] = {}
        """Each as it is since it was first connected: a gate that has broken stays so."""
        self.in_contact = circuit.bench.prober is None
        if self.in_contact:
            self.touch(self.devices)
        self._rewire()

    def at(self, place: Place) -> list[Device]:
        return [each for each in self.devices if each.die is None or each.place == place]

    def touch(self, devices: Sequence[Device]) -> None:
        self._touched = {
            device.name
            for device in (self.devices if self._everywhere else devices)
            if not self._faults.strike(["bad-contact"], [device.name])
        }
        self.in_contact = True
        self._rewire("prober")

    def lift(self) -> None:
        self._touched, self.in_contact = set(), False
        self._rewire("prober")

    def switch(self, closed: Set[tuple[int, int]]) -> None:
        if closed != self.closed:
            self.closed = closed
            self._rewire("matrix")

    def _rewire(self, mover: str | None = None) -> None:
        circuit, matrix = self._circuit, self._circuit.bench.matrix
        mounted = {}
        with circuit.lock:
            for device in (each for each in self.devices if each.name in self._touched):
                if matrix is None or (
                    matrix.crosspoints(device) <= self.closed if device.pins else self.closed
                ):
                    specimen = self._wafer[device.name].contacted(device.name, circuit.clock.now())
                    mounted[device.channel_index] = self._contacted.setdefault(
                        device.name, specimen
                    )
            circuit.mount(mounted, mover)
