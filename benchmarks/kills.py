"""Fifty kills at random moments, against a simulator in its own process. Any loss is an error."""

import sys
from pathlib import Path

from protocol import scratch

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "support"))
from kill_campaign import campaign

KILLS = 50

if __name__ == "__main__":
    struck = left_on = runs = 0
    while struck < KILLS:
        with scratch() as folder:
            counts = campaign(folder, KILLS - struck, dies=10, seed=runs)
        struck, left_on, runs = struck + counts[0], left_on + counts[1], runs + 1
    print(f"{struck} kills in {runs} runs, {left_on} of them with an output on.")
    print("Every run completed, with no point lost or doubled and no jump in bias.")
