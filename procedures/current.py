"""Transfer and output curves."""

from gfetlab.setup.steps import Step

from . import public_name


class TransferStep(Step):
    """The drain current against the gate voltage, at each drain and back-gate voltage."""

    PAGE = "Transfer"
    procedure: str = "transfer"


class OutputStep(Step):
    """The drain current against the drain voltage, at each gate and back-gate voltage."""

    PAGE = "Output"
    swept = "vds"
    procedure: str = "output"


__getattr__ = public_name
