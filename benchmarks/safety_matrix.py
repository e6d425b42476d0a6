"""The whole fault matrix: every source, in every activity, under every kind of fault."""

import argparse
import itertools
import logging
import sys
import tempfile
import time
import traceback
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "support"))

from fault_matrix import ACTIVITIES, FAULTS, SOURCES, Verdict, cells, nights, strike

# A fault may find no chance in one night, as a reading's does in a short ramp.
_NIGHTS_FOR_A_CELL = 3


def through_a_row(night, seed, only, keep):
    """Returns its cells, and the verdict of as many nights as it takes to strike them all."""
    logging.getLogger("gfetlab").addHandler(logging.NullHandler())
    reasons, whole = cells(night), Verdict()
    for attempt in range(_NIGHTS_FOR_A_CELL):
        left = [kind for kind in only if not (reasons[kind] or whole.struck[kind])]
        if not left:
            break
        with tempfile.TemporaryDirectory() as scratch:
            folder = Path(keep, f"{night} {seed}.{attempt}") if keep else Path(scratch)
            folder.mkdir(parents=True, exist_ok=True)
            try:
                verdict = strike(folder, night, left, f"{seed}.{attempt}")
            except Exception as error:
                where = traceback.extract_tb(error.__traceback__)[-1]
                verdict = Verdict(problems=[("any", f"it ended with {error!r:.300} in {where}")])
        whole.add(verdict)
    return reasons, whole


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*", help="only the rows whose names hold all of these")
    parser.add_argument("--faults", type=int, default=5000, help="go round until so many struck")
    parser.add_argument("--kinds", nargs="+", default=FAULTS, choices=FAULTS, metavar="KIND")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--keep", help="a folder in which to leave the nights' files")
    given = parser.parse_args()
    rows = [night for night in nights() if all(word in str(night) for word in given.words)]
    print(f"{len(SOURCES)} sources, {len(ACTIVITIES)} activities, {len(FAULTS)} kinds of fault")
    total, reasons, met, began = Verdict(), {}, set(), time.monotonic()
    with ProcessPoolExecutor(given.jobs) as pool:
        for seed in itertools.count(given.seed):
            work = [pool.submit(through_a_row, n, seed, given.kinds, given.keep) for n in rows]
            for night, done in zip(rows, work, strict=True):
                own, verdict = done.result()
                reasons |= {(night, kind): own[kind] for kind in given.kinds}
                met |= {(night, kind) for kind in verdict.struck}
                total.add(verdict)
                for kind, text in verdict.problems:
                    print(f"FAILED {night}, seed {seed}, {kind}: {text}", flush=True)
                progress = f"{time.monotonic() - began:.0f} s, {total.struck.total()} faults"
                print(f"{progress}: {night}", file=sys.stderr, flush=True)
            if not 0 < total.struck.total() < given.faults:
                break
    print(f"{total.struck.total()} faults in {len(met)} cells: {dict(total.struck)}")
    print(f"Reached the device, and were noticed, undone and recorded: {dict(total.undone)}")
    print(f"Reached the device unseen: {dict(total.unseen)}")
    print(f"Stored values that were checked against the terminal log: {total.readings}")
    print("Cells that do not apply:")
    for reason, count in Counter(filter(None, reasons.values())).most_common():
        kinds = dict.fromkeys(kind for (_, kind), own in reasons.items() if own == reason)
        names = "all faults" if len(kinds) == len(FAULTS) else ", ".join(kinds)
        print(f"{count:6d}  {names}: {reason}")
    print("Cells that apply, but whose fault found no chance to strike:")
    missed = [cell for cell, reason in reasons.items() if not reason and cell not in met]
    for night, own in itertools.groupby(missed, lambda cell: cell[0]):
        print(f"  {night}: {', '.join(kind for _, kind in own)}")
    print(f"Failures: {len(total.problems)}")
    return bool(total.problems)


if __name__ == "__main__":
    sys.exit(main())
