"""The fits to S-parameters: their error bars and their speed.

python benchmarks/rf_fit.py [DEVICES]

Each drawn device is measured in a whole run on the simulated bench, whose channel is a ladder and
whose dummies are imperfect. The recipe states only the width and the length.
"""

import sys
import tempfile
import time
from pathlib import Path
from unittest.mock import patch

import numpy as np

import gfetlab
from gfetlab.app.benches import load_bench
from gfetlab.charts.data import DeviceData
from gfetlab.charts.family import Family
from gfetlab.charts.pages import window_charts
from gfetlab.experiments.joint_fit import JOINT_FIT
from gfetlab.experiments.sparameters import SPARAMETERS
from gfetlab.gui.processes import fitting
from gfetlab.models.cards import save_card
from gfetlab.setup.recipe import load_recipe
from gfetlab.storage.run_folder import RunFolder
from gfetlab.study.study import open_study

EXAMPLE = gfetlab.load_card("rf-example")
KEYS = ("gate_resistance", "contact_resistance", "gate_capacitance", "mobility")
COLD = "cold_contact_resistance"


def drawn(seed):
    rng = np.random.default_rng(seed)

    def between(low, high):
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    width = between(10e-6, 40e-6)
    return EXAMPLE.replace(
        width=width,
        length=between(0.5e-6, 2e-6),
        mobility=between(0.1, 0.4),
        gate_capacitance=between(5e-3, 15e-3),
        residual_density=between(4e15, 1.2e16),
        flat_band=float(rng.uniform(-0.2, 0.2)),
        contact_resistance=between(400e-6, 1500e-6) / width,
        gate_resistance=between(4, 30),
        overlap_capacitance=between(5e-11, 3e-10) * width,
    )


def measure(folder, card, seed, gates=7, vds=(0, 0.25, 0.5), points=101, **simulation):
    """With a noise of about 1e-3 in S. The report is left out, since it is slow to draw."""
    sweep = {"procedure": "sparameters", "vgs": np.linspace(-1, 1, gates), "vds": vds}
    sweep |= {"frequency": [2e8, 2e10], "points": points, "power": -30, "if_bandwidth": 3000}
    steps = [
        {"procedure": "transfer", "vgs": np.linspace(-1, 1, 21), "vds": 0.05},
        sweep | {"open": "measure", "short": "measure"},
    ]
    recipe = load_recipe({"device": {"width": card.width, "length": card.length}, "step": steps})
    folder.mkdir(parents=True, exist_ok=True)
    save_card(card, folder / "card.toml")
    bench = load_bench(f"sim:{folder / 'card.toml'}", recipe).as_table()
    bench["simulation"] |= simulation
    with patch("gfetlab.app.run.write_results"):
        return gfetlab.run(recipe, bench, folder / "run", seed=seed)


def departures(run, card):
    """Each value's relative departure from the truth, and its relative error. NaN if unknown."""
    values = gfetlab.analyze(run)["devices"][0]["values"]
    truths = {key: getattr(card, key) for key in KEYS} | {COLD: card.contact_resistance}
    found = np.array([[values[key]["value"], values[key]["error"]] for key in truths], float)
    return found / np.array([*truths.values()])[:, None] - [1, 0]


def print_coverage(found):
    print(f"{len(found)} devices")
    print(f"{'':25}in 2 sigma  rms off  median error  largest error  unknown")
    for key, (off, error) in zip((*KEYS, COLD), np.moveaxis(found, 0, -1), strict=True):
        print(
            f"{key:25}{np.mean(abs(off) < 2 * error):10.0%}{np.sqrt(np.nanmean(off**2)):9.2%}"
            f"{np.nanmedian(error):14.2%}{np.nanmax(error):15.2%}{np.isnan(off).sum():9}"
        )


def timed(work, *arguments):
    began = time.process_time()
    return work(*arguments), time.process_time() - began


def window_times(run):
    """What the window does after each sweep: the comparison or a refit, and the page's charts."""
    (device,), steps = run.info.recipe.devices, run.info.recipe.steps
    data, fitted = DeviceData(device, steps, run), None

    def compare():
        data.model = fitting.fit(data, data.sweeps, fitting.Choices(), False, fitted)
        page = SPARAMETERS.pages[0]
        window_charts(page, Family([data], page.title, live=True))
        return data.model

    for number in steps:
        for row in run.read_step(device.name, number).rows:
            data.add_row(number, row)
            if steps[number].procedure == "sparameters":
                fitted, seconds = timed(compare)
                assert not fitted.rf.warning
                yield seconds


def print_speed(folder):
    """Of 100 biases with 201 frequencies each. The times are of one core."""
    path, running = timed(measure, folder, EXAMPLE, 0, 25, (0, 0.2, 0.4, 0.6), 201)
    study, whole = timed(lambda: open_study([path]).sources[0].results(0)[0])
    joint = timed(JOINT_FIT.analyse, study.data, study)[1]
    print(f"100 biases: the joint fit takes {joint:.2f} s, and the whole analysis {whole:.2f} s")
    run = RunFolder.open(path)
    times = np.array([*window_times(run)])
    usual = run.info.recipe.steps[2].model_copy(update={"if_bandwidth": 100.0})
    sweep = usual.stimulus(run.info.recipe.devices[0]).seconds
    print(f"A sweep with the default settings takes {sweep:.1f} s. For each sweep:")
    print(f"  the run takes {running / 100:.3f} s, with the simulator's own work")
    print(f"  the window takes {times.mean():.3f} s in the mean, and {times.max():.2f} s at most")


def main(devices=100):
    with tempfile.TemporaryDirectory() as name:
        print_speed(Path(name) / "speed")
        cards = {seed: drawn(seed) for seed in range(devices)}
        runs = ((measure(Path(name) / str(n), card, n), card) for n, card in cards.items())
        print_coverage(np.array([departures(*each) for each in runs]))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
