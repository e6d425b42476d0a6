"""Records and spectra with a known noise give it back, with honest errors."""

from datetime import datetime, timedelta

import numpy as np
import pytest
from made_up import GATE, amps, pink, rows, written
from nptdms import ChannelObject, TdmsWriter
from scipy import signal

import gfetlab
from gfetlab.analysis.noise.records import RecordBias, TimeRecord, analyse_noise

CURRENT, LEVEL, RATE = 2e-5, 3e-8, 2000.0
POWER = LEVEL * CURRENT**2


def record(values, time=None):
    time = np.arange(values.size) / RATE if time is None else time
    return TimeRecord(time, CURRENT + values, "A", RecordBias())


def noise_of(path, **options):
    (device,) = gfetlab.analyze(path, **options)["devices"]
    return device["noise"]


@pytest.mark.parametrize("floor", [0.0, POWER / 60])
def test_level_and_exponent_scatter_as_their_errors_say(floor):
    found = [
        analyse_noise(
            record(pink(30_000, RATE, POWER, seed=seed) + pink(30_000, RATE, floor, 0, seed + 99))
        )
        for seed in range(40)
    ]
    levels = np.array([(each.level - LEVEL) / each.error for each in found])
    exponents = np.array([(each.exponent - 1) / each.exponent_error for each in found])
    # The mean of 40 has an error of 0.16, and their deviation one of 0.11.
    for pulls in (levels, exponents):
        assert abs(pulls.mean()) < 0.5
        assert 0.65 < pulls.std() < 1.35
    assert np.median([each.floor for each in found]) == pytest.approx(floor, rel=0.1, abs=0)


def test_mains_drift_and_spikes_do_not_count():
    clean = pink(60_000, RATE, POWER)
    time = np.arange(clean.size) / RATE
    dirty = clean + 2e-8 * np.sin(2 * np.pi * 60 * time) + 1e-8 * time
    dirty[[0, 777, 30_000]] -= 1e-6
    expected, found = (analyse_noise(record(each), (10, 200)) for each in (clean, dirty))
    assert found.level == pytest.approx(expected.level, rel=0.03)
    assert found.exponent == pytest.approx(expected.exponent, abs=0.01)


@pytest.mark.parametrize("clock", ["jitter", "dropped", "coarse", "pause"])
def test_uneven_samples_give_what_even_ones_do(clock):
    rng, fine = np.random.default_rng(3), 20
    # Band-limited, as behind a meter that averages, and known between the samples.
    smooth = signal.resample(pink(40_000, RATE, POWER), fine * 40_000)
    steps = np.full(36_000, fine)
    if clock == "jitter":
        steps = rng.integers(14, 27, steps.size)
    elif clock == "dropped":
        steps[rng.random(steps.size) < 0.05] *= 2
    elif clock == "pause":
        steps[2000] = 3000 * fine
    places = np.cumsum(steps)
    time = places / fine / RATE
    uneven = record(smooth[places], time.round(2) if clock == "coarse" else time)
    found, even = (analyse_noise(each, (5, 300)) for each in (uneven, record(smooth[::fine])))
    assert found.level == pytest.approx(even.level, rel=0.03)
    assert found.exponent == pytest.approx(even.exponent, abs=0.02)


def test_other_exponents_are_found_and_flagged(tmp_path):
    np.save(tmp_path / "a.npy", CURRENT + pink(50_000, RATE, POWER, exponent=1.6))
    (device,) = gfetlab.analyze(tmp_path / "a.npy", sample_rate="2 kHz")["devices"]
    assert device["noise"]["exponent"] == pytest.approx(1.6, abs=0.08)
    assert [warning["topic"] for warning in device["warnings"]] == ["not-1/f"]


def test_white_noise_gives_no_level():
    found = analyse_noise(record(pink(50_000, RATE, 1e-20, exponent=0)))
    assert np.isnan(found.level)
    assert "white floor" in found.reason


def test_every_form_of_a_record_gives_one_level(tmp_path):
    values = pink(8000, RATE, POWER)
    time = np.arange(values.size) / RATE
    expected = analyse_noise(record(values)).level
    start = datetime(2026, 3, 2, 23, 59, 58)
    clock = [f"{start + timedelta(seconds=t):%d/%m/%Y %H:%M:%S.%f}" for t in time]
    np.save(tmp_path / "one.npy", CURRENT + values)
    np.save(tmp_path / "two.npy", np.c_[time, CURRENT + values])
    with TdmsWriter(tmp_path / "ac.tdms") as writer:
        properties = {"wf_increment": 1 / RATE, "unit_string": "Volts"}
        writer.write_segment([ChannelObject("g", "Dev1/ai0", 1e6 * values, properties)])
    texts = [
        "Time (ms),Id (uA)\n" + rows(1e3 * time, 1e6 * (CURRENT + values), form="{:.10g}"),
        "Time,Current\n" + rows(clock, CURRENT + values, form="{:.10g}"),
        "Sample rate: 2 kHz\nId\n" + rows(-CURRENT - values, form="{:.10g}"),
        "t,I,Vsd\n" + rows(time, 1e-6, 1e3 * (CURRENT + values), form="{:.10g}"),
    ]
    cases = [
        *((written(tmp_path, text, f"{n}.csv"), {}) for n, text in enumerate(texts)),
        (tmp_path / "one.npy", {"sample_rate": RATE}),
        (tmp_path / "two.npy", {"columns": "t,id"}),
        (tmp_path / "ac.tdms", {"columns": "t,id:1e-6A", "current": "20 uA"}),
    ]
    for path, options in cases:
        assert noise_of(path, **options)["level"] == pytest.approx(expected, rel=2e-3), path.name
    high_passed = noise_of(tmp_path / "ac.tdms")
    assert high_passed["level"] is None
    assert "--current" in high_passed["reason"]
    assert high_passed["exponent"] == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize(
    ("heading", "scaled", "options"),
    [
        ("Frequency (Hz),PSD (A^2/Hz)", lambda s: s, {"current": CURRENT}),
        ("Id = 20 uA\nf,Noise (pA/√Hz)", lambda s: 1e12 * np.sqrt(s), {}),
        ("f [Hz],S_I/I^2 [1/Hz]", lambda s: s / CURRENT**2, {}),
        ("Vds = 1 V\nFreq,Sv (V²/Hz)", lambda s: s / CURRENT**2, {}),
        ("Hz,dBVrms/√Hz", lambda s: 10 * np.log10(s / CURRENT**2), {"vds": 1}),
        ("x,y", np.sqrt, {"columns": "f,psd:A/rtHz", "current": CURRENT}),
    ],
)
def test_a_spectrum_from_scipy(tmp_path, heading, scaled, options):
    frequency, density = signal.welch(pink(200_000, RATE, POWER), RATE, nperseg=2048)
    density[np.abs(frequency - 25) < 1] *= 100
    noise = noise_of(
        written(tmp_path, f"{heading}\n" + rows(frequency, scaled(density))), **options
    )
    assert noise["level"] == pytest.approx(LEVEL, abs=3 * noise["level_error"])
    assert 0.005 < noise["level_error"] / LEVEL < 0.05
    assert noise["exponent"] == pytest.approx(1, abs=0.03)


def test_a_band_that_the_record_lacks_is_said(tmp_path):
    np.save(tmp_path / "a.npy", CURRENT + pink(5000, 10, POWER))
    assert noise_of(tmp_path / "a.npy", sample_rate=10)["band"] == [0.04, 1.0]
    noise = noise_of(tmp_path / "a.npy", sample_rate=10, band=(10, 40))
    assert noise["level"] is None
    assert "--band" in noise["reason"]


def test_records_at_several_gate_voltages_make_a_noise_sweep(tmp_path):
    gates, count = GATE[::3], 3000
    levels = LEVEL * (1 + gates**2)
    parts = [
        amps(vgs) * (1 + pink(count, RATE, level, seed=seed))
        for seed, (vgs, level) in enumerate(zip(gates, levels, strict=True))
    ]
    table = [np.arange(gates.size * count) / RATE, gates.repeat(count), np.concatenate(parts)]
    np.save(tmp_path / "a.npy", table)
    (device,) = gfetlab.analyze(tmp_path / "a.npy", columns="t,vgs,id", vds=0.1)["devices"]
    points = device["noise"]["points"]
    assert [point["vgs"] for point in points] == pytest.approx(gates)
    assert np.mean([point["level"] for point in points] / levels) == pytest.approx(1, abs=0.15)
    assert device["sweeps"][0]["dirac_point"] == pytest.approx(0.2, abs=0.02)
