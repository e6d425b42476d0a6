"""The SR570. It never answers: a bad command only lights its error lamp."""

import re
from dataclasses import replace

from gfetlab.instruments.declarations.preamplifiers import SR570_CORNERS, SR570_SENSITIVITIES
from gfetlab.instruments.sim.simulator import Roles, Simulator

# Command: (least, greatest, the value that the last user left).
_SETTINGS = {
    "SENS": (0, 27, 18),
    "SUCM": (0, 1, 0),
    "GNMD": (0, 2, 0),
    "FLTT": (0, 5, 3),
    "LFRQ": (0, 15, 5),
    "HFRQ": (0, 11, 0),
    "INVT": (0, 1, 1),
    "BLNK": (0, 1, 0),
    # Stored only: the bias and the offset current are not simulated.
    "BSON": (0, 1, 0),
    "BSLV": (-5000, 5000, 0),
    "IOON": (0, 1, 0),
    "IOSN": (0, 1, 0),
    "IOLV": (0, 29, 0),
}
_WITH_HIGH_PASS, _WITH_LOW_PASS = (0, 1, 2), (2, 3, 4)
# In A/Hz^0.5, by decade of sensitivity.
_NOISE = {
    "low-noise": (150e-12, 60e-12, 2e-12, 600e-15, 100e-15, 60e-15, 10e-15, 5e-15, 5e-15, 5e-15),
    "high-bandwidth": (150e-12, 1e-10, 60e-12, 2e-12, 600e-15, 1e-13, 60e-15, 1e-14, 1e-14, 5e-15),
}


class Sr570Simulator:
    overlaps = True
    LEFTOVERS = ("BLNK 1", "SUCM 1", "GNMD 1", "SENS 9", "FLTT 1", "BSON 1", "IOON 1", "INVT 0")

    def __init__(self, simulator: Simulator, roles: Roles) -> None:
        self._circuit, self._wiring = simulator.circuit, roles["preamplifier"]
        self.values = {name: limits[2] for name, limits in _SETTINGS.items()}
        self.refused: list[str] = []
        self._apply()

    def handle(self, line: str) -> None:
        """Every public driver sends one command a line, so no more is taken here."""
        if command := line.upper().replace(" ", ""):
            match = re.fullmatch(r"([A-Z]{4})(-?\d{1,5})", command)
            low, high, _ = _SETTINGS.get(match[1] if match else "", (1, 0, 0))
            if match and low <= int(match[2]) <= high:
                self.values[match[1]] = int(match[2])
            elif command != "ROLD":
                self.refused.append(command)
        self._apply()

    def _apply(self) -> None:
        values = self.values
        as_set = self._wiring.model_copy(
            update={
                "sensitivity": SR570_SENSITIVITIES[values["SENS"]],
                "gain_mode": "high-bandwidth" if values["GNMD"] == 1 else "low-noise",
                "invert": self._wiring.invert != bool(values["INVT"]),
            }
        )
        paths = as_set.paths
        # Blanked, it gives next to nothing. Uncalibrated, its gain is that of the vernier.
        share = 1e-6 if values["BLNK"] else 0.5 if values["SUCM"] else 1.0
        output = replace(
            paths.dc,
            gain=share * paths.dc.gain,
            high_pass=SR570_CORNERS[values["HFRQ"]] if values["FLTT"] in _WITH_HIGH_PASS else None,
            low_pass=SR570_CORNERS[values["LFRQ"]] if values["FLTT"] in _WITH_LOW_PASS else None,
        )
        with self._circuit.lock:
            self._circuit.preamplifier_noise = _NOISE[as_set.gain_mode][as_set.decade]
            self._circuit.set_preamplifier(replace(paths, dc=output, ac=output))
