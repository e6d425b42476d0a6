"""The running fit: predictions, held parameters, and the warning when the data departs."""

import math

import numpy as np
import pytest
from synthetic import ASYMMETRIC, GATE, protocol, stated, sweep

from gfetlab import InputError, load_card
from gfetlab.analysis.live import LiveModel
from gfetlab.basics import columns
from gfetlab.setup.device import Device

L23 = load_card("sg2018-L23")


def feed(live, card, gates, key=0, gain=1.0):
    for vgs in gates:
        row = {columns.VGS: vgs, columns.VGS_SET: vgs, columns.VDS: 0.04, columns.VDS_SET: 0.04}
        live.add(key, "vgs", row | {columns.ID: gain * card.operating_point(vgs, 0.04).current})


@pytest.fixture
def measured():
    live = LiveModel(stated(L23, model=L23))
    for key, curve in enumerate(protocol(L23, np.random.default_rng(3))):
        live.add_curve(key, curve)
    return live


def test_the_card_serves_until_the_dirac_point_and_then_the_fit():
    truth = L23.replace(mobility=0.25)
    live = LiveModel(stated(L23, model=L23))
    feed(live, truth, GATE[:20])
    assert live.predict(0, 0.04, 0).source == "card"
    assert "below the model" in live.fit().agreement.warning
    feed(live, truth, GATE[20:35])
    ahead = live.predict(0.6, 0.04, 0)
    assert ahead.source == "fit" and not live.fit().agreement.warning
    assert ahead.current == pytest.approx(truth.operating_point(0.6, 0.04).current, rel=1e-3)
    assert ahead.noise == pytest.approx(L23.noise(0.6, 0.04).total, abs=0)


def test_without_a_card_or_points_there_is_nothing():
    live = LiveModel(Device())
    assert math.isnan(live.predict(0, 0.04, 0).current) and live.fit().card is None
    with pytest.raises(InputError, match="no card to save"):
        live.fit().fitted_card()
    with pytest.raises(InputError, match="Give a value"):
        live.hold("mobility")


def test_the_running_fit_has_errors_and_a_card(measured):
    fit = measured.fit()
    for key in (*L23.FITTED, "trap_density", "hooge"):
        assert abs(fit.parameters[key].value - getattr(L23, key)) < 3 * fit.parameters[key].error
    assert fit.fitted_card().hooge == fit.parameters["hooge"].value
    assert fit.agreement.noise == pytest.approx(1, abs=0.2) and not fit.agreement.warning


@pytest.mark.parametrize(
    ("key", "text", "value", "warning"),
    [
        ("mobility", "2000 cm^2/V/s", 0.2, "current"),
        ("flat_band", "150 mV", 0.15, "current"),
        ("trap_density", "3e20 eV^-1 cm^-3", 3e26, "noise"),
    ],
)
def test_an_edit_moves_the_model_until_it_is_released(measured, key, text, value, warning):
    free = measured.fit()
    measured.hold(key, text)
    edited = measured.fit()
    assert getattr(edited.card, key) == edited.parameters[key].value == pytest.approx(value)
    assert warning in edited.agreement.warning
    measured.release(key)
    assert measured.fit().card == free.card


def test_everything_can_be_held_and_a_given_value_released(measured):
    before = measured.fit().card
    for key in measured.keys:
        measured.hold(key)
    assert measured.fit().card.mobility == pytest.approx(before.mobility)
    measured.release("gate_capacitance")
    assert measured.fit().parameters["gate_capacitance"].value == pytest.approx(0.019, rel=0.01)


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [("mobility", -1, "above 0"), ("mobility", "3 V", "wrong unit"), ("sharpness", 2, "has no")],
)
def test_a_bad_edit_is_refused_and_changes_nothing(measured, key, value, message):
    with pytest.raises(InputError, match=message):
        measured.hold(key, value)
    assert key not in measured.held


def test_a_sudden_change_is_warned_of_but_one_stray_point_is_not():
    live = LiveModel(stated(L23))
    for key in range(3):
        feed(live, L23, GATE, key)
    feed(live, L23, GATE[:40], 3)
    feed(live, L23, GATE[40:41], 3, gain=0.85)
    assert not live.fit().agreement.warning
    feed(live, L23, GATE[41:44], 3, gain=0.85)
    assert "latest currents lie" in live.fit().agreement.warning


def test_a_failing_solver_is_logged_and_does_not_stop_the_run(measured, monkeypatch, caplog):
    def fail(*_, **__):
        raise np.linalg.LinAlgError("SVD did not converge")

    monkeypatch.setattr("gfetlab.analysis.current.fit_problem.least_squares", fail)
    assert measured.predict(0.3, 0.04, 0).source == "card"
    assert "SVD did not converge" in caplog.text


def test_another_model_can_be_chosen():
    live = LiveModel(stated(ASYMMETRIC))
    live.add_curve("only", sweep(ASYMMETRIC))
    assert live.fit().agreement.warning
    live.hold("mobility")
    live.use_model("two-carrier")
    assert "mobility" not in live.held and live.fit().agreement.current < 1e-4
    assert live.fit().flat_bands == {"only": pytest.approx(0.1, abs=1e-4)}


def test_a_loaded_card_is_compared_with_and_sets_the_model():
    live = LiveModel(Device(width=2 * ASYMMETRIC.width))
    live.use_card(ASYMMETRIC)
    wider = ASYMMETRIC.replace(width=2 * ASYMMETRIC.width)
    assert live.model == "two-carrier" and live.fit().card == wider


def test_a_resonator_is_compared_with_its_card():
    card = load_card("lekas2015")
    live = LiveModel(Device(model=card, width=card.width, temperature=card.temperature))
    feed(live, card, np.linspace(-8, 8, 30))
    assert live.predict(1, 0.04, 0).source == "card" and live.fit().agreement.current < 1e-9
