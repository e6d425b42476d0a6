"""An array that is measured, soaked and measured again: its table, its changes and its verdicts."""

import json
import os
import shutil
import threading

import numpy as np
import openpyxl
import pandas as pd
import pytest
from bench_helpers import DEVICE, NOISE, bench_table, files
from made_up import GATE, amps, rows, written
from stored_runs import copy_of

import gfetlab
from gfetlab.analysis.change import change, mean_change
from gfetlab.app.plot import gallery_of, write_figure
from gfetlab.app.results import write_report
from gfetlab.cli.main import app
from gfetlab.dataset import Setpoint
from gfetlab.errors import Stopped
from gfetlab.experiments.summary import Summary
from gfetlab.gui.processes.analysis import AnalysisProcess
from gfetlab.gui.processes.messages import DEVICES, DIFFERENCES, WAFER, Selection
from gfetlab.results.estimate import Estimate
from gfetlab.results.quantity import Quantity
from gfetlab.results.specification import judge
from gfetlab.setup.device import Device
from gfetlab.study.comparison import Side, comparison
from gfetlab.study.comparison_page import fate_sentence

CARD = gfetlab.load_card("sg2018-L23")
SHIFT, LOSS = 0.03, 0.1
SHARED = DEVICE | {"gate_capacitance": "1.9 uF/cm2 +- 10 %"}
SWEEP = {"procedure": "transfer", "vgs": "-0.4:0.6:0.025", "vds": 0.04}
SPECIFICATION = {"dirac_point": ["50 mV", "125 mV"], "mobility": ["2000 cm2/V/s", "any"]}
ALIKE = {"dead": 0, "dirac_spread": 0, "radial_trend": 0, "mobility_spread": 0}


def measured(folder, name, card, names, seed, faults=()):
    (work := folder / f"{name}-files").mkdir()
    gfetlab.save_card(card, work / "card.toml")
    devices = [{"name": each, "array": "A", "channel": n} for n, each in enumerate(names, start=1)]
    bench = bench_table(len(names), card="card.toml", seed=seed, wafer=ALIKE, faults=list(faults))
    shared = {key: value for key, value in SHARED.items() if key != "name"}
    more = {"wafer": {"name": "W", "devices": devices}, "specification": SPECIFICATION}
    recipe, bench, _ = files(work, [SWEEP], bench, shared, **more)
    return gfetlab.run(recipe, bench, folder / "runs" / name)


@pytest.fixture(scope="module")
def month(tmp_path_factory):
    """The folder of the two runs. =C has died in the second, and D was not measured."""
    folder = tmp_path_factory.mktemp("month")
    soaked = CARD.replace(mobility=(1 - LOSS) * CARD.mobility, flat_band=CARD.flat_band + SHIFT)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("gfetlab.study.report.render", lambda *study, **how: "")
        measured(folder, "dry", CARD, ["A", "B", "=C", "D"], 1)
        measured(folder, "soaked", soaked, ["A", "B", "=C"], 2, [{"kind": "open", "device": "=C"}])
    return folder / "runs"


def test_a_tenth_of_the_mobility_shows_though_the_capacitance_is_known_to_a_tenth(month):
    with pytest.warns(UserWarning, match="1 died, 1 missing"):
        found = gfetlab.compare(month / "dry", month / "soaked")
    for key, truth in (("mobility", -LOSS * CARD.mobility), ("dirac_point", SHIFT)):
        own = found[found["quantity"] == key]
        assert own["device"].tolist() == ["A", "B"] and own["significant"].all()
        assert ((own["change"] - truth).abs() < 3 * own["error"]).all()
        (mean,) = (each for each in found.attrs["mean"] if each["quantity"] == key)
        assert mean["change"] == pytest.approx(truth, abs=3 * mean["error"])
    alone = gfetlab.table(month / "dry")["mobility_error"].min()
    assert found[found["quantity"] == "mobility"]["error"].max() < alone / 2
    assert not found[found["quantity"] == "contact_resistance"]["significant"].any()
    fates = {each["device"]: each["fate"] for each in found.attrs["unpaired"]}
    assert fates == {"=C": "died", "D": "missing"}
    assert found.attrs["measured_differently"] == {"soaked": []}


def test_runs_in_the_wrong_order_or_not_complete_are_said_to_be(month, tmp_path):
    with pytest.warns(UserWarning, match="named first started later"):
        gfetlab.compare(month / "soaked", month / "dry")
    with pytest.warns(UserWarning, match="second run is not complete: it is aborted"):
        gfetlab.compare(copy_of("own-step", tmp_path), copy_of("own-step-stopped", tmp_path))


def test_a_narrow_terminal_names_the_device_in_each_part_of_the_table(month, capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "60")
    app(["table", str(month)], standalone_mode=False)
    headings = [line for line in capsys.readouterr().out.splitlines() if line.startswith("Source")]
    assert len(headings) > 1 and all("Device" in line for line in headings)


def test_the_terminal_the_report_and_the_window_state_the_same_changes(month, tmp_path, capsys):
    words = ["compare", str(month / "dry"), str(month / "soaked")]
    app([*words, "--report", str(tmp_path / "soak.html")], standalone_mode=False)
    printed, page = (
        " ".join(capsys.readouterr().out.split()),
        (tmp_path / "soak.html").read_text("utf-8"),
    )
    window = AnalysisProcess(lambda _: None)
    first, later = (window.open_run(month / name).key for name in ("dry", "soaked"))
    while (view := window.view(Selection(first, page=DIFFERENCES, overlays=(later,)))).unfinished:
        pass
    quantity, shift, *_ = view.listing.rows[0]
    assert quantity == "Dirac point (mV)" and shift.startswith(("+29.", "+30."))
    assert shift in printed and shift in page and "soaked minus dry" in view.caption
    assert "<h4>Mobility, change</h4>" in page and "<h4>All devices</h4>" in page


def test_what_was_measured_differently_is_said(tmp_path):
    paths = [
        written(tmp_path, "Vgs (V),Vds (V),Id (A)\n" + rows(gate, vds, amps(gate, vds)), name)
        for name, gate, vds in (("a.csv", GATE, 0.1), ("b.csv", GATE[::-1], 0.02))
    ]
    with pytest.warns(UserWarning, match="Vds was 100 mV, and is 20 mV.*was up, and is down"):
        gfetlab.compare(*paths, model="two-carrier")
    with pytest.warns(UserWarning, match="Step 2 was .*Pulse, and is output"):
        gfetlab.compare(copy_of("own-step", tmp_path), copy_of("noise", tmp_path))


def test_shared_errors_cancel_and_the_rest_cover_the_truth():
    rng, pulls, of_means = np.random.default_rng(0), [], []
    for _ in range(300):
        scale, changes = 1 + 0.1 * rng.normal(), []
        for _ in range(8):
            ends = [scale * truth + 0.01 * rng.normal() for truth in (1.0, 0.9)]
            both = [Estimate(v, np.hypot(0.01, 0.1 * v), shared=(("C", 0.1 * v),)) for v in ends]
            changes.append(change(*both, ["C"]))
        mean = mean_change(changes)
        pulls.append((changes[0].value + 0.1) / changes[0].error)
        of_means.append((mean.value + 0.1) / mean.error)
    assert [np.std(pulls), np.std(of_means)] == pytest.approx([1, 1], abs=0.15)
    assert change(*both, []).error > 5 * change(*both, ["C"]).error


@pytest.mark.parametrize(("cause", "spread"), [("C", 0.0), ("C", 0.2), ("", 0.0)])
def test_an_error_that_all_devices_have_alike_does_not_average_out(cause, spread):
    """It is a capacitance that was given anew, or a drift of the gate, which no cause names."""
    rng, pulls = np.random.default_rng(1), []
    shared = ((cause, 0.1),) if cause else ()
    for _ in range(200):
        after = 0.1 * rng.normal() + rng.normal(0, np.hypot(0.01, spread), 16)
        ends = [Estimate(each, np.hypot(0.1, 0.01), shared=shared) for each in after]
        mean = mean_change([change(Estimate(0.0, 0.0), each, []) for each in ends])
        pulls.append(mean.value / mean.error)
    assert np.std(pulls) == pytest.approx(1, abs=0.15)


def test_the_table_has_every_row_and_names_what_is_damaged(month, tmp_path):
    runs = shutil.copytree(month, tmp_path / "runs")
    copy_of("temperatures", runs / "2026")
    copy_of("own-step-stopped", runs)
    (copy_of("lengths", runs) / "run.json").write_text("{")
    with pytest.warns(UserWarning) as said:
        found = gfetlab.table(runs, out=tmp_path / "month.xlsx")
        sources = list(dict.fromkeys(found["source"]))
        turned = gfetlab.table(*sources[::-1], out=tmp_path / "month.csv")
    assert "lengths" in str(said[0].message) and "damaged" in str(said[0].message)
    assert "own-step-stopped: The run is not complete" in str(said[1].message)
    assert found.equals(turned) and list(found)[:4] == ["source", "date", "device", "status"]
    assert len(found) == 4 + 3 + 2 + 1 + 1 and found["date"].dropna().is_monotonic_increasing
    assert found["temperature (K)"].dropna().tolist() == [100, 300]
    assert found["status"].tolist().count("unreadable") == 1
    dry = found[found["source"] == str(runs / "dry")]
    direct = [each["values"]["mobility"] for each in gfetlab.analyze(runs / "dry")["devices"]]
    assert dry["mobility"].tolist() == pytest.approx([each["value"] for each in direct], rel=1e-6)
    assert dry["mobility_error"].tolist() == pytest.approx([e["error"] for e in direct], rel=1e-3)
    cells = [cell for row in openpyxl.load_workbook(tmp_path / "month.xlsx").active for cell in row]
    assert {cell.data_type for cell in cells if cell.value == "=C"} == {"s"}
    assert "'=C" in pd.read_csv(tmp_path / "month.csv")["device"].tolist()


def test_stored_values_serve_only_while_nothing_has_changed(
    month, tmp_path, monkeypatch, no_figures
):
    from gfetlab.study import runs

    run, analysed = shutil.copytree(month / "soaked", tmp_path / "run"), []
    analyse = runs.analyse
    monkeypatch.setattr(runs, "analyse", lambda begun: analysed.append(1) or analyse(begun))

    def is_analysed_again(**options):
        analysed.clear()
        return gfetlab.table(run, **options).size and bool(analysed)

    first = gfetlab.table(run)
    assert not is_analysed_again() and is_analysed_again(model="two-carrier")
    journal = next((run / "journal").iterdir())
    os.utime(journal, ns=(0, 0))
    assert is_analysed_again() and not is_analysed_again()
    (run / "values.cache").write_text('{"fingerprint": 3')
    assert is_analysed_again()
    pd.testing.assert_frame_equal(gfetlab.table(run), first, rtol=1e-6)
    gfetlab.amend(run, width="20 um")
    assert gfetlab.table(run)["mobility"][0] == pytest.approx(2 * first["mobility"][0], rel=1e-3)
    monkeypatch.setattr("gfetlab.storage.fingerprint._program", lambda: b"another")
    assert is_analysed_again()


def test_a_value_is_drawn_against_the_date_a_condition_and_a_size(month, tmp_path):
    def curves(source, **axes):
        found = write_figure([source], "", None, 0.1, **axes)
        return {each.label: each for each in found.charts[0].series if each.label}, found.left_out

    drawn, left_out = curves(month, y="dirac-point")
    assert np.diff(drawn["A"].y) == pytest.approx([1e3 * SHIFT], abs=2) and "1 of 7" in left_out[0]
    drawn, _ = curves(copy_of("temperatures", tmp_path), y="mobility", x="temperature")
    assert drawn["A1"].x.tolist() == [100, 300]
    ((_, points),) = curves(copy_of("lengths", tmp_path), y="peak_gm_holes", x="length")[0].items()
    assert points.x == pytest.approx([5, 10, 20, 30, 40])
    with pytest.raises(gfetlab.InputError, match="Did you mean 'mobility'"):
        gfetlab.plot(month, y="mobilty")
    with pytest.raises(gfetlab.InputError, match="taken by `table`, and by `plot` with --y"):
        gfetlab.plot(month, figure="transfer")


def test_the_verdicts_reach_the_json_the_table_the_map_and_the_window(month):
    found = gfetlab.table(month)
    assert found["specification"].tolist() == ["pass"] * 4 + ["fail"] * 3
    assert "above 125 mV" in found["specification_reason"][4]
    assert found["specification_reason"][6] == "It is open."
    stored = json.loads((month / "dry" / "analysis.json").read_text("utf-8"))
    assert stored["specification"]["yield"]["value"] == 1
    assert stored["devices"][0]["specification"]["verdict"] == "pass"
    (chart,) = gallery_of([month / "soaked"]).required("map-specification").charts
    assert chart.tiles.values.tolist() == [0, 0, 0]
    window = AnalysisProcess(lambda _: None)
    key = window.open_run(month / "dry").key
    assert "specification" in window.view(Selection(key, page=WAFER)).mappable
    assert "Yield by specification 100 %" in window.view(Selection(key, page=DEVICES)).summary


@pytest.mark.parametrize(
    ("found", "status", "verdict", "marginal", "reason"),
    [
        (Estimate(0.3, 0.01), "ok", "pass", False, ""),
        (Estimate(0.395, 0.01), "ok", "pass", True, "its error straddles 0.4 V"),
        (Estimate(0.195, 0.01), "ok", "fail", True, "below 0.2 V, and its error straddles"),
        (Estimate(0.5, 0.01), "ok", "fail", False, "above 0.4 V"),
        (Estimate(None, None, "no minimum"), "no-dirac-point", "fail", False, "no minimum"),
        (Estimate(0.3, 0.01), "leaky", "fail", False, "leaky"),
        (Estimate(None), "waiting", "not judged", False, "waiting"),
    ],
)
def test_a_verdict_says_why(found, status, verdict, marginal, reason):
    values = {Quantity("v", "Voltage", "V", ("V", 1.0)): found}
    judged = judge({"v": ("200 mV", 0.4)}, status, values)
    assert (str(judged), judged.marginal) == (verdict, marginal) and reason in judged.reason


@pytest.mark.parametrize(
    ("stated", "cause"),
    [
        ({"dirak_point": [0, 1]}, "Did you mean 'dirac_point'"),
        ({"gate_noise": ["0 V", "20 uA"]}, "gate_noise.*wrong unit"),
        ({"ft": ["2 GHz", "1 GHz"]}, "lowest value first"),
        ({"mobility": "2000 cm2/V/s"}, "specification"),
        ({"shift_1": [0, 1]}, "no value 'shift_1'"),
        ({"mobility": [2000, "any"]}, 'write "2000 cm2/V/s"'),
        ({"gate_noise": ["0 V", "20 uV"]}, 'no step measures it. It needs "noise"'),
    ],
)
def test_the_dry_run_refuses_a_specification_that_could_not_be_judged(stated, cause):
    with pytest.raises(gfetlab.InputError, match=cause):
        gfetlab.dry_run({"step": [SWEEP], "specification": stated}, "sim:sg2018-L23")


def test_the_common_bias_serves_the_channels_that_are_alike(tmp_path):
    gate, diracs = np.linspace(-0.4, 0.8, 121), (0.19, 0.2, 0.21, 0.2, 0.6)
    text = "Vgs (V),Vds (V)," + ",".join(f"Id{n} (A)" for n in range(5)) + "\n"
    path = written(tmp_path, text + rows(gate, 0.1, *(amps(gate, 0.1, each) for each in diracs)))
    (array,) = gfetlab.analyze(path, model="two-carrier")["operating_point"]["arrays"]
    slopes = np.array([np.gradient(amps(gate, 0.1, each), gate) for each in diracs])
    served = np.abs(slopes) >= np.abs(slopes).max(axis=1, keepdims=True) / np.sqrt(2)
    there = np.abs(gate - array["vgs"]).argmin()
    assert served[:, there].sum() == served.sum(axis=0).max()
    assert [each["served"] for each in array["channels"]] == served[:, there].tolist()
    found = [each["values"]["gm_at_common_bias"]["value"] for each in array["channels"]]
    assert found == pytest.approx(slopes[:, there], rel=0.02)


def test_a_device_that_a_killed_run_left_half_measured_is_not_judged(tmp_path):
    stop = threading.Event()
    controls = gfetlab.Controls(on_point=lambda point: point.done == 20 and stop.set(), stop=stop)
    paths = files(tmp_path, [SWEEP, NOISE], specification={"noise_level": [0, 1e-8]})
    with pytest.raises(Stopped):
        gfetlab.run(*paths, controls=controls)
    info = paths[2] / "run.json"
    info.write_text(json.dumps(json.loads(info.read_text()) | {"status": "running"}))
    with pytest.warns(UserWarning, match="killed"):
        assert list(gfetlab.table(paths[2])["specification"]) == ["not judged"]
    assert "The run is killed" in write_report(paths[2]).read_text(encoding="utf-8")
    gfetlab.resume(paths[2])
    assert list(gfetlab.table(paths[2])["specification"]) == ["pass"]


def test_a_device_that_dies_at_one_temperature_counts_once_and_as_dead_at_all():
    def summaries(name, status, kelvins):
        conditions = (Setpoint((("temperature (K)", each),)) for each in kelvins)
        return [Summary(Device(name=name), status, each) for each in conditions]

    every = 200, 250, 300
    before = Side("before", [summaries(name, "ok", every) for name in "ab"])
    after = Side("after", [summaries("a", "ok", every), summaries("b", "leaky", [200])])
    found = comparison(before, after)
    assert fate_sentence(found) == "Devices: 1 alive both times, 1 died."
    assert [(each.fate, each.after) for each in found.unpaired] == [("died", "leaky")] * 3
