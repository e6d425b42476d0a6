"""What a report says about one transistor."""

from collections.abc import Iterable, Iterator
from typing import Any

from gfetlab.analysis.current.model_choice import CRITERION
from gfetlab.analysis.current.transfer_length import TransferLength
from gfetlab.analysis.device import DeviceAnalysis
from gfetlab.analysis.summary import summarise, summarise_lengths
from gfetlab.charts.chart import spread
from gfetlab.models.cards import CHANNEL_MODELS

from . import tables
from .html import Banner, Block, Heading, Rows, Text
from .rf_tables import point_tables, rf_facts

_MOST_ROWS = 41
_TRANSFER_LENGTH = (
    "Each device's resistance is read at the same distance from its own Dirac point, as far out "
    "as all the sweeps reach. This takes the devices as alike in all but their size; the errors "
    "come from their scatter about the line."
)
_EXACT = "A given value counts as exact unless it is given with an error, as in 40 um +- 1 um."
_SCORE = f"The score is the {CRITERION}. The best model's is subtracted; above 6 is clearly worse."
_APPARENT = (
    " Apparent noise parameters are those of the papers; intrinsic ones allow for the contacts "
    "shunting the channel's noise."
)


def length_blocks(found: TransferLength) -> list[Block]:
    rows = tables.length_rows(summarise_lengths(found))
    return [Rows(tables.PARAMETER_HEADINGS, rows), Text(_TRANSFER_LENGTH, quiet=True)]


def _rf_points(summary: dict[str, Any]) -> Iterator[Block]:
    if found := list(point_tables(summary)):
        yield Heading("RF results at each bias")
    for headings, rows in found:
        yield Rows(headings, spread(rows, _MOST_ROWS))
        if len(rows) > _MOST_ROWS:
            yield Text(f"analysis.json lists all {len(rows)} biases.", quiet=True)


def device_blocks(analysis: DeviceAnalysis, figures: Iterable[Block] = ()) -> list[Block]:
    """Warnings, parameters, the figures, and the sweeps."""
    summary = summarise(analysis)
    blocks: list[Block] = [Banner(f"Warning, {c.topic}", c.text) for c in analysis.warnings]
    if analysis.parameters:
        blocks += [
            Heading(f"Parameters of the {analysis.model} model"),
            Text(analysis.choice),
            Rows(tables.PARAMETER_HEADINGS, tables.parameter_rows(summary)),
        ]
        if analysis.model in CHANNEL_MODELS:
            blocks.append(Text(_EXACT + (_APPARENT if analysis.noise_fits else ""), quiet=True))
    if facts := rf_facts(summary):
        blocks += [Heading("At radio frequencies"), Rows((), facts)]
    for own in analysis.figures:
        shown = [(name, f"{value:.4g}") for name, value in own["results"].items()]
        blocks += [Heading(f"Step {own['step']}, {own['procedure']}"), Rows((), shown)]
    if figures := list(figures):
        blocks.append(Heading("Figures"))
    blocks += [
        *figures,
        *_rf_points(summary),
        Heading("Measured without a model"),
        Rows((), tables.measured_facts(summary)),
        Rows(tables.SWEEP_HEADINGS, spread(tables.sweep_rows(summary), _MOST_ROWS)),
        Rows(tables.OUTPUT_HEADINGS, tables.output_rows(summary)),
    ]
    if rows := tables.direction_rows(summary):
        blocks += [Heading("Each direction on its own"), Rows(tables.DIRECTION_HEADINGS, rows)]
    if rows := tables.model_rows(summary):
        blocks += [
            Heading("The models compared"),
            Rows(tables.MODEL_HEADINGS, rows),
            Text(_SCORE, quiet=True),
        ]
    return blocks
