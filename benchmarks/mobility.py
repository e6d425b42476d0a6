"""Are the mobilities and gm right on physics that is not ours?

python benchmarks/mobility.py [DRAWS [FIRST_SEED]]

The analysis's constants were set on the seeds below 1000. The default ones are fresh.
"""

import sys
from collections import defaultdict
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "support"))

import mobility_campaign as campaign

_OF_THE_SHEET = ("four_probe_mobility", "lengths")


def kind_of(drawn):
    if drawn.device.effective_medium:
        return "effective medium"
    return "slow traps" if drawn.has_traps else "plain"


def print_ranges(label, fitted):
    spans = [campaign.span(each) for each, _ in fitted]
    held = np.mean([campaign.holds(*pair) for pair in fitted])
    narrow = np.mean(np.array(spans) < 0.3)
    print(f"{label:52} {len(fitted):6} {held:6.0%} {np.median(spans):12.0%} {narrow:11.0%}")


def main(draws=400, first=10_000):
    found, ranges = defaultdict(list), defaultdict(list)
    for seed in range(first, first + draws):
        drawn = campaign.draw(seed)
        values = [*campaign.one_device(drawn), *campaign.gm_at_noise_biases(drawn)]
        values += campaign.channel_that_turns_off(seed)
        if seed % 2:
            values += campaign.several_lengths(drawn)
        for key, *pair in values:
            found[f"{key}, {kind_of(drawn)}" if key in _OF_THE_SHEET else key].append(pair)
            if key == "mobility" and pair[0].value is not None:
                small = (
                    ", contacts under a tenth" if drawn.contact_share < 0.1 else ", larger contacts"
                )
                for label in ("all", kind_of(drawn) + small):
                    ranges[label].append(pair)
    print(f"{'':40} values  without  in 2 sigma  rms pull  median error  within 5 %")
    for key, pairs in sorted(found.items()):
        each = campaign.tally(pairs)
        print(
            f"{key:40} {each.count:6} {each.without:8} {each.covered:11.0%} {each.pull:9.2f} "
            f"{each.median_error:13.1%} {each.within_5_percent:11.0%}"
        )
    print(f"\n{'model_range':52} values  holds  median span  under 30 %")
    for label, fitted in sorted(ranges.items()):
        print_ranges(label, fitted)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
