"""Whole runs on drawn devices and drawn benches, judged against what was drawn."""

import tempfile
from dataclasses import dataclass
from pathlib import Path
from unittest.mock import patch

import numpy as np

import gfetlab
from gfetlab.instruments.sim.bench.device import Doping
from gfetlab.instruments.sim.bench.lines import smu_figures
from gfetlab.instruments.sim.built_in_bench import built_in_bench
from gfetlab.models.cards import channel_model
from gfetlab.setup.recipe import Recipe
from gfetlab.storage.run_folder import RunFolder

KEYS = (
    *("mobility", "dirac_point", "flat_band", "residual_density", "contact_resistance"),
    *("trap_density", "hooge"),
)
# The capacitance, half of the sweep, and typical values: mobility, density, N_T and Hooge.
KINDS = {
    "electrolyte": (1.9e-2, 0.5, 0.33, 5e15, 1.1e26, 1.3e-3),
    "oxide, 285 nm": (1.21e-4, 40.0, 0.4, 4e15, 1e25, 1e-3),
    "oxide, 90 nm": (3.84e-4, 14.0, 0.5, 4e15, 1e25, 1e-3),
    "hBN": (1.2e-3, 2.0, 2.5, 1.2e15, 2e24, 4e-4),
    "unequal mobilities": (3.84e-4, 14.0, 0.4, 4e15, 1e25, 1e-3),
}


@dataclass(frozen=True)
class Result:
    """Of one parameter in one run. `pull` is its error over its sigma."""

    fate: str
    pull: float = np.nan
    error: float = np.nan
    limited_by: str = ""


def draw_card(kind, rng):
    capacitance, half, *typical = KINDS[kind]
    mobility, density, traps, hooge = typical * np.exp(rng.normal(0, [0.25, 0.2, 0.4, 0.4]))
    contacts = rng.uniform(100, 250) if kind == "electrolyte" else rng.uniform(250, 700)
    wide = 40e-6 if kind == "electrolyte" else 10e-6
    keys = {
        "width": wide,
        "length": wide * rng.uniform(0.4, 1.0),
        "gate_capacitance": capacitance,
        "flat_band": half * rng.uniform(-0.25, 0.25),
        "residual_density": density,
        "trap_density": traps,
        "hooge": hooge,
        "noise_parameters": str(rng.choice(["apparent", "intrinsic"])),
    }
    if kind != "unequal mobilities":
        own = {"mobility": mobility, "contact_resistance": contacts}
        return channel_model("chemical-potential")(**keys, **own), half
    own = {
        "hole_mobility": mobility * rng.uniform(1.1, 1.3),
        "electron_mobility": mobility * rng.uniform(0.7, 0.9),
        "hole_contact_resistance": contacts,
        "electron_contact_resistance": contacts * rng.uniform(1.0, 1.3),
    }
    return channel_model("two-carrier")(**keys, **own), half


def draw_bench(card, recipe, half, rough, rng):
    """Every figure that the file states is off by its stated error, or by a data sheet's."""
    bench = built_in_bench(card, steps=Recipe.model_validate(recipe).step).as_table()
    # The lowest range that holds the sweep, with its data sheet's noise.
    volts = float(2 * 10 ** np.ceil(np.log10(half / 2)))
    noise = f"{smu_figures(volts).noise} +- 2.5 %"
    bench["gate"] |= {"limits": [-half, half], "slew": 0.4 * half, "noise": noise}
    gain, sources = (0.01, 0.1) if rough else (0.001, 0.025)
    truth = {
        "gain_error": rng.normal(0, gain),
        "ac_gain_error": rng.normal(0, gain),
        "corner_error": rng.normal(0, 0.02),
        "source_noise_error": rng.normal(0, sources),
        "converter_voltage_noise": rng.uniform(0, 1e-8 if rough else 3e-9),
        "gate_lag": rng.uniform(0.05, 0.3) if rough else rng.uniform(0, 0.01),
        "trap_times": np.exp(np.log([3, 30, 300, 3000]) + rng.uniform(-0.7, 0.7, 4)).tolist(),
        "drift": 2 * half * rng.uniform(-1, 1) * (0.05 if rough else 0.005),
        "drift_time": rng.uniform(400, 4000),
        # The 2400's specifications, taken as the bounds of an even spread.
        "gate": {
            "offset": rng.uniform(-1, 1) * max(3e-4, 1.2e-4 * volts),
            "gain_error": rng.uniform(-2e-4, 2e-4),
            "filter": rng.uniform(0.85, 1.15),
        },
        "drain": {"offset": rng.uniform(-6e-4, 6e-4), "gain_error": rng.uniform(-2e-4, 2e-4)},
    }
    if rough:
        # Nothing was calibrated: the file states no errors, and may have the wrong mains.
        for table, key in (
            *((bench["preamplifier"][path], "gain") for path in ("dc", "ac")),
            *((bench[source], "noise") for source in ("gate", "drain")),
        ):
            table[key] = float(table[key].split()[0])
        bench["drain"]["series_resistance"] = float(rng.choice([0, 100]))
        truth |= {
            "mains": float(rng.choice([50, 60])),
            "mains_lines": 1000.0,
            "lines": [{"frequency": rng.uniform(12, 38), "current": rng.uniform(0, 1e-9)}],
        }
    return bench | {"simulation": bench["simulation"] | truth}


def measure(recipe, bench, seed, model=None):
    """The device's analysis, its rows, and how far its flat band had moved against time."""
    moved, follow = [], Doping.follow

    def watched(self, times, gate):
        shift = follow(self, times, gate)
        moved.append((times[-1], shift[-1]))
        return shift

    with (
        tempfile.TemporaryDirectory() as folder,
        patch("gfetlab.app.run.write_results"),
        patch.object(Doping, "follow", watched),
    ):
        run = gfetlab.run(recipe, bench, Path(folder) / "run", seed=seed)
        found = gfetlab.analyze(run, model=model)["devices"][0]
        rows = RunFolder.open(Path(folder) / "run").read_step("device", 1).rows
    return found, rows, np.array(moved).T


def true_dirac_point(card, rows, moved, bench):
    """Where the first sweep's conductance was least, with the traps and the gate's errors."""
    first = [row for row in rows if row["Sweep"] == 0]
    times, levels = np.array([(row["Time (s)"], row["Vgs set (V)"]) for row in first]).T
    gate, fine = bench["simulation"]["gate"], np.linspace(levels.min(), levels.max(), 20001)
    order = np.argsort(levels)
    shift = np.interp(fine, levels[order], np.interp(times, *moved)[order])
    vgs_effective = fine * (1 + gate["gain_error"]) + gate["offset"] - shift
    vds = min(first, key=lambda row: abs(row["Id (A)"]))["Vds (V)"]
    return fine[np.argmin(np.abs(card.operating_point(vgs_effective, vds).current))]


def draw(seed, rough):
    rng = np.random.default_rng([seed, rough])
    kind = list(KINDS)[seed % len(KINDS)]
    card, half = draw_card(kind, rng)
    step = {
        "procedure": "noise",
        "vgs": np.linspace(-half, half, 41).round(6).tolist(),
        "vds": [0.04, 0.06][: rng.integers(1, 3)],
        "direction": str(rng.choice(["up", "down", "both"], p=[0.4, 0.4, 0.2])),
        "mode": str(rng.choice(["fixed", "adaptive"])),
        "sample_rate": 2e4,
        "keep": "none",
    }
    device = {key: getattr(card, key) for key in ("width", "length", "gate_capacitance")}
    recipe = {"device": device, "step": [step]}
    return kind, card, recipe, draw_bench(card, recipe, half, rough, rng)


def one_run(seed, rough):
    """The recipe knows no card. For unequal mobilities the model is asked for, as a user would."""
    kind, card, recipe, bench = draw(seed, rough)
    found, rows, moved = measure(recipe, bench, seed, card.model)
    suffix = "_intrinsic" * (card.noise_parameters == "intrinsic")
    sweep, results = found["sweeps"][0], {}
    for key in KEYS:
        if key == "dirac_point":
            estimate = {"value": sweep[key], "error": sweep["dirac_point_error"]}
            truth = true_dirac_point(card, rows, moved, bench)
        else:
            estimate = found["parameters"][key + suffix * (key in KEYS[-2:])]
            truth = getattr(card, key)
        if estimate["value"] is None or not estimate.get("fits", True):
            results[key] = Result("unknown" if estimate["value"] is None else "not fitting")
        else:
            off = estimate["value"] - truth
            scale = recipe["step"][0]["vgs"][-1] * 2 if key in KEYS[1:3] else truth
            pull, limit = off / estimate["error"], estimate.get("limited_by", "")
            results[key] = Result("given", pull, off / scale, limit)
    return kind, results


def tally(results):
    """Of one parameter: the share within two sigma, the rms pull and error, and two counts."""
    pulls, errors = np.array([(r.pull, r.error) for r in results if r.fate == "given"]).T
    fates = [result.fate for result in results]
    return (
        *(np.mean(np.abs(pulls) <= 2), np.sqrt(np.mean(pulls**2)), np.sqrt(np.mean(errors**2))),
        *(fates.count("unknown"), fates.count("not fitting")),
    )
