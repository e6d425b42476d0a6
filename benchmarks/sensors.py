"""Do the errors of doses, rates, noise, traps and Q hold? sensors.py [DRAWS [SEED [WORD]]]

The constants were set on the seed 1. WORD chooses the cases whose names hold it.
"""

import sys
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "support"))
from sensor_campaign import CASES, NO_TRAPS, false_traps, pulls


def main(draws="100", seed="2028", word=""):
    print(f"{'':<16} known  in 2 sigma  rms pull  mean error  rms error")
    for case in (each for each in CASES if word in each):
        print(case)
        for key, (pull, error) in pulls(case, int(seed), int(draws)).items():
            known = np.isfinite(pull)
            pull, error = (pull[known], error[known]) if known.any() else (pull, error)
            print(
                f"  {key:<14} {known.sum():5} {np.mean(np.abs(pull) < 2):11.0%} "
                f"{np.sqrt(np.mean(pull**2)):9.2f} {error.mean():11.2%} "
                f"{np.sqrt(np.mean(error**2)):10.2%}",
                flush=True,
            )
    for kind in NO_TRAPS if word in "no trap" else ():
        print(f"Called a trap, of {kind}: {false_traps(kind, int(seed), int(draws))} of {draws}")


if __name__ == "__main__":
    main(*sys.argv[1:])
