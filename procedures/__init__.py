"""PyMeasure procedures, and the runner that takes a recipe through them."""

from .current import OutputProcedure, TransferProcedure
from .noise import NoiseProcedure

__all__ = ["NoiseProcedure", "OutputProcedure", "TransferProcedure"]
