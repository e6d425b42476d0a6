import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from lumped import Transistor

from gfetlab.analysis.rf.gains import analyse_gains
from gfetlab.analysis.rf.networks import network_from
from gfetlab.analysis.rf.resonance import fit_resonance, resonance_in
from gfetlab.charts.data import DeviceData
from gfetlab.charts.pages import report_charts
from gfetlab.errors import InputError
from gfetlab.experiments.catalogue import pages_of
from gfetlab.experiments.resonance import resonance_json, resonance_result
from gfetlab.experiments.sparameters import FT, gains_json, gains_result
from gfetlab.models.two_port import Pads, matrix, scattering
from gfetlab.report.html import pictures
from gfetlab.results.formatting import value_rows
from gfetlab.setup.device import Device
from gfetlab.storage.touchstone import read_touchstone

F = np.linspace(1e8, 2e10, 200)
PADS = Pads(25e-15, 4e-15, 2.0, 40e-12)
DEVICE = Transistor(5e-3, 2e-3, 40e-15, 8e-15, gate_resistance=20)


def network(y, name="device"):
    return network_from(F, scattering(y), name)


RAW = network(PADS.around(DEVICE.admittance(F), F))
OPEN = network(PADS.open(F), "open")
SHORT = network(PADS.around(matrix(1e7 + 0 * F, 0, 0, 1e7), F), "short")


def noise(seed, size, rms):
    return np.random.default_rng(seed).normal(0, rms / np.sqrt(2), 2 * size).view(complex)


def line(f, f0=6e7, q=40):
    return 1j / q / (1 - (f / f0) ** 2 + 1j * f / f0 / q)


def test_de_embedding_gives_back_the_device_and_its_textbook_cutoffs():
    gains = analyse_gains(RAW, OPEN, SHORT)
    assert gains.network.s == pytest.approx(network(DEVICE.admittance(F)).s, abs=1e-6)
    ft = 5e-3 / (2 * np.pi * 48e-15)
    fmax = ft / (2 * np.sqrt(20 * (2e-3 + 2 * np.pi * ft * 8e-15)))
    assert [gains.ft.frequency, gains.fmax.frequency] == pytest.approx([ft, fmax], rel=0.01)
    assert not gains_result(gains).warnings
    assert analyse_gains(RAW).ft.frequency < 0.7 * ft
    assert "pads" in gains_result(analyse_gains(RAW)).warnings[0].text


def test_gains_agree_with_scikit_rf():
    device = network(Transistor(5e-3, 8e-3, 400e-15, 8e-15, 20, 30).admittance(F))
    gains = analyse_gains(device)
    assert 0 < gains.stable.mean() < 1
    assert gains.stability == pytest.approx(device.stability)
    assert gains.maximum == pytest.approx(device.max_gain)
    assert gains.unilateral == pytest.approx(device.unilateral_gain)
    assert gains.h21 == pytest.approx(np.abs(device.h[:, 1, 0]))


def test_pads_alone_have_no_cutoff():
    noisy = network_from(F, OPEN.s + noise(1, 4 * F.size, 1e-4).reshape(-1, 2, 2))
    summary = gains_json(analyse_gains(noisy))
    assert summary["ft"] is summary["fmax"] is None
    assert "20 dB a decade" in gains_result(analyse_gains(noisy)).values[FT].reason


@pytest.mark.parametrize(
    ("networks", "message"),
    [
        ((RAW, OPEN[::2], SHORT), "another frequency grid: it has 100 frequencies"),
        ((RAW.s11,), "one-port"),
        ((RAW, OPEN.s11), "one-port"),
        ((RAW, None, SHORT), "needs its open"),
        ((RAW, SHORT, OPEN), "swapped"),
    ],
)
def test_wrong_dummies_are_refused(networks, message):
    with pytest.raises(InputError, match=message):
        analyse_gains(*networks)


def test_ihp_transistor(shared_data):
    raw, opened, short, theirs = (
        read_touchstone(shared_data / f"measured/hbt-{name}.s2p")
        for name in ("raw", "open", "short", "deembedded")
    )
    gains = analyse_gains(raw, opened, short)
    assert np.abs(gains.network.s - theirs.s).max() < 2e-4
    assert gains.ft.frequency == pytest.approx(347e9, rel=0.03)
    assert all(resonance_in(each).line is None for each in (raw, opened, short))


@pytest.mark.parametrize(
    ("name", "f0", "q", "kind"),
    [("transmission", 3.987848e9, 7454, "peak"), ("notch", 6.07225567e9, 56020, "notch")],
)
def test_npl_resonators(shared_data, name, f0, q, kind):
    f, real, imaginary = np.loadtxt(shared_data / f"measured/resonator-{name}.txt", comments="%").T
    summary = resonance_json(fit_resonance(1e9 * f, real + 1j * imaginary))
    assert summary["q"] == pytest.approx(q, rel=0.02)
    assert summary["frequency"] == pytest.approx(f0, abs=0.01 * f0 / q)
    assert summary["kind"] == kind


@settings(max_examples=25)
@given(
    log_q=st.floats(1.5, 6),
    widths=st.floats(3, 30),
    background=st.sampled_from([0, 0.3j, -1.1, 5]),
    turns=st.floats(-2, 2),
    place=st.floats(0.3, 0.7),
)
def test_any_line_is_found_behind_any_cable(log_q, widths, background, turns, place):
    q, across = 10**log_q, np.linspace(0, 1, 401)
    f = 6e7 * (1 + widths / q * (across - place))
    trace = (background + line(f, q=q)) * np.exp(2j * np.pi * turns * across)
    found = fit_resonance(f, trace + noise(0, 401, 0.01)).line
    assert found.q == pytest.approx(q, rel=0.02)
    assert found.frequency == pytest.approx(6e7, abs=0.01 * 6e7 / q)


def test_the_errors_are_the_scatter():
    f = np.linspace(5.25e7, 6.75e7, 201)
    lines = [fit_resonance(f, line(f) - 1 + noise(seed, 201, 0.08)).line for seed in range(40)]
    pulls = [((x.q - 40) / x.q_error, (x.frequency - 6e7) / x.frequency_error) for x in lines]
    # 40 draws know an rms to 11 %.
    assert np.sqrt(np.mean(np.square(pulls), 0)) == pytest.approx([1, 1], abs=0.3)


WIDE = np.linspace(4e7, 8e7, 401)
SPIKE = np.where(np.arange(401) == 170, 1, 0)


@pytest.mark.parametrize(
    "trace",
    [
        0 * WIDE,
        1 + 0 * WIDE,
        1j * WIDE / 1e9,
        np.exp(-2j * np.pi * WIDE * 9e-8),
        1 / (1 + 1j * WIDE / 5e7),
        1 + 0.2 * np.exp(-2j * np.pi * WIDE * 1e-7),
        1 + SPIKE,
        1 + (WIDE > 6e7),
        line(WIDE, f0=8.2e7),
    ],
)
@pytest.mark.parametrize("rms", [0, 1e-4, 0.03])
def test_a_trace_without_a_line_says_so(trace, rms):
    summary = resonance_json(fit_resonance(WIDE, trace + noise(3, 401, rms)))
    assert summary["q"] is summary["frequency"] is None
    assert "no resonance" in summary["reason"]


def test_a_second_line_is_warned_of():
    found = fit_resonance(WIDE, line(WIDE) + 0.3 * line(WIDE, 6.4e7))
    assert "second line" in resonance_result(found).warnings[0].text


def test_results_are_json_and_can_be_drawn():
    gains, found = analyse_gains(RAW, OPEN, SHORT), fit_resonance(WIDE[::-1], line(WIDE)[::-1])
    json.dumps([gains_json(gains), resonance_json(found)], allow_nan=False)
    assert value_rows(gains_result(gains).values)[0][1].startswith("16.")
    assert value_rows(resonance_result(found).values)[0][1].startswith("60.0000")
    for count, finding in ((4, gains), (2, found), (2, resonance_in(RAW))):
        data = DeviceData(Device())
        data.findings.append(finding)
        (page,) = pages_of(data)
        assert len(pictures(report_charts(page, data))) == count
