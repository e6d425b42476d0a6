"""The RF accuracy figures: whole runs on the simulated bench, set against the true cards.

python benchmarks/rf.py [SEEDS]
"""

import sys
import tempfile
from collections import defaultdict
from pathlib import Path

import numpy as np
import tomli_w

import gfetlab
from gfetlab.app.starters import TEMPLATES
from gfetlab.basics.schema import parse_toml

PAPER = gfetlab.load_card("lekas2015")
OTHER = PAPER.replace(
    gap=130e-9,
    diameter=2.4e-6,
    q=70.0,
    mass_ratio=3.2,
    strain=4e-4,
    mobility=0.5,
    flat_band=1.0,
    flicker_amplitude=3e-8,
)
# Name: the true card, and the drive in dBm.
DRUMS = {"lekas2015": (PAPER, -40), "another drum": (OTHER, -46)}
PARAMETERS = ("mass_ratio", "strain", "q", "mobility", "residual_density", "flicker_amplitude")


def measure(folder, card, power, seed):
    """The demo's recipe, with a card that is wrong in all that is to be found."""
    recipe = parse_toml((TEMPLATES / "recipe-rf.toml").read_text("utf-8"), "the recipe")
    wrong = {"mass_ratio": 2 * card.mass_ratio, "strain": 1.5 * card.strain, "q": card.q / 2}
    wrong |= {"mobility": 0.2, "residual_density": 1e16, "flicker_amplitude": 0.0}
    recipe["device"]["model"] = card.replace(**wrong).as_table()
    next(step for step in recipe["step"] if step["procedure"] == "resonance")["power"] = power
    for name, table in (("recipe", recipe), ("card", card.as_table())):
        (folder / f"{name}.toml").write_text(tomli_w.dumps(table), encoding="utf-8")
    run = gfetlab.run(
        folder / "recipe.toml", f"sim:{folder / 'card.toml'}", folder / "run", seed=seed
    )
    return gfetlab.analyze(run)["devices"][0], gfetlab.status(run).time


def departures(found, card):
    """Each quantity's departure from the truth, and its stated error, in per cent or dB."""

    def relative(name, value, error, true):
        return f"{name} (%)", 100 * (value / true - 1), 100 * error / true

    for name in PARAMETERS:
        estimate = found["parameters"][name]
        yield relative(name, estimate["value"], estimate["error"], getattr(card, name))
    for point in found["resonance"]["points"]:
        true = gfetlab.evaluate_model(card, point["vgs"], point["vds"])
        yield relative("each f0", point["frequency"], point["frequency_error"], true["f0_Hz"])
        still = point["frequency"] / (1 + point["drive_shift"]), point["frequency_error"]
        yield relative("minus drive shift", *still, true["f0_Hz"])
        yield relative("each Q", point["q"], point["q_error"], card.q)
    for point in found["rf_noise"]["points"]:
        true = gfetlab.evaluate_model(card, point["vgs"], point["vds"])
        peak = point["brownian_peak"], point["brownian_peak_error"]
        yield relative("Brownian peak", *peak, true["si_brownian_A2_per_Hz"])
        figure = point["noise_figure_dB"] - true["nf_dB"]
        yield "noise figure (dB)", figure, point["noise_figure_error_dB"]
        yield "loss (dB)", point["loss_dB"] - true["loss_dB"], np.nan


def main(seeds):
    for name, (card, power) in DRUMS.items():
        table, hours = defaultdict(list), []
        for seed in range(seeds):
            with tempfile.TemporaryDirectory() as folder:
                found, seconds = measure(Path(folder), card, power, seed)
            hours.append(seconds / 3600)
            for quantity, departure, error in departures(found, card):
                table[quantity].append((float(departure), float(error)))
        print(f"\n{name} at {power} dBm: {seeds} seeds, {np.mean(hours):.1f} h of bench time each")
        print(f"{'':24}{'count':>6}{'mean':>9}{'rms':>9}{'worst':>9}{'within 2 sigma':>16}")
        for quantity, pairs in table.items():
            departure, error = np.transpose(pairs)
            sizes = departure.mean(), np.sqrt(np.mean(departure**2)), np.abs(departure).max()
            within = "-" if np.isnan(error).any() else f"{np.mean(abs(departure) < 2 * error):.0%}"
            print(f"{quantity:24}{len(pairs):6}{''.join(f'{x:9.3f}' for x in sizes)}{within:>16}")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 5)
