"""What a report says about one transistor."""

from gfetlab.analysis.current.model_choice import CRITERION
from gfetlab.analysis.device import DeviceAnalysis
from gfetlab.analysis.summary import summarise
from gfetlab.setup.bench import Bench

from . import tables
from .current_figures import current_plots
from .html import Banner, Block, Heading, Rows, Text, picture
from .noise_figures import noise_plots
from .rf_run import rf_blocks

_EXACT = "Errors take the given values and the instruments' gains as exact."
_SCORE = f"The score is the {CRITERION}, less the least. Above 6 a model is clearly worse."
_APPARENT = (
    " N_T and Hooge are apparent values, as in the papers; the intrinsic ones allow for the "
    "contacts shunting the channel's noise."
)


def device_blocks(
    analysis: DeviceAnalysis, bench: Bench | None = None, plots: bool = True
) -> list[Block]:
    """Warnings, parameters, sweeps and plots. Spectra are drawn only with their `bench`."""
    summary = summarise(analysis)
    blocks: list[Block] = [Banner(f"Warning, {c.topic}", c.text) for c in analysis.cautions]
    if analysis.parameters:
        blocks += [
            Heading(f"Parameters of the {analysis.model} model"),
            Text(analysis.choice),
            Rows(tables.PARAMETER_HEADINGS, tables.parameter_rows(summary)),
            Text(_EXACT + (_APPARENT if analysis.noise_fits else ""), quiet=True),
        ]
    if analysis.rf:
        blocks += rf_blocks(analysis.rf, summary, plots)
    if plots:
        blocks += map(picture, current_plots(analysis))
        blocks += map(picture, noise_plots(analysis, bench))
    blocks += [
        Heading("Measured without a model"),
        Rows((), tables.measured_facts(summary)),
        Rows(tables.SWEEP_HEADINGS, tables.sweep_rows(summary)),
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
