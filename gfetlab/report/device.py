"""What a report says about one transistor."""

from ..analysis.device import DeviceAnalysis
from ..analysis.summary import summarise
from ..bench import Bench
from . import tables
from .current_figures import current_plots
from .html import Banner, Block, Heading, Rows, Text, picture
from .noise_figures import noise_plots

_EXACT = "Errors take the given values and the instruments' gains as exact."
_APPARENT = (
    " N_T and Hooge are apparent values, as in the papers; the intrinsic ones allow for the "
    "contacts shunting the channel's noise."
)


def device_blocks(
    analysis: DeviceAnalysis, bench: Bench | None = None, plots: bool = True
) -> list[Block]:
    """Warnings, parameters, sweeps and plots. Spectra are drawn only with their `bench`."""
    summary = summarise(analysis)
    blocks: list[Block] = [
        *(Banner(f"Warning, {each.topic}", each.text) for each in analysis.cautions),
        Heading(f"Parameters of the {summary['model']} model"),
        Rows(tables.PARAMETER_HEADINGS, tables.parameter_rows(summary)),
        Text(_EXACT + (_APPARENT if "noise" in summary else ""), quiet=True),
        Heading("Measured without a model"),
        Rows((), tables.facts(summary)),
        Rows(tables.SWEEP_HEADINGS, tables.sweep_rows(summary)),
    ]
    if plots:
        blocks += map(picture, current_plots(analysis))
        blocks += map(picture, noise_plots(analysis, bench) if bench else ())
    return blocks
