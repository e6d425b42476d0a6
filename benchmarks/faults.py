"""The fault campaign: python benchmarks/faults.py [LINK FAULTS] [SIGNALS AND KILLS] [FIRST SEED]"""

import itertools
import logging
import sys
import tempfile
from collections import Counter
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "support"))

from fault_campaign import ended_night, spoilt_night

import gfetlab.study.report
from gfetlab.instruments.sim.simulator import Simulator


def main(spoilt=970, endings=30, first=0):
    logging.getLogger("gfetlab").addHandler(logging.NullHandler())
    gfetlab.study.report.render = lambda *study, **how: ""
    simulators, start = [], Simulator.__init__
    Simulator.__init__ = lambda self, *a: (start(self, *a), simulators.append(self))[0]
    seeds, failed = itertools.count(first), []
    for wanted, night in (
        (spoilt, lambda folder, seed: spoilt_night(folder, seed, 12, simulators)),
        (endings, lambda folder, seed: ended_night(folder, seed, 5)),
    ):
        struck, nights = Counter(), 0
        while struck.total() < wanted:
            seed, nights = next(seeds), nights + 1
            with tempfile.TemporaryDirectory() as folder:
                try:
                    struck += night(Path(folder), seed)
                except Exception as error:
                    failed.append(seed)
                    struck["in a night that failed"] += 5
                    print(f"Seed {seed}: {error!r:.600}", flush=True)
            simulators.clear()
        print(f"{struck.total()} faults in {nights} nights: {dict(struck)}", flush=True)
    print(f"Nights that failed: {failed or 'none'}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
