"""Transfer and output curves."""

from gfetlab.setup.steps import OutputStep, TransferStep

from .engine.base import BiasProcedure


class TransferProcedure(BiasProcedure):
    """The drain current against the gate voltage, at each drain and back-gate voltage."""

    STEP = TransferStep


class OutputProcedure(BiasProcedure):
    """The drain current against the drain voltage, at each gate and back-gate voltage."""

    STEP = OutputStep
