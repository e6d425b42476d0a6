"""The columns that a four-probe voltage adds to a row."""

import math

from . import columns
from .columns import Row


def four_probe_columns(
    row: Row,
    volts: float,
    spacing: float,
    drive: float | None,
    sizes: tuple[float | None, float | None],
) -> Row:
    """The sheet resistance in ohms per square, and that of both contacts in ohms.

    Parameters
    ----------
    volts, spacing
        Between the two probes, in V and m.
    drive
        The current that causes that voltage in A, if it is not the row's drain current.
    sizes
        The channel's width and length in m. What needs one that is not known is NaN.

    Notes
    -----
    The channel is taken as uniform along its length.
    """
    width, length = sizes
    current = float(row[columns.ID]) if row[columns.VDS_SET] else 0.0
    per_length = volts / (drive or current or math.nan) / spacing
    whole = float(row[columns.VDS]) / (current or math.nan)
    return {
        columns.SHEET_RESISTANCE: per_length * (width or math.nan),
        columns.CONTACT_RESISTANCE: whole - per_length * (length or math.nan),
    }
