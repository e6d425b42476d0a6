"""For the window's bench process, which a monkeypatch does not reach."""

import gfetlab.report.run
from gfetlab.gui.processes.bench import BenchProcess


class WithoutFigures(BenchProcess):
    """Drawing a report takes longer than a short run."""

    def __init__(self, tell):
        gfetlab.report.run.render = lambda analysis: ""
        super().__init__(tell)
