"""For the worker processes, which a monkeypatch does not reach."""

import gfetlab.report.run
from gfetlab.cli.gui_command import backend


def without_figures():
    """Drawing a report takes longer than a short run."""
    gfetlab.report.run.render = lambda analysis: ""
    return backend()
