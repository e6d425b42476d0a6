"""What a report says about the transfer-length method."""

import numpy as np

from gfetlab.analysis.current.transfer_length import TransferLength
from gfetlab.analysis.summary import summarise_lengths
from gfetlab.basics.quantities import format_quantity

from . import tables
from .html import Block, Rows, Text, picture
from .style import COLOURS, Plot, finish, new_figure

_METHOD = (
    "Each device's resistance is read at the same distance from its own Dirac point, as far out "
    "as all the sweeps reach. This takes the devices as alike in all but their size; the errors "
    "come from their scatter about the line."
)


def length_blocks(found: TransferLength) -> list[Block]:
    rows = tables.length_rows(summarise_lengths(found))
    return [Rows(tables.PARAMETER_HEADINGS, rows), Text(_METHOD, quiet=True), picture(_plot(found))]


def _plot(found: TransferLength) -> Plot:
    figure = new_figure(3.8)
    axes = figure.subplots()
    scale, label = (1, "Resistance (Ω)") if found.widths is None else (1e6, "R × width (Ω µm)")
    ends = np.array([0, 1.05 * found.lengths.max()])
    for (side, line), colour, marker in zip(found.sides.items(), COLOURS, "os", strict=False):
        name = f"{side}, {format_quantity(line.overdrive, 'V')} from the Dirac point"
        axes.plot(1e6 * found.lengths, scale * line.resistances, marker, color=colour, label=name)
        axes.plot(1e6 * ends, scale * (line.fitted[0] + line.fitted[1] * ends), color=colour, lw=1)
    axes.set(xlim=1e6 * ends, ylim=(min(axes.get_ylim()[0], 0), None))
    axes.legend(frameon=False)
    finish(axes, "Channel length (µm)", label)
    return Plot("Resistance against length", "At zero length, the contacts are left.", figure)
