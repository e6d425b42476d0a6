"""Shifts at marks, controls and doses, on records that gfetlab had no part in making."""

import numpy as np
import pytest
from drifting import drifting_record, flicker
from sensor_campaign import binding_record

from gfetlab.analysis.current.curves import plain_curve
from gfetlab.analysis.tracking.doses import dose_response
from gfetlab.analysis.tracking.equivalent import branch_at
from gfetlab.analysis.tracking.marks import Dose, Mark, parse_dose
from gfetlab.analysis.tracking.response import analyse_tracks
from gfetlab.analysis.tracking.tracks import Track
from gfetlab.errors import InputError
from gfetlab.experiments.time import tracking_json


def track(time, values, restarts=()):
    return Track("key", "up", "dirac_point", time, values, 0 * time, restarts)


def shifts(time, values, moments, **more):
    found = analyse_tracks({"a": [track(time, values, **more)]}, [Mark(t, "x") for t in moments])
    return found.devices["a"][0].shifts


def test_drift_alone_is_seldom_called_a_response():
    rng = np.random.default_rng(1)
    found = [each for _ in range(20) for each in shifts(*drifting_record(rng)[:3])]
    assert len(found) > 50
    assert np.mean([each.response for each in found]) <= 0.05
    assert all("drift" in each.reason for each in found if not each.response)


def test_steps_are_recovered_within_errors_that_are_not_wide():
    rng, scores = np.random.default_rng(2), []
    for _ in range(20):
        time, volts, moments, sizes = drifting_record(rng, step=0.02)
        found = shifts(time, volts, moments)
        scores += [(s.value - true) / s.error for s, true in zip(found, sizes, strict=True)]
    assert np.mean(np.abs(scores) < 2) >= 0.9
    assert np.sqrt(np.mean(np.square(scores))) > 0.5


def test_a_step_that_the_controls_share_is_no_response():
    rng, time = np.random.default_rng(3), np.linspace(0, 3000, 300)
    common = 0.01 * np.log1p(time / 100) + 0.015 * (time > 1000) + 2e-3 * flicker(rng, 300)
    tracks = {
        name: [track(time, start + common + own * (time > 2000) + 2e-4 * rng.normal(size=300))]
        for name, start, own in [("a", 0.3, 0.004), ("b", 0.35, 0.006), ("c", 0.28, 0.0)]
    }
    found = analyse_tracks(tracks, [Mark(2000, "target"), Mark(1000, "buffer")], ["c"])
    buffer, target = found.mean[0].shifts
    assert not buffer.response and abs(buffer.value) < 3e-4
    assert target.response and target.value == pytest.approx(0.005, abs=3e-4)
    assert found.devices["a"][0].controls == ("c",)
    assert found.devices["c"][0].shifts[0].value == pytest.approx(0.015, abs=3e-3)


def test_a_control_from_another_hour_is_not_subtracted():
    time = np.linspace(0, 100, 50)
    tracks = {"a": [track(time, np.sin(time))], "c": [track(time + 3600, np.sin(time))]}
    assert analyse_tracks(tracks, [Mark(50, "x")], ["c"]).devices["a"][0].controls == ()


def test_marks_without_room_say_why():
    rng, time = np.random.default_rng(4), np.arange(60.0)
    volts = 0.01 * (time > 30.7) + 1e-4 * rng.normal(size=60)
    early, first, second, late = shifts(time, volts, [0.5, 30.2, 30.6, 99])
    assert early.value is late.value is first.value is None
    assert "fewer than" in early.reason and "fewer than" in late.reason
    assert "close after" in first.reason
    assert second.value == pytest.approx(0.01, abs=3e-4)
    assert "too short" in shifts(time[:7], volts[:7], [3.5])[0].reason


def test_relaxation_after_a_gap_does_not_pass_into_a_shift():
    rng, time = np.random.default_rng(5), np.r_[0:100.0, 160:300.0]
    volts = 0.02 * np.exp(-np.abs(time - 160) / 4) * (time >= 160) + 1e-4 * rng.normal(size=240)
    volts += 0.005 * -np.expm1(-np.maximum(time - 220, 0) / 4)
    (found,), (unaware,) = shifts(time, volts, [220], restarts=[160]), shifts(time, volts, [220])
    assert abs(found.value - 0.005) < 2 * found.error < unaware.error


@pytest.mark.parametrize("step", [0.0, 5e-3])
@pytest.mark.parametrize("moment", [4.5, 9.5, 39.5])
def test_traps_that_still_relax_do_not_pass_into_an_early_shift(moment, step):
    time = np.arange(300.0)
    volts = sum(-6e-4 * np.exp(-time / tau) for tau in (3, 30, 300))
    volts += step * -np.expm1(-np.maximum(time - moment, 0) / 2)
    volts += np.random.default_rng(1).normal(0, 1e-5, time.size)
    early, _ = shifts(time, volts, [moment, 150])
    assert abs(early.value - step) < 2.5 * early.error < 2e-3
    assert early.response == bool(step)


def test_langmuirs_isotherm_gives_its_constant_and_detection_limit():
    rng, doses, sigma = np.random.default_rng(6), np.logspace(-10, -6, 5), 5e-4
    # The dose at which 40 mV c / (10 nM + c) is 3.3 sigma.
    truth = {"saturation": 0.04, "half_dose": 1e-8, "detection_limit": 1e-8 / (0.04 / 1.65e-3 - 1)}
    truth |= {"hill_exponent": 1.0, "sensitivity": 0.01 * np.log(10)}
    scores = []
    for _ in range(30):
        responses = 0.04 * doses / (1e-8 + doses) + sigma * rng.normal(size=5)
        found = dose_response(doses, responses, sigma**2 * np.eye(5)).parameters
        scores.append([(found[k].value - true) / found[k].error for k, true in truth.items()])
    assert (np.mean(np.abs(scores) < 2, axis=0) >= 0.85).all()
    assert (np.std(scores, axis=0) > 0.5).all()


def test_what_the_doses_cannot_show_is_withheld():
    doses, errors = np.logspace(-10, -7, 4), 1e-8 * np.eye(4)
    linear = dose_response(doses, 1e5 * doses, errors).parameters
    assert linear["saturation"].value is None and "level off" in linear["half_dose"].reason
    assert linear["detection_limit"].value == pytest.approx(3.3e-9, rel=0.15)
    nothing = dose_response(doses, np.array([1e-4, -1e-4, 0, 2e-4]), errors).parameters
    assert all(each.value is None for each in nothing.values())


def test_doses_with_rinses_between_them_count_from_the_baseline():
    rng, time, doses = np.random.default_rng(7), np.arange(900.0), [1e-9, 1e-8, 1e-7, 1e-6]
    marks, volts = [], 1e-5 * time + 1e-4 * rng.normal(size=900)
    for index, dose in enumerate(doses):
        at = 99.5 + 200 * index
        marks += [Mark(at, "dose", Dose(dose, "M")), Mark(at + 100, "rinse")]
        volts += 0.03 * dose / (2e-8 + dose) * ((time > at) & (time < at + 100))
    summary = tracking_json(analyse_tracks({"a": [track(time, volts)]}, marks))
    found = summary["devices"]["a"][0]["dose_response"]
    assert found["dose_unit"] == "M" and found["doses"] == doses
    assert found["parameters"]["half_dose"]["value"] == pytest.approx(2e-8, rel=0.1)


@pytest.mark.parametrize(
    ("text", "value", "unit"),
    [
        ("10nM", 1e-8, "M"),
        ("1 aM", 1e-18, "M"),
        ("2.5 µmol/L", 2.5e-6, "M"),
        ("5 ng/mL", 5e-6, "g/L"),
        ("40 ppb", 0.04, "ppm"),
        ("0", 0, ""),
    ],
)
def test_doses_as_people_write_them(text, value, unit):
    assert parse_dose(text) == Dose(pytest.approx(value, rel=1e-9, abs=0), unit)


@pytest.mark.parametrize("text", ["10", "10 nm", "-1 nM", "1,5 nM", "", "nan"])
def test_what_is_no_dose_is_refused(text):
    with pytest.raises(InputError, match="is not a dose"):
        parse_dose(text)


@pytest.mark.parametrize("vds", [0.05, -0.05])
def test_a_shifted_curve_gives_its_shift_as_a_gate_voltage(vds):
    def current(vgs):
        return vds * 1e-3 * np.hypot(0.05, vgs - 0.3)

    gate = np.linspace(0, 0.6, 31)
    # The later sweep of a few biases is as a noise step leaves it.
    curves = [plain_curve("vgs", each, vds, current(each)) for each in (gate, gate[::10])]
    for held in (0.15, 0.45):
        branch = branch_at(curves, held, vds, 0.0)
        assert branch.gate_voltage(current(held - 0.012)) == pytest.approx(held - 0.012, abs=2e-5)
        assert np.isnan(branch.gate_voltage(current(2.0)))
    assert branch_at(curves, 0.3, vds, 0.0) is None, "at the minimum the current says nothing"
    assert branch_at(curves, 0.15, 2 * vds, 0.0) is None


@pytest.mark.parametrize("jolt", [0.0, 3e-3])
def test_a_jolt_at_each_dose_is_no_part_of_slow_binding(jolt):
    time, volts, marks = binding_record(np.random.default_rng([7, 3]), 1e-8, 1e-3)
    for mark, size in zip(marks, (1.2, 0.6, 1.0, 1.4, 0.8), strict=True):
        volts += jolt * size * (time > mark.time) * np.exp(-np.abs(time - mark.time) / 30)
    (found,) = analyse_tracks({"a": [track(time, volts)]}, marks).devices["a"]
    truth = np.diff([0.04 / (1 + 1e-8 / mark.dose.value) for mark in marks], prepend=0)
    assert found.disturbed == bool(jolt)
    for shift, true in zip(found.shifts, truth, strict=True):
        assert abs(shift.value - true) < 3 * shift.error < 0.01


def test_a_tight_binder_that_was_not_waited_for_says_so():
    doses = (1e-10, 3e-10, 1e-9, 3e-9, 1e-8, 3e-8)
    time, volts, marks = binding_record(np.random.default_rng([7, 2]), 1e-9, 1e-4, doses=doses)
    (found,) = analyse_tracks({"a": [track(time, volts)]}, marks).devices["a"]
    assert "far from equilibrium" in found.doses.parameters["half_dose"].reason
