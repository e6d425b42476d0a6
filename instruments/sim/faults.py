"""The faults of a bench file, each struck when its time has come."""

import threading
from collections.abc import Collection, Sequence

from gfetlab.basics.clock import Clock
from gfetlab.setup.simulation import Fault

DAQ_ERRORS = {
    "daq-overrun": (-200279, "The application is not able to keep up with the acquisition."),
    "daq-reserved": (-50103, "The specified resource is reserved."),
}


class Faults:
    def __init__(self, faults: Sequence[Fault], clock: Clock) -> None:
        self._faults, self._clock = faults, clock
        self._left = [fault.times for fault in faults]
        self._lock = threading.Lock()

    def holds(self, kind: str, role: str | None) -> bool:
        """Tell whether a fault that lasts from its time on has begun."""
        return any(
            f.kind == kind and f.role == role and self._clock.now() >= f.at for f in self._faults
        )

    def strike(self, kinds: Collection[str], names: Collection[str] = ()) -> Fault | None:
        """The one that strikes now. `names` are roles, or for a device's flaw, devices."""
        with self._lock:
            for index, fault in enumerate(self._faults):
                if fault.is_flaw:
                    due = fault.device is None or fault.device in names
                else:
                    aimed = not fault.by_role or fault.role in names
                    due = aimed and self._clock.now() > fault.at
                if due and fault.kind in kinds and self._left[index]:
                    self._left[index] -= 1
                    return fault
        return None
