import json
import threading
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from bench_helpers import NOISE, TRANSFER, audit, bench_table, command, files, rows
from hypothesis import given
from hypothesis import strategies as st

import gfetlab
from gfetlab.analysis.wafer.geometry import geometry_statistics
from gfetlab.analysis.wafer.sample import NoiseSweep, Sample
from gfetlab.models.population import draw_device
from gfetlab.setup.recipe import load_recipe
from gfetlab.storage import layout

SCREEN = {"vgs": "-0.2:0.4:0.1", "vds": 0.04}
OVERDRIVES = np.linspace(-0.25, 0.25, 11)


def made_up_wafer(card, count, rng):
    """Levels of 6 % precision on one gate grid, from devices whose Dirac points differ."""
    samples = []
    for number in range(count):
        own = draw_device(card, rng).replace(flat_band=rng.normal(0, 0.015))
        dirac = own.flat_band + 0.025
        level = own.noise(OVERDRIVES + 0.025, 0.05).total * rng.normal(1, 0.06, 11)
        measured = OVERDRIVES + 0.025 - dirac, level, 0.06 * level
        samples.append(
            Sample(f"D{number}", [NoiseSweep((1, 0), 0.05, 0.0, dirac, own, *measured)], True)
        )
    return samples


@pytest.fixture
def few_resamples(monkeypatch):
    monkeypatch.setattr("gfetlab.analysis.wafer.geometry._RESAMPLES", 40)


def test_devices_are_drawn_with_the_papers_widths():
    card, rng = gfetlab.load_card("sg2020-50"), np.random.default_rng(0)
    drawn = [draw_device(card, rng) for _ in range(10_000)]
    logs = np.log([[each.trap_density / 4.93e25, each.hooge / 1.5e-3] for each in drawn])
    traps, fluctuators = 2.5e-9 * 0.025852 * 1e-10 * 4.93e25, 1.5e-3 * 3.5e11 * 2.5e-9
    assert logs.mean(axis=0) == pytest.approx([0, 0], abs=0.025)
    assert logs.var(axis=0) == pytest.approx(np.log1p([2.5e5 / traps, 1 / fluctuators]), rel=0.045)


@pytest.mark.parametrize("name", ["sg2020-20", "sg2020-50", "sg2020-100"])
def test_a_large_population_is_recovered(name, few_resamples):
    card = gfetlab.load_card(name)
    samples = made_up_wafer(card, 400, np.random.default_rng(1))
    found = geometry_statistics(samples).json()
    values = {key: each["value"] for key, each in found["from_devices"].items()}
    # Against the devices as they were drawn, so that only the analysis is in question.
    drawn = {}
    for key in ("trap_density", "hooge"):
        logs = np.log([getattr(sample.card, key) for sample in samples])
        assert values[key] == pytest.approx(np.exp(logs.mean()), rel=0.04)
        assert values[f"{key}_sigma_ln"] == pytest.approx(logs.std(), rel=0.06)
        drawn[key] = np.exp(logs.mean()), np.expm1(logs.var())
    assert values["contact_noise"] == pytest.approx(card.contact_noise, rel=0.1)
    card = card.replace(
        trap_density=drawn["trap_density"][0],
        hooge=drawn["hooge"][0],
        trap_variance_coefficient=np.prod(drawn["trap_density"]) * card.area * 0.025852 * 1e-10,
        hooge_density=1 / (np.prod(drawn["hooge"]) * card.area),
    )
    for key in ("trap_variance_coefficient", "hooge_density"):
        assert values[key] == pytest.approx(getattr(card, key), rel=0.15)
    (sweep,) = found["sweeps"]
    assert sweep["from_variance"]["hooge_density"]["value"] == pytest.approx(
        card.hooge_density, rel=0.5
    )
    assert sweep["from_variance"]["trap_variance_coefficient"]["value"] == pytest.approx(
        card.trap_variance_coefficient, rel=0.4
    )
    model = gfetlab.evaluate_model(card, OVERDRIVES + card.flat_band + 0.025, 0.05)
    assert [point["overdrive"] for point in sweep["points"]] == pytest.approx(OVERDRIVES)
    assert [point["sigma_ln"] for point in sweep["points"]] == pytest.approx(
        model["sigma_ln"], rel=0.25
    )
    means = [point["ln_mean"] / card.area for point in sweep["points"]]
    assert means == pytest.approx(model["noise"], rel=0.13, abs=0)


def test_the_intervals_of_a_small_population_cover_the_truth(few_resamples):
    card, rng, inside = gfetlab.load_card("sg2020-50"), np.random.default_rng(2), []
    for _ in range(30):
        found = geometry_statistics(made_up_wafer(card, 12, rng)).json()["from_devices"]
        for key in ("trap_density", "hooge", "trap_variance_coefficient", "hooge_density"):
            inside.append(
                found[key]["interval"][0] <= getattr(card, key) <= found[key]["interval"][1]
            )
    assert np.mean(inside) >= 0.88


def test_an_outlier_is_listed_and_kept_and_breaks_log_normality(few_resamples):
    card, rng = gfetlab.load_card("sg2020-20"), np.random.default_rng(3)
    (odd,) = made_up_wafer(card.replace(trap_density=30 * card.trap_density), 1, rng)
    found = geometry_statistics(
        [*made_up_wafer(card, 30, rng), Sample("odd", odd.sweeps, True)]
    ).json()
    assert [o["name"] for o in found["outliers"] if o["quantity"] == "noise"] == ["odd"]
    peak = found["sweeps"][0]["points"][found["sweeps"][0]["peak"]]
    assert peak["devices"] == 31 and peak["log_normal_p"] < 1e-3


def test_eight_devices_take_the_bench_time_of_one(tmp_path, no_figures):
    seconds = {}
    for count in (1, 8):
        wafer = {"devices": [{"name": f"D{n}", "array": "a"} for n in range(count)]}
        (folder := tmp_path / str(count)).mkdir()
        step = NOISE | {"vgs": [0.25, 0.3, 0.35], "record": 13}
        recipe, _, run = files(folder, [step], wafer=wafer, screen=SCREEN)
        seconds[count] = gfetlab.status(gfetlab.run(recipe, "sim:sg2018-L23", run, seed=3)).time
    found = [
        rows(run / f"D{n}/01-noise.csv") for n in range(8) if (run / f"D{n}/01-noise.csv").exists()
    ]
    assert len(found) > 5 and len({tuple(each["Time (s)"]) for each in found}) == 1
    assert len({each["Id (A)"][0] for each in found}) == len(found)
    assert seconds[8] < 1.25 * seconds[1]


def test_relative_points_follow_each_dirac_point_and_never_pass_a_limit(tmp_path, no_figures):
    wafer = {"dies": [[0, 0], [1, 0], [2, 0]], "sites": [{"name": "a"}]}
    spread = {"dead": 0, "dirac_spread": 0, "radial_trend": 0.1}
    bench = bench_table(wafer=spread, drift=0, gate_lag=0) | {"prober": {"driver": "velox"}}
    step = TRANSFER | {"vgs": [-0.1, 0, 0.1, 0.35], "relative_to": "dirac-point"}
    device = {"limits": {"vgs": [-0.3, 0.5]}}
    run = gfetlab.run(*files(tmp_path, [step], bench, device, wafer=wafer))
    # The card's Dirac point is at 0.11 V here, and the outer dies' 0.1 V above that.
    assert rows(run / "x1y0-a/01-transfer.csv")["Vgs (V)"][1] == pytest.approx(0.11, abs=0.004)
    assert gfetlab.status(run).left == {"beyond-limits": 2}
    audit(tmp_path, {"gate": 0.5})


def test_the_operator_is_asked_at_zero_bias(tmp_path):
    wafer = {"devices": [{"name": "left"}, {"name": "right", "die": [4, 2]}]}
    bench = bench_table(wafer={"dead": 0}) | {"prober": {"driver": "manual"}}
    recipe, bench, run = files(tmp_path, [TRANSFER], bench, wafer=wafer, screen=SCREEN)
    with command("run", recipe, "--bench", bench, "--out", run, stdin=-1) as process:
        errors = process.communicate("\n\n")[1]
    assert process.returncode == 0, errors
    assert errors.count("press Enter") == 2 and "right (die 4, 2, site 0)" in errors
    audit(tmp_path)


def test_names_stay_text_and_stay_inside_the_folder(tmp_path):
    names = ["../x", "CON", "=1+1", "<b>", "con", "run.json", "a\\b:c", 'µ 1, "2"']
    wafer = {"name": "<i>", "devices": [{"name": n, "die": [i, 0]} for i, n in enumerate(names)]}
    bench = bench_table(wafer={"dead": 0}) | {"prober": {"driver": "velox"}}
    (inside := tmp_path / "inside").mkdir()
    run = gfetlab.run(
        *files(inside, [TRANSFER | {"vgs": [0.2]}], bench, wafer=wafer, screen=SCREEN)
    )
    assert {path.name for path in inside.iterdir()} == {
        "recipe.toml",
        "bench.toml",
        "terminals.csv",
        "run",
    }
    assert len(list(run.glob("*/01-transfer.csv"))) == len(names)
    assert [each["name"] for each in gfetlab.analyze(run)["devices"]] == names
    listed = pd.read_csv(run / "devices.csv")["name"].tolist()
    assert listed == [f"'{name}" if name == "=1+1" else name for name in names]
    for page in (run / "report.html", gfetlab.write_report(run, device="<b>")):
        text = page.read_text("utf-8")
        assert "&lt;b&gt;" in text and "<b>" not in text and "<i>" not in text


@given(st.lists(st.text(min_size=1, max_size=8) | st.sampled_from(["a", "A", "a-2", "nul.x"])))
def test_any_names_get_different_folders_that_windows_accepts(names):
    folders = layout.folder_names(names)
    assert len({folder.lower() for folder in folders}) == len(names)
    for folder in folders:
        assert (
            folder.isascii()
            and not set(folder) & set('<>:"/\\|?* ')
            and folder.strip(".") == folder
        )
        assert folder.lower().partition(".")[0] not in ("con", "nul", "prn", "aux")


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("NAME,DIE X,DIE Y,WIDTH (UM),LENGTH\nA,0,1,2.5,20 um\nB,-1,1,40,20 um\n", "utf-8"),
        (
            "Wafer 7;;;;\r\nDevice;X;Y;W [µm];L / µm\r\nA;0;1;2,5;20\r\n;;;;\r\nB;−1;1,0;40;20\r\n",
            "utf-16",
        ),
        (
            "Name\tCol\tRow\twidth_um\tLength\tNotes\nA\t0\t1\t2.5\t2e-5\tfine, I think\n"
            "B\t-1\t1\t40\t2e-5\t\n",
            "cp1252",
        ),
    ],
)
def test_a_device_list_as_spreadsheets_save_it(tmp_path, text, encoding):
    (tmp_path / "list.csv").write_bytes(text.encode(encoding))
    recipe = load_recipe(files(tmp_path, [TRANSFER], wafer={"devices": "list.csv"})[0])
    found = [(d.name, d.die, d.width, d.length, d.gate_capacitance) for d in recipe.devices]
    assert found == [("A", (0, 1), 2.5e-6, 2e-5, 0.019), ("B", (-1, 1), 4e-5, 2e-5, 0.019)]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("name,widht\nA,1 um\n", "Did you mean 'width'"),
        ("name,width\nA,1 um\nB,40\n", "line 3: width"),
        ("name,x,y\nA,0.5,1\n", "line 2: die_x must be a whole number"),
        ("name,x,y\nA,1,\n", "line 2: die"),
        ("name,x,y\nA,1,1\nChecked on Monday,,\n", "line 3: 'Checked on Monday' does not look"),
        ("name,x,y\nA,1,1\nTotal,1,1\n", "line 3: 'Total' does not look"),
        ("width,length\n1 um,2 um\n", "no heading"),
    ],
)
def test_a_bad_device_list_names_its_line(tmp_path, text, cause):
    (tmp_path / "list.csv").write_text(text)
    with pytest.raises(gfetlab.InputError, match=cause):
        load_recipe(files(tmp_path, [TRANSFER], wafer={"devices": "list.csv"})[0])


@pytest.mark.parametrize("after", [1, 100])
def test_a_wafer_in_progress_has_a_report(tmp_path, after):
    wafer = {"dies": {"x": [0, 2], "y": [0, 1]}, "sites": [{"name": n, "array": "a"} for n in "ab"]}
    bench = bench_table(2, wafer={"dead": 0}) | {"prober": {"driver": "velox"}}
    step = NOISE | {"vgs": "-0.1:0.3:0.1", "record": 2}
    stop = threading.Event()
    controls = gfetlab.Controls(
        on_point=lambda point: point.done == after and stop.set(), stop=stop
    )
    with pytest.raises(gfetlab.GfetlabError, match="stopped"):
        gfetlab.run(*files(tmp_path, [step], bench, wafer=wafer, screen=SCREEN), controls=controls)
    page = gfetlab.write_report(tmp_path / "run").read_text("utf-8")
    found = json.loads((tmp_path / "run/analysis.json").read_text())["wafer"]
    assert found["statuses"]["waiting"] == (10 if after == 1 else 2)
    assert ("Noise statistics" in page) == (after == 100) and "The run is not complete" in page
    assert len(pd.read_csv(tmp_path / "run/devices.csv")) == 12


def test_relative_points_follow_the_drain_voltage(tmp_path, no_figures):
    step = TRANSFER | {"vgs": [-0.05, 0, 0.05], "vds": [0.02, 0.3], "relative_to": "dirac-point"}
    run = gfetlab.run(*files(tmp_path, [TRANSFER | {"vds": 0.02}, step]))
    least = rows(run / "A1/02-transfer.csv").groupby("Sweep")["Id (A)"].idxmin()
    assert least.tolist() == [1, 4]


def on_a_matrix(folder, devices, **roles):
    matrix = {"driver": "b2200", "inputs": {"gate": 1, "drain": 2, "source": [3]}}
    bench = bench_table() | {"matrix": matrix} | roles
    return files(folder, [TRANSFER], bench, wafer={"devices": devices})[:2]


def test_a_shared_gate_pin_has_the_narrowest_limits(tmp_path):
    devices = [
        {"name": "a", "pins": {"gate": 1, "drain": 2, "source": 3}},
        {"name": "b", "pins": {"gate": 1, "drain": 4, "source": 5}, "limits": {"vgs": [-0.3, 0.3]}},
    ]
    with pytest.raises(gfetlab.InputError, match=r"for a, vgs = 0\.5 V is beyond the device's"):
        gfetlab.dry_run(*on_a_matrix(tmp_path, devices))


def test_one_device_cannot_be_listed_under_two_names(tmp_path):
    place = {"die": [0, 0], "pins": {"gate": 1, "drain": 2, "source": 3}}
    devices = [{"name": name, **place} for name in "ab"]
    with pytest.raises(gfetlab.InputError, match="cannot tell 'b' from 'a'"):
        gfetlab.dry_run(*on_a_matrix(tmp_path, devices, prober={"driver": "manual"}))


def test_an_error_that_all_devices_share_does_not_average_out():
    exact = made_up_wafer(gfetlab.load_card("sg2020-100"), 12, np.random.default_rng(0))
    unsure = [replace(each, shared={"trap_density": 0.2}) for each in exact]
    before, after = (geometry_statistics(each).from_devices for each in (exact, unsure))
    reach = [
        np.log(e["trap_density"].interval[1] / e["trap_density"].value) for e in (before, after)
    ]
    assert reach[1] == pytest.approx(np.hypot(reach[0], 1.96 * 0.2), rel=1e-3)
    assert after["hooge"] == before["hooge"]
