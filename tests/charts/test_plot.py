"""`plot`: the figures hold the right numbers, and the files are fit to publish."""

import json
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from scipy.constants import e

import gfetlab
from gfetlab.app.plot import gallery_of
from gfetlab.charts.wafer import MappedDevice, wafer_map
from gfetlab.experiments.current import DIRAC_POINT
from gfetlab.models.profile import unevenness
from gfetlab.results.estimate import Estimate
from gfetlab.setup.device import Device

CARD = "sg2018-L23"


def curves(figure, *sources, **options):
    chart = gallery_of(sources, **options).required(figure).charts[-1]
    return {each.label: each for each in chart.series if each.x.size}


@pytest.fixture
def sweep(tmp_path):
    vgs = np.linspace(-0.3, 0.5, 41)
    current = gfetlab.evaluate_model(CARD, vgs, 0.04)["id_A"]
    table = pd.DataFrame({"Vgs (V)": vgs, "Vds (V)": 0.04, "Id (A)": current})
    table.to_csv(tmp_path / "a$b$.csv", index=False)
    return tmp_path / "a$b$.csv", table


def test_a_card_over_a_file_takes_its_biases_and_the_csv_has_pairs(sweep, tmp_path):
    path, table = sweep
    gfetlab.plot(path, CARD, out=tmp_path / "out.csv")
    found = pd.read_csv(tmp_path / "out.csv")
    assert all(name.startswith("Vgs (V), ") for name in found.columns[::2])
    np.testing.assert_allclose(found.iloc[:41, 1], table["Id (A)"])
    line = np.interp(table["Vgs (V)"], found[f"Vgs (V), {CARD}"], found[f"Id (A), {CARD}"])
    np.testing.assert_allclose(line, table["Id (A)"], rtol=1e-3)


def test_text_stays_text_at_a_columns_width(sweep, tmp_path):
    made = gfetlab.plot(sweep[0], CARD, out=tmp_path / "out.svg")
    assert 25.4 * made.get_figwidth() == pytest.approx(85)
    texts = ElementTree.parse(tmp_path / "out.svg").iterfind(".//{*}text")
    words = ["".join("".join(each.itertext()).split()) for each in texts]
    assert {"Id(µA)", "Vgs(V)", "−0.2", "a$b$"} <= {*words}, words
    gfetlab.plot(CARD, out=tmp_path / "out.pdf", figure_width="double")
    assert b"/FontFile2" in (tmp_path / "out.pdf").read_bytes()


def test_a_scan_gives_the_conductance_of_each_residual_density():
    scan = "residual_density=2e11/cm2,8e11/cm2"
    found = curves("transfer-dirac", CARD, scan=scan, vds="1 mV")
    for line, density in zip(found.values(), (2e15, 8e15), strict=True):
        ohms = 120 + 23 / 40 / (e * density * 0.325)
        assert np.interp(0, line.x, line.y) == pytest.approx(1e-3 / ohms, rel=0.01)


@pytest.mark.parametrize(("vds", "peak"), [(0.02, 6.4), (0.06, 19)])
def test_the_change_of_charge_peaks_as_in_the_2018_paper(vds, peak):
    card = gfetlab.load_card(CARD)
    found = max(100 * unevenness(card, vgs, vds) for vgs in np.linspace(0.1, 0.3, 41))
    assert found == pytest.approx(peak, rel=0.05)
    (line,) = gfetlab.plot(CARD, figure="charge-change", vds=vds).axes[0].lines
    assert line.get_ydata().min() == 0 and line.get_ydata().max() == pytest.approx(peak, rel=0.05)


def test_the_local_variance_averages_to_the_channels():
    card = gfetlab.load_card("sg2020-50")
    whole = gfetlab.evaluate_model(card, card.flat_band + 0.06, 0.05)
    along = gfetlab.channel_profile(card, card.flat_band + 0.06, 0.05, points=801)
    for part in ("number", "mobility"):
        mean = np.trapezoid(getattr(along, f"variance_{part}"), along.position)
        assert mean / whole[f"variance_{part}_m4"] == pytest.approx(1, rel=1e-3)


def test_a_key_reaches_the_form_with_correlated_mobility():
    card = gfetlab.load_card(CARD).replace(scattering_coefficient=450.0)
    found = gfetlab.evaluate_model(card, 0.4, 0.04)
    factor = (1 + 450 * 0.325 * 0.019 * found["id_A"] / found["gm_S"]) ** 2
    assert found["noise_number_correlated"] / found["noise_number_uniform"] == pytest.approx(factor)
    assert "scattering" not in gfetlab.export_model(card, "ngspice")


def test_the_loss_against_the_mobility_meets_the_reference():
    path = Path(__file__).parents[1] / "reference" / "resonator.json"
    point = json.loads(path.read_text())["points"][-1]
    card = gfetlab.load_card("lekas2015").replace(gap=60e-9, mass_ratio=1.0, q=1500.0, strain=0.01)
    loss = curves("noise-figure-mobility", card, vgs=-4, vds=-0.4)["loss, Vds -400 mV"]
    assert np.interp(1e4, loss.x, loss.y) == pytest.approx(point["loss_dB"], abs=0.03)


@pytest.mark.parametrize(
    ("card", "some"),
    [
        ("sg2020-50", {"transfer", "gm", "area-noise", "channel-variance", "noise-forms"}),
        ("tian2015-fig6", {"mobility", "saturation-velocity", "closed-form-error", "output"}),
        ("lekas2015", {"s21-map-model", "y21", "noise-map-model", "noise-figure-gap"}),
    ],
)
def test_a_card_lists_what_it_can_draw(card, some):
    listed = gfetlab.list_figures(card)
    assert some <= listed.keys() and "spectra" not in listed
    assert all(about != name for name, about in listed.items())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"figure": "tranfser"}, "transfer"),
        ({"figure": "spectra"}, "hold nothing"),
        ({"scan": "mobilty=1,2"}, "mobility"),
        ({"scan": "mobility=-1"}, "mobility"),
        ({"scan": "mobility=" + "1," * 13}, "1 to 12"),
        ({"vds": "1 A"}, "--vds"),
        ({"vbs": 1}, "one gate"),
        ({"out": "figure.docx"}, ".pdf"),
        ({"out": "missing/figure.pdf"}, "no folder"),
        ({"figure_width": "1 km"}, "single"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(gfetlab.InputError, match=message):
        gfetlab.plot(CARD, **options)


def test_a_source_is_never_overwritten(sweep):
    with pytest.raises(gfetlab.InputError, match="one of the sources"):
        gfetlab.plot(sweep[0], out=sweep[0])


def test_a_map_does_not_stretch_differences_within_the_errors():
    devices = [Device(name=f"D{n}") for n in range(4)]

    def span(error):
        tiles = [
            MappedDevice(d, "ok", Estimate(0.1 + n * 1e-3, error)) for n, d in enumerate(devices)
        ]
        return wafer_map(tiles, DIRAC_POINT).colour.span

    assert span(1e-5) == pytest.approx((100, 103))
    assert span(2e-3) == pytest.approx((81.5, 121.5))


def test_a_given_contact_resistance_is_held_and_its_error_reaches_the_mobility(sweep):
    sizes = {"width": "40 um", "length": "23 um", "gate_capacitance": "1.9 uF/cm2"}

    def fitted(given, model):
        found = gfetlab.analyze(sweep[0], contact_resistance=given, model=model, **sizes)
        return found["devices"][0]["parameters"]

    for model in ("chemical-potential", "two-carrier"):
        found, higher = fitted("120 +- 10 ohm", model), fitted("130 ohm", model)
        assert found["contact_resistance"]["value"] == 120
        assert found["mobility"]["value"] == pytest.approx(0.325, rel=0.005)
        moved = higher["mobility"]["value"] - found["mobility"]["value"]
        assert found["mobility"]["error"] == pytest.approx(moved, rel=0.35)
