"""The former name."""

from .active_run import ActiveRun as Sitting

__all__ = ["Sitting"]
