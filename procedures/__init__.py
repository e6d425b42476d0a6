"""Each kind of measurement, and the engine that takes a recipe through them.

The PyMeasure procedures are imported on first use, since PyMeasure is slow to import.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .current import OutputProcedure as OutputProcedure
    from .current import TransferProcedure as TransferProcedure
    from .noise import NoiseProcedure as NoiseProcedure
    from .resonance import ResonanceProcedure as ResonanceProcedure
    from .rf_noise import RfNoiseProcedure as RfNoiseProcedure
    from .sparameters import SParameterProcedure as SParameterProcedure
else:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f".{_HOMES[name]}", __name__), name)


_HOMES = {
    "NoiseProcedure": "noise",
    "OutputProcedure": "current",
    "ResonanceProcedure": "resonance",
    "RfNoiseProcedure": "rf_noise",
    "SParameterProcedure": "sparameters",
    "TransferProcedure": "current",
}
__all__ = list(_HOMES)
