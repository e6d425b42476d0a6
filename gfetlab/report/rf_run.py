"""What a report says about a device's RF steps."""

from typing import Any

from gfetlab.analysis.rf.device import RfAnalysis

from .html import Block, Heading, Rows, Text, picture
from .rf_run_figures import rf_plots
from .rf_tables import point_tables, rf_facts
from .style import spread

_MOST_ROWS = 41


def rf_blocks(analysis: RfAnalysis, summary: dict[str, Any], plots: bool) -> list[Block]:
    facts = rf_facts(summary)
    blocks: list[Block] = [Heading("At radio frequencies"), Rows((), facts)] if facts else []
    blocks += map(picture, rf_plots(analysis) if plots else ())
    for headings, rows in point_tables(summary):
        blocks.append(Rows(headings, spread(rows, _MOST_ROWS)))
        if len(rows) > _MOST_ROWS:
            blocks.append(Text(f"analysis.json lists all {len(rows)} biases.", quiet=True))
    return blocks
