"""PyMeasure procedures, and the runner that takes a recipe through them."""

from .current import OutputProcedure, TransferProcedure
from .noise import NoiseProcedure
from .resonance import ResonanceProcedure
from .rf_noise import RfNoiseProcedure
from .sparameters import SParameterProcedure

__all__ = [
    "NoiseProcedure",
    "OutputProcedure",
    "ResonanceProcedure",
    "RfNoiseProcedure",
    "SParameterProcedure",
    "TransferProcedure",
]
