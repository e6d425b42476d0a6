"""The ac step on the simulated bench, and the other ways to a measured capacitance."""

import numpy as np
import pytest
from ac_campaign import STILL, complex_gm, one_device, signal_bench, small_device, true_response
from bench_helpers import audit, bench_table, files
from made_up import rows, written

import gfetlab
from gfetlab.app.starters import BENCHES
from gfetlab.basics.schema import parse_toml
from gfetlab.errors import Stopped

pytestmark = pytest.mark.usefixtures("no_figures")

CARD = gfetlab.load_card("sg2020-50")
SIZES = {"width": 50e-6, "length": 50e-6}
TRANSFER = {"procedure": "transfer", "vgs": "-0.2:0.7:0.05", "vds": 0.05}
QUICK = {"procedure": "ac", "vgs": [0.0, 0.15, 0.55], "vds": 0.05, "frequency": [50, 2e3]}
QUICK |= {"tones": 6, "record": 0.5, "amplitude": 0.003}


def analysed(*paths, **options):
    device = gfetlab.analyze(*paths, **options)["devices"][0]
    return device["values"], str(device["warnings"])


def within(found, truth, sigmas=3, error=0.1):
    return abs(found["value"] - truth) < sigmas * found["error"] < sigmas * error * abs(truth)


def test_a_drawn_device_gives_gm_and_the_mobility_with_no_capacitance_given(tmp_path):
    found = one_device(tmp_path, seed=1)
    assert np.abs(np.abs(found.gm) - 1).max() < 0.02 and np.abs(np.angle(found.gm)).max() < 0.0174
    assert found.gm_sigmas.std() == pytest.approx(1, abs=0.25)
    for value, error, truth in found.values.values():
        assert abs(value - truth) < 3 * error < 0.08 * truth
    values, warnings = analysed(tmp_path / "run-1")
    assert "no single capacitance" in warnings
    for key in ("mobility", "field_effect_mobility_holes"):
        assert "measured at 1 kHz" in values[key]["reason"]
    assert "do not agree" in analysed(tmp_path / "run-1", gate_capacitance="5 uF/cm2")[1]


def test_the_errors_hold_for_small_devices_with_noisy_tones(tmp_path):
    value, error, truth = np.array([small_device(tmp_path, seed) for seed in (1, 2, 3, 5)]).T
    assert np.all(np.abs(value - truth) < 2 * error) and np.median(error / truth) < 0.3


def test_a_large_gates_lag_does_not_pass_for_capacitance(tmp_path):
    sizes = {"width": 1e-3, "length": 1e-3}
    bench = signal_bench(card=CARD.replace(**sizes).as_table(), ac={"solution_resistance": 300})
    step = QUICK | {"amplitude": 1e-3}
    values, _ = analysed(gfetlab.run({"device": sizes, "step": [TRANSFER, step]}, bench, tmp_path))
    assert within(values["measured_capacitance"], CARD.gate_capacitance, 2)


def test_the_tones_follow_the_cables_where_the_inputs_are_swapped(tmp_path):
    def gm(bench, name):
        return analysed(gfetlab.run({"step": [QUICK]}, bench, tmp_path / name))[0]["ac_gm"]["value"]

    swapped = signal_bench(miswired=["swapped-inputs"])
    found = gfetlab.calibrate(swapped, "10 kohm", tmp_path / "found.toml").bench
    assert gm(found, "swapped") == pytest.approx(gm(signal_bench(), "plain"), rel=0.02)


def test_several_lengths_give_their_mobility_with_the_surest_measured_capacitance(tmp_path):
    devices = [{"name": f"L{n}", "die": [n, 0], "length": 1e-6 * n} for n in (20, 50, 100)]
    recipe = {"device": {"width": 5e-5}, "wafer": {"devices": devices}, "step": [TRANSFER, QUICK]}
    bench = signal_bench(wafer={"dead": 0, "mobility_spread": 0}) | {"prober": {"driver": "velox"}}
    found = gfetlab.analyze(gfetlab.run(recipe, bench, tmp_path / "run"))
    assert len({each["values"]["measured_capacitance"]["value"] for each in found["devices"]}) == 3
    assert within(found["transfer_length"]["values"]["mobility_holes"], CARD.mobility)


def test_it_resumes_and_replays_and_refers_the_noise_through_gm(tmp_path):
    noise = {"procedure": "noise", "vgs": [0.1, 0.15, 0.2], "vds": 0.05, "record": 2}
    noise |= {"sample_rate": 5e3, "rms_band": [50, 2e3]}
    bench = signal_bench(ac={"solution_resistance": 1e7}, **STILL)
    *given, run = files(tmp_path, [QUICK | {"vgs": [0.0, 0.15]}, noise], bench, SIZES)
    controls = gfetlab.Controls(on_point=lambda _: controls.stop.set())
    with pytest.raises(Stopped):
        gfetlab.run(*given, run, controls=controls)
    data = gfetlab.load(gfetlab.resume(run))
    audit(tmp_path)
    again = gfetlab.load(gfetlab.replay(run, tmp_path / "again"))
    assert again.table(1).equals(data.table(1)) and again.spectrum(1, 1).equals(data.spectrum(1, 1))

    fine = np.geomspace(50, 2e3, 300)
    gm = np.abs(true_response(CARD, 0.15, 0.05, fine, solution=1e7)[0])
    values, _ = analysed(run)
    corner = fine[np.abs(gm / gm[0] - 0.5**0.5).argmin()]
    assert values["gm_bandwidth"]["value"] == pytest.approx(corner, rel=0.08)
    ratio = values["gate_noise_ac"]["value"] / values["gate_noise_dc"]["value"]
    dc = abs(CARD.operating_point(0.15, 0.05).gm)
    assert ratio == pytest.approx(dc * np.sqrt(np.mean(gm**-2)), rel=0.12)


def test_the_board_measures_an_array_through_its_electrode(tmp_path, simulators):
    bench = parse_toml(BENCHES["board-32"].bench.read_text("utf-8"), "the board")
    bench["simulation"] = {"card": "sg2020-50", "terminal_log": "terminals.csv", **STILL}
    bench["simulation"] |= {"wafer": {"dead": 0}, "ac": {"lead_capacitance": 8e-12}}
    devices = [{"name": f"D{n}", "array": "A", "channel": n, "width": n * 4e-5} for n in (1, 2, 3)]
    recipe = {"wafer": {"devices": devices}, "screen": {"vgs": "-0.1:0.7:0.08", "vds": 0.05}}
    step = QUICK | {"sample_rate": 3e4}
    run = gfetlab.run(*files(tmp_path, [step], bench, {"length": 5e-5}, **recipe))
    audit(tmp_path, switched=False, timed=False)
    data, (simulator,) = gfetlab.load(run), simulators
    # Each channel is sampled later in the scan, and so at another place on the output's steps.
    for slot, device in zip(simulator.circuit.slots, devices, strict=False):
        tones, card = data.spectrum(1, 0, device=device["name"]), slot.specimen.settings.card
        gm, drawn = true_response(card, 0.0, 0.05, frequency := tones["Frequency (Hz)"].to_numpy())
        assert complex_gm(tones) == pytest.approx(gm, rel=0.015)
        farads = drawn.imag / (2 * np.pi * frequency) + 2 * 8e-12
        assert tones["Capacitance (F)"].iloc[-1] == pytest.approx(farads[-1], rel=0.04)
    found = gfetlab.analyze(run)
    assert "upper bound" in str(found["devices"][0]["warnings"])
    assert "measured" not in str(found["devices"][0]["values"]["mobility"]["reason"])
    assert within(found["areas"]["values"]["lead_capacitance"], 2 * 8e-12, error=0.25)
    assert within(found["areas"]["values"]["measured_capacitance"], 0.02, error=0.15)


def test_distortion_is_warned_of_and_a_dummy_gives_its_leads(tmp_path):
    large = QUICK | {"vgs": 0.27, "amplitude": 0.006, "capacitance": False}
    run = gfetlab.run(*files(tmp_path, [large], signal_bench(**STILL), SIZES))
    assert "Lower the amplitude" in analysed(run)[1]
    bench = signal_bench(ac={"lead_capacitance": 4e-12}, faults=[{"kind": "open"}])
    run = gfetlab.run({"step": [QUICK | {"vds": 0}]}, bench, tmp_path / "dummy")
    assert within(analysed(run)[0]["whole_capacitance"], 2 * (4e-12 - 1e-12))


def test_calibrate_finds_the_signals_path_and_its_leads(tmp_path):
    truth = {"divider_error": 0.06, "lead_capacitance": 3e-12}
    bench = signal_bench(signal={"lead_capacitance": None}, ac=truth, corner_error=0.08)
    found = gfetlab.calibrate(bench, "10 kohm", tmp_path / "new.toml")
    for name, value in {
        "ac.low_pass": 7e3 * 1.08,
        "gate_signal.filter": 1e4 * 1.08,
        "gate_signal.divider": 106,
        "gate_signal.lead_capacitance": 3e-12,
        "gate_signal.response": 1,
    }.items():
        measured, error = found.values[name]
        assert abs(measured - value) < 3.5 * error < 0.06 * value, name
    assert "divider is 10" in str(found.problems)
    run = gfetlab.run({"step": [QUICK | {"vgs": 0}]}, found.bench, tmp_path / "run")
    tones = gfetlab.load(run).spectrum(1, 0)
    assert np.abs(np.angle(-complex_gm(tones), deg=True)).max() < 0.3


@pytest.mark.parametrize("read", ["impedance", "values"])
def test_an_lcr_meter_gives_the_capacitance_by_a_property_or_a_method(tmp_path, read):
    meter = {"instrument": "agilent.AgilentE4980", "read": read, "unit": "F", "also": {"G": "S"}}
    meter |= {"frequency": 1e3, "settings": {"mode": "CPG", "ac_voltage": 0.005}}
    if read == "values":
        meter["arguments"] = [":FETCH?"]
    bench = bench_table(
        card="sg2020-50", ac={"lead_capacitance": 5e-12, "solution_resistance": 1e4}
    )
    del bench["preamplifier"], bench["digitizer"]
    device = SIZES | {"lead_capacitance": 5e-12}
    run = gfetlab.run(*files(tmp_path, [TRANSFER], bench | {"readout": {"C": meter}}, device))
    values, table = analysed(run)[0], gfetlab.load(run).table(1)
    assert within(values["measured_capacitance"], 0.02) and within(values["mobility"], 0.38)
    drawn = true_response(CARD, -0.2 - 0.025, 0, np.array([1e3]), solution=1e4)[1]
    assert table["G (S)"][0] == pytest.approx(drawn.real[0], rel=0.05)
    assert gfetlab.load(gfetlab.replay(run, tmp_path / "again")).table(1).equals(table)


@pytest.mark.parametrize(
    "heading", ["Vg (V),f (Hz),Cp (pF)", "Bias,Frequency [Hz],C [pF]", "Vgs,freq,C_pF"]
)
def test_a_file_of_capacitances_gives_the_interface(tmp_path, heading):
    text, frequency = heading + "\n", np.array([100, 1e3, 1e4])
    for vgs in np.linspace(-0.2, 0.7, 10):
        drawn = true_response(CARD, vgs, 0, frequency, 0.92)[1]
        text += rows(np.full(3, vgs), frequency, 2 + 1e12 * drawn.imag / (2 * np.pi * frequency))
    path = written(tmp_path, text)
    values, _ = analysed(path, lead_capacitance="2 pF", **SIZES)
    assert within(values["measured_capacitance"], 0.02)
    assert values["cpe_exponent"]["value"] == pytest.approx(0.92, abs=1e-3)
    assert "upper bound" in analysed(path, **SIZES)[1]
    assert "width" in analysed(path)[0]["measured_capacitance"]["reason"]


def swept(folder, heading, frequency, leads=2.0, solution=0.0, card=CARD, name="cv.csv"):
    """A file with a column of picofarads for each frequency."""
    gate, frequency = np.linspace(-0.2, 0.7, 16), np.array(frequency)
    drawn = np.array([true_response(card, vgs, 0, frequency, 1.0, solution)[1] for vgs in gate])
    read = leads + 1e12 * drawn.imag / (2 * np.pi * frequency)
    return written(folder, f"Vg (V),{heading}\n" + rows(gate, *read.T), name)


@pytest.mark.parametrize("heading", ["Cp (pF)", "C_pF", "C [pF]"])
def test_the_f_of_a_farad_is_no_frequency(tmp_path, heading):
    values, _ = analysed(swept(tmp_path, heading, [1e3]), lead_capacitance="2 pF", **SIZES)
    assert within(values["measured_capacitance"], 0.02, error=0.01)
    assert "the frequency of the meter" in values["measured_capacitance"]["reason"]
    assert values["cpe_exponent"]["value"] is None


def test_a_resistance_in_series_does_not_pass_for_dispersion_in_a_file(tmp_path):
    heading = "C (pF) @ 1 kHz,C (pF) @ 30 kHz,C (pF) @ 300 kHz"
    given = {"lead_capacitance": "2 pF", **SIZES}
    values, warnings = analysed(swept(tmp_path, heading, [1e3, 3e4, 3e5], solution=2e4), **given)
    assert within(values["measured_capacitance"], 0.02, error=0.02)
    assert values["solution_resistance"]["value"] == pytest.approx(2e4, rel=0.05)
    assert "no single capacitance" not in warnings
    assert "would hide" in analysed(swept(tmp_path, "C (pF) @ 1 MHz", [1e6]), **given)[1]
    path = swept(tmp_path, "C (pF) @ 1 kHz", [1e3])
    assert "Check the area" in analysed(path, **given | {"width": 18e-6})[1]
    with pytest.raises(gfetlab.InputError, match="a capacitance per area"):
        gfetlab.analyze(swept(tmp_path, "C (uF/cm2)", [1e3]))


def test_the_errors_hold_a_trusted_divider_and_the_images(tmp_path):
    truth = {"divider_error": 0.01, "cpe_exponent": 0.85, "solution_resistance": 2e4}
    bench = signal_bench(signal={"monitor": None}, ac=truth, **STILL)
    step = QUICK | {"vgs": [-0.1, 0.0, 0.1, 0.15, 0.45, 0.55], "amplitude": 0.001}
    run = gfetlab.run(*files(tmp_path, [step], bench, SIZES))
    data = gfetlab.load(run)
    tones = np.array([data.spectrum(1, 0)["Frequency (Hz)"][0], 1e3])
    gm, drawn = np.moveaxis(
        [true_response(CARD, vgs, 0.05, tones, 0.85, 2e4) for vgs in step["vgs"]], 1, 0
    )
    assert within(analysed(run)[0]["ac_gm"], np.abs(gm[:, 0]).max(), error=0.02)
    off = data.table(1)["Gate capacitance (F)"] - drawn[:, 1].imag / (2e3 * np.pi)
    assert (off.abs() < 2.5 * data.table(1)["Gate capacitance error (F)"]).all()
    again = {"device": SIZES, "step": [step | {"vgs": [0, 0.3, 0.5]}]}
    other = gfetlab.run(again, bench, tmp_path / "other")
    with pytest.warns(UserWarning, match="vgs") as said:
        found = gfetlab.compare(run, other).set_index("quantity")
    assert "given gate capacitance" not in str(said[0].message)
    assert found["error"]["ac_gm"] < 0.007 * found["before"]["ac_gm"]


def test_the_areas_give_the_leads_though_those_bend_each_fit(tmp_path):
    sides = (20e-6, 100e-6)
    cards = [CARD.replace(width=side, length=side) for side in sides]
    paths = [
        swept(tmp_path, "C (pF) @ 1 kHz", [1e3], 10, card=card, name=f"{n}.csv")
        for n, card in enumerate(cards)
    ]
    found = gfetlab.analyze(*paths, width="20um,100um", length="20um,100um")["areas"]["values"]
    # These files have no noise, so the miss is a bias.
    assert within(found["lead_capacitance"], 10e-12, sigmas=1)


@pytest.mark.parametrize(
    "name", ["capacitance-taken-for-current.mdm", "hint-makes-farads-a-current.csv"]
)
def test_other_laboratories_capacitances_are_not_taken_for_currents(shared_data, name):
    values, _ = analysed(shared_data / "misread" / name)
    assert "dirac_point" not in values and 4e-12 < values["whole_capacitance"]["value"] < 4e-10
