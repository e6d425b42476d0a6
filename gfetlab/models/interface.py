"""What every model offers. The simulator, the live comparison and the commands need no more."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, Self, cast

from numpy.typing import ArrayLike

from gfetlab.basics.arrays import Array
from gfetlab.basics.schema import ROOM_TEMPERATURE, Kelvin, Table


@dataclass(frozen=True)
class OperatingPoint:
    """The drain current in A at each of some biases, and its slopes in Vgs, Vbs and Vds in S."""

    current: Array
    gm: Array
    gmb: Array
    gds: Array


@dataclass(frozen=True)
class Noise:
    """The three parts of the 1/f noise at the terminals, each as f S_Id / Id^2."""

    number: Array
    mobility: Array
    contact: Array

    @property
    def total(self) -> Array:
        return self.number + self.mobility + self.contact


class Card(Table):
    """A model with its parameters, in SI units. Biases are in volts, and broadcast."""

    TABLE: ClassVar[tuple[str, ...]] = ()
    """The names of the `results` that `gfetlab model` shows without --json."""

    model: str
    temperature: Kelvin = ROOM_TEMPERATURE

    @property
    @abstractmethod
    def gate_capacitances(self) -> tuple[float, float]:
        """The capacitances of the gate and of the back gate, in F/m^2."""

    @abstractmethod
    def operating_point(
        self, vgs: ArrayLike, vds: ArrayLike, vbs: ArrayLike = 0.0
    ) -> OperatingPoint: ...

    @abstractmethod
    def noise(self, vgs: ArrayLike, vds: ArrayLike, vbs: ArrayLike = 0.0) -> Noise: ...

    @abstractmethod
    def results(self, vgs: Array, vds: Array, vbs: Array) -> dict[str, Array]:
        """Evaluate all that this model can tell, by the names that `gfetlab model` prints."""

    @classmethod
    def unchecked(cls, **values: Any) -> Self:
        """Make a card from values in SI units, which may be arrays, and may leave keys out."""
        return cast(Self, cls.model_construct(**values))

    def replace(self, **changes: Any) -> Self:
        """Copy the card with other values, which are in SI units and are not checked."""
        return self.model_copy(update=changes)

    def as_wired(self) -> Self:
        """Return the device as a bench sees it."""
        return self
