import h5py
import numpy as np
import pytest
from bench_helpers import DEVICE, NOISE, bench_table, files, rows, source
from pymeasure.experiment import Results
from scipy import signal
from scipy.constants import k

import gfetlab
from gfetlab.storage.point_file import read_spectrum
from gfetlab.storage.run_folder import RunFolder
from gfetlab.study.runs import RunSource

pytestmark = pytest.mark.usefixtures("no_figures")


def test_a_stored_spectrum_is_that_of_its_stored_record(tmp_path):
    run = gfetlab.run(
        *files(tmp_path, [NOISE | {"vgs": [0.3], "keep": "full", "sample_rate": 3e4}])
    )
    with h5py.File(run / "A1/01-noise/000000.h5") as file:
        rate, length = file["record"].attrs["rate"], file["spectrum"].attrs["length"]
        f, volts = signal.welch(
            file["record"][:].astype(float), rate, nperseg=length, detrend="linear"
        )
        stored = file["spectrum"][:]
    f, volts = f[1 : stored.size + 1], volts[1 : stored.size + 1]
    gain = 1e12 * f**2 / (f**2 + 0.1**2) / (1 + (f / 7e3) ** 2)
    assert rate == pytest.approx(1e8 / 3333)
    np.testing.assert_allclose(stored, volts / gain, rtol=1e-5)
    assert len(Results.load(str(run / "A1/01-noise.csv")).data) == 1


@pytest.mark.parametrize("resistor", [1e3, 1e4])
def test_a_resistor_shows_its_thermal_noise(tmp_path, resistor):
    bench = bench_table(resistor=resistor, converter_noise=1e-13, mains_lines=0)
    del bench["simulation"]["card"]
    bench["drain"] = source("keithley2450", 0.5, 1e-3, noise=0)
    bench["preamplifier"]["ac"]["gain"] = 1e7
    step = NOISE | {"vgs": [0], "vds": 0.01, "record": 13, "sample_rate": 2e5}
    run = gfetlab.run(*files(tmp_path, [step], bench))
    found = read_spectrum(run / "A1/01-noise/000000.h5")
    # 3000 bins of ten segments scatter by 0.8 %; the preamplifier adds 0.6 % at most.
    assert found.density[found.welch.frequency > 200].mean() == pytest.approx(
        4 * k * 300 / resistor, rel=0.03, abs=0
    )
    (row,) = rows(run / "A1/01-noise.csv").itertuples(index=False)
    named = dict(zip(rows(run / "A1/01-noise.csv").columns, row, strict=True))
    assert abs(named["Noise"]) < 3 * named["Noise error"] and "near-floor" in named["Flags"]


def scores(run, card, **changes):
    """Each level's distance from the truth, in its own error bars; and its ratio to it."""
    points = gfetlab.analyze(run)["devices"][0]["noise"]["points"]
    level, error, vgs, vds = (
        np.array([p[key] for p in points]) for key in ("level", "error", "vgs", "vds")
    )
    truth = gfetlab.evaluate_model(card, vgs, vds)["noise"] * changes.get("factor", 1)
    return (level - truth) / error, level / truth


@pytest.mark.parametrize(
    ("mode", "card", "mains"), [("fixed", "sg2018-L43", 60), ("adaptive", "sg2018-L23", 50)]
)
def test_levels_are_right_and_their_errors_honest(tmp_path, mode, card, mains):
    bench = bench_table(card=card, drift=0, gate_lag=0) | {"mains": mains}
    step = NOISE | {
        "vgs": "-0.3:0.49:0.01",
        "vds": 0.02,
        "record": 13,
        "mode": mode,
        "keep": "none",
    }
    run = gfetlab.run(*files(tmp_path, [step], bench))
    z, ratio = scores(run, card)
    # The mean of 80 points is left with the error that they share, by their one floor.
    (curve,) = RunSource(RunFolder.open(run)).results(0)[0].data.curves
    shared, whole = (
        np.mean(e / curve.noise) for e in (curve.noise_shared_error, curve.noise_error)
    )
    of_the_mean = np.hypot(shared, whole / np.sqrt(ratio.size))
    assert of_the_mean < 0.02 and abs(ratio.mean() - 1) < 3 * of_the_mean
    assert 0.75 < z.std() < 1.25 and np.mean(abs(z) < 2) > 0.87


def test_a_rough_bench_is_named_for_what_it_is(tmp_path):
    gfetlab.init(tmp_path / "start")
    sweep = {"vgs": "-0.4:0.6:0.04", "vds": 0.04}
    steps = [sweep | {"procedure": "transfer", "direction": "both"}, NOISE | sweep]
    recipe, _, run = files(tmp_path, steps)
    gfetlab.run(recipe, tmp_path / "start/bench-rough.toml", run)
    (device,) = gfetlab.analyze(run)["devices"]
    assert {"hysteresis", "drift", "source noise"} <= {each["topic"] for each in device["warnings"]}
    assert 0.02 < device["hysteresis"] < 0.05


def test_a_seed_fixes_everything(tmp_path):
    recipe, bench, _ = files(tmp_path, [NOISE | {"mode": "adaptive"}])
    runs = [
        gfetlab.run(recipe, bench, tmp_path / name, seed=s)
        for name, s in zip("abc", (1, 1, 2), strict=True)
    ]
    a, b, c = ((run / "A1/01-noise.csv").read_text() for run in runs)
    assert a == b != c


ADAPTIVE = NOISE | {"vgs": "0.16:0.38:0.02", "record": 13, "mode": "adaptive", "sample_rate": 2e4}


def adaptive_run(folder, step=ADAPTIVE, roles=None, **simulation):
    bench = bench_table(drift=0, gate_lag=0, **simulation) | (roles or {})
    run = gfetlab.run(*files(folder, [step], bench))
    return run, rows(run / "A1/01-noise.csv")


@pytest.mark.parametrize(
    "drain", [source("keithley2450", 0.5, 1e-3), source("ni-daq", 0.5, "unprotected")]
)
def test_adaptive_mode_stops_at_its_precision(tmp_path, drain):
    _, found = adaptive_run(tmp_path, roles={"drain": drain})
    assert found["Flags"].isna().all() and found["Time (s)"].diff().median() < 3.5
    assert (found["Noise error"] / found["Noise"]).between(0.033, 0.042).all()
    truth = gfetlab.evaluate_model("sg2018-L23", found["Vgs (V)"], found["Vds (V)"])
    np.testing.assert_allclose(found["Id (A)"], truth["id_A"], rtol=5e-3)


@pytest.mark.parametrize("exponent", [0.8, 1.05, 1.25])
def test_another_exponent_leaves_the_level_its_meaning(tmp_path, exponent):
    run, found = adaptive_run(tmp_path, noise_exponent=exponent)
    z, ratio = scores(run, "sg2018-L23", factor=np.mean(np.linspace(10, 40) ** (1 - exponent)))
    assert ratio.mean() == pytest.approx(1, abs=0.05) and abs(z).max() < 3.5
    noise = gfetlab.analyze(run)["devices"][0]["noise"]
    assert noise["exponent"] == pytest.approx(exponent, abs=3 * noise["exponent_error"])
    far = abs(exponent - 1) > 0.1
    assert (found["Flags"] == "not-1/f").all() == far == (found["Record (s)"].min() > 5)


@pytest.mark.parametrize(("amplitude", "resolved"), [(1e-3, True), (1.5e-4, True), (1.2e-4, False)])
def test_a_telegraph_trap_is_reported(tmp_path, amplitude, resolved):
    high, low = 0.02, 0.008
    trap = {"amplitude": amplitude, "high_time": high, "low_time": low}
    run, found = adaptive_run(tmp_path, ADAPTIVE | {"vgs": "0.2:0.3:0.02"}, telegraph=trap)
    rate = 1 / high + 1 / low
    corner, plateau = rate / (2 * np.pi), 4 * amplitude**2 / ((high + low) * rate**2)
    device = gfetlab.analyze(run)["devices"][0]
    reported = device["noise"]["lorentzian"]
    assert reported["corner"] == pytest.approx(corner, rel=0.15)
    assert reported["plateau"] == pytest.approx(plateau, rel=0.2, abs=0)
    assert ("high_dwell" in reported) == resolved
    if resolved:
        assert [reported["high_dwell"], reported["low_dwell"]] == pytest.approx(
            [high, low], rel=0.2
        )
    f = np.linspace(10, 40)
    pink = gfetlab.evaluate_model("sg2018-L23", found["Vgs (V)"], found["Vds (V)"])["noise"]
    truth = pink + np.mean(f * plateau / (1 + (f / corner) ** 2))
    assert np.mean(found["Noise"] / truth) == pytest.approx(1, abs=0.08)
    assert found["Record (s)"].min() > 12 and "telegraph noise" in str(device["warnings"])


def test_fixed_mode_times_a_trap_too_and_its_rows_agree_with_the_report(tmp_path):
    trap = {"amplitude": 1e-3, "high_time": 0.02, "low_time": 0.008}
    step = ADAPTIVE | {"mode": "fixed", "vgs": [0.3], "record": 6}
    run, found = adaptive_run(tmp_path, step, telegraph=trap)
    values = gfetlab.analyze(run)["devices"][0]["values"]
    for key, true in (("high_dwell", 0.02), ("low_dwell", 0.008), ("telegraph_step", 1e-3)):
        assert abs(values[key]["value"] - true) < 3 * values[key]["error"] < 0.3 * true
    assert found["High dwell (s)"][0] == pytest.approx(values["high_dwell"]["value"], rel=0.03)


def test_adaptive_mode_waits_for_drift_and_for_the_end_of_clipping(tmp_path):
    step = ADAPTIVE | {"vgs": [-0.4, 0.1, 0.5]}
    _, found = adaptive_run(tmp_path, step)
    # 70 uA into the AC path is seven times its range.
    assert found["Flags"].isna().all()
    assert (found["Time (s)"].diff() - found["Record (s)"])[1:].min() > 4
    (tmp_path / "restless").mkdir()
    flaw = {"kind": "never-settles"}
    _, found = adaptive_run(
        tmp_path / "restless", step | {"vgs": [0.1], "settle_timeout": 3}, faults=[flaw]
    )
    assert "unsettled" in found["Flags"][0]


def floor_lengths(run):
    """The segments of the floor that each point rests on."""
    return [read_spectrum(p).floor_segments for p in sorted(run.glob("A1/01-noise/0*.h5"))]


def test_records_that_start_on_a_moving_gate_keep_their_level_and_their_error(tmp_path):
    step = ADAPTIVE | {"vgs": "-0.15:0.35:0.05", "band": [1, 30], "record": 10, "precision": 0.063}
    run, found = adaptive_run(tmp_path, step)
    assert found["Flags"].isna().all() and found["Record (s)"].median() < 2
    assert set(floor_lengths(run)) == {2}
    z, ratio = scores(run, "sg2018-L23")
    # The line filter's decay must not pass for jumps, which would widen the errors tenfold.
    assert abs(z).max() < 3 and np.max(abs((1 - 1 / ratio) / z)) < 0.063


def test_a_small_devices_own_noise_is_not_taken_for_drift(tmp_path):
    card = gfetlab.load_card("sg2018-L23").replace(width=3e-7, length=3e-7)
    _, found = adaptive_run(tmp_path, ADAPTIVE | {"vgs": "0.2:0.4:0.05"}, card=card.as_table())
    assert found["Flags"].isna().all() and found["Time (s)"].diff().max() < 30


@pytest.mark.parametrize(("vds", "keep"), [([0.001], "decimated"), ([0.04, 0.001], "none")])
def test_a_level_near_the_floor_gets_a_long_floor_and_replays(tmp_path, vds, keep):
    step = ADAPTIVE | {"vgs": [0.3, 0.32], "vds": vds, "record": 4, "precision": 0.08, "keep": keep}
    run, found = adaptive_run(tmp_path, step | {"sample_rate": 5e3})
    short, long = 3, 15  # Of 0.5 s, overlapping by half, in 1 s and in 4 s.
    assert floor_lengths(run) == [short, short, long, long][-2 * len(vds) :]
    assert abs(scores(run, "sg2018-L23")[0]).max() < 3
    again = rows(gfetlab.replay(run, tmp_path / "again") / "A1/01-noise.csv")
    columns = ["Noise", "Noise error", "Record (s)"]
    np.testing.assert_allclose(again[columns], found[columns], rtol=1e-3)


@pytest.mark.parametrize("keep", ["decimated", "none"])
def test_an_adaptive_array_replays(tmp_path, keep):
    wafer = {"devices": [{"name": name, "array": "a"} for name in "PQ"]}
    step = ADAPTIVE | {"vgs": [-0.2, -0.18, 0.3], "keep": keep, "record": 6}
    screen = {"vgs": "-0.2:0.4:0.1", "vds": 0.04}
    bench = bench_table(2, wafer={"dead": 0})
    run = gfetlab.run(*files(tmp_path, [step], bench, DEVICE, wafer=wafer, screen=screen))
    again = gfetlab.replay(run, tmp_path / "again")
    old, new = (
        rows(each / "Q/01-noise.csv")[["Id (A)", "Noise", "Record (s)"]] for each in (run, again)
    )
    # Volts of transient and a millivolt of noise share a decimated record's single precision.
    np.testing.assert_allclose(new, old, rtol=1e-3 if keep == "decimated" else 1e-9)


def test_an_asymmetric_device_at_high_bias_shows_no_false_drift(tmp_path):
    step = {"procedure": "transfer", "vgs": "-2:3:0.1", "vds": [1, 2]}
    recipe, _, run = files(tmp_path, [step], device={})
    (device,) = gfetlab.analyze(gfetlab.run(recipe, "sim:tian2015-fig6", run))["devices"]
    assert None not in [sweep["dirac_point"] for sweep in device["sweeps"]]
    assert device["drift"] is None
    assert "#Simulated: True" in (run / "device/01-transfer.csv").read_text()


def test_a_floor_on_a_transient_spoils_nothing_and_a_missed_precision_is_flagged(tmp_path):
    before = {"procedure": "transfer", "vgs": [-0.4], "vds": 0.06}
    step = ADAPTIVE | {
        "vgs": [0.0, 0.02, 0.04],
        "settle_timeout": 3,
        "record": 2,
        "precision": 0.01,
    }
    run = gfetlab.run(*files(tmp_path, [before, step]))
    assert rows(run / "A1/02-noise.csv")["Flags"].tolist() == ["imprecise"] * 3
