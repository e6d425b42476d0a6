"""A lab's own kind of step: the very text of the manual's example."""

import importlib
import json
import re
import sys
import tomllib

import pytest
from bench_helpers import DEVICE, ROOT, TRANSFER, audit, bench_table, files

import gfetlab
from gfetlab.errors import InputError, Stopped
from gfetlab.storage.run_folder import RunFolder

PAGE = (ROOT / "docs" / "own-step.md").read_text("utf-8")
CODE, *_ = re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL)
RECIPE, PACKAGE = map(tomllib.loads, re.findall(r"```toml\n(.*?)```", PAGE, re.DOTALL))
(PULSE,) = RECIPE["step"]


@pytest.fixture(autouse=True)
def lab(tmp_path, monkeypatch):
    folder = tmp_path / "lab"
    folder.mkdir()
    (folder / "my_steps.py").write_text(CODE, "utf-8")
    monkeypatch.syspath_prepend(folder)
    yield folder
    sys.modules.pop("my_steps", None)


def stop_after(count):
    controls = gfetlab.Controls(on_point=lambda point: point.done >= count and controls.stop.set())
    return controls


def test_its_own_voltage_is_checked_before_anything_moves(tmp_path):
    with pytest.raises(InputError, match=r"step\[1\].*1\.2 V"):
        gfetlab.run(*files(tmp_path, [PULSE | {"pulse": "1.2 V"}]))
    assert not (tmp_path / "terminals.csv").exists()


def test_a_voltage_that_it_did_not_declare_is_still_refused(tmp_path, lab, no_figures):
    (lab / "my_steps.py").write_text(CODE.replace("def levels", "def unused"), "utf-8")
    with pytest.raises(gfetlab.GfetlabError, match=r"1\.2 V"):
        gfetlab.run(*files(tmp_path, [PULSE | {"pulse": "1.2 V"}]))
    audit(tmp_path)


def test_the_dry_run_counts_its_time():
    short, long = (
        gfetlab.dry_run({"step": [PULSE | {"width": width}]}, "sim:sg2018-L23") for width in (2, 12)
    )
    assert long.seconds - short.seconds == pytest.approx(3 * 10)


def test_it_resumes_reports_and_replays_with_and_without_its_code(tmp_path):
    *given, run = files(tmp_path, [PULSE])
    with pytest.raises(Stopped):
        gfetlab.run(*given, run, controls=stop_after(1))
    del sys.modules["my_steps"]
    gfetlab.resume(run)
    audit(tmp_path)
    table = gfetlab.load(run).table(1)
    truth = gfetlab.evaluate_model("sg2018-L23", [-0.2, 0, 0.4], 0.04)["id_A"]
    assert table["Id (A)"].to_numpy() == pytest.approx(truth, rel=0.03)
    assert table["Id after (A)"].to_numpy() == pytest.approx(truth, rel=0.1)
    (step,) = json.loads((run / "analysis.json").read_text("utf-8"))["devices"][0]["steps"]
    assert abs(step["results"]["Largest change"]) == pytest.approx(table["Change"].abs().max())
    report = (run / "report.html").read_text("utf-8")
    assert "Largest change" in report and "Id after" in report

    assert gfetlab.load(gfetlab.replay(run, tmp_path / "worked")).table(1).equals(table)
    del sys.modules["my_steps"]
    assert gfetlab.load(gfetlab.replay(run, tmp_path / "copied")).table(1).equals(table)
    assert "Id after" in (tmp_path / "copied" / "report.html").read_text("utf-8")
    assert "my_steps" not in sys.modules


def test_without_its_code_a_specification_of_its_value_is_not_judged(tmp_path, no_figures):
    run = gfetlab.run(*files(tmp_path, [PULSE], specification={"largest_change": [-1, 1]}))
    assert list(gfetlab.table(run)["specification"]) == ["pass"]
    del sys.modules["my_steps"]
    (row,) = gfetlab.table(run).itertuples()
    assert row.specification == "not judged" and "--plugin" in row.specification_reason


def test_a_recipe_in_the_run_folder_imports_nothing(tmp_path, no_figures):
    recipe, bench, run = files(tmp_path, [PULSE])
    with pytest.raises(Stopped):
        gfetlab.run(recipe, bench, run, controls=stop_after(1))
    del sys.modules["my_steps"]
    with pytest.raises(InputError, match="--plugin my_steps:Pulse"):
        gfetlab.resume(run, as_started=True)
    moved = tmp_path / "sent"
    run.rename(moved)
    recipe.rename(moved / "recipe.toml")
    text = (moved / "run.json").read_text("utf-8")
    old, new = (json.dumps(str(path.resolve())) for path in (recipe, moved / "recipe.toml"))
    (moved / "run.json").write_text(text.replace(old, new), "utf-8")
    with pytest.raises(InputError, match="imports nothing"):
        gfetlab.resume(moved)
    assert "my_steps" not in sys.modules


def test_it_runs_on_an_array_by_its_entry_point(tmp_path, lab, no_figures):
    ((group, names),) = PACKAGE["project"]["entry-points"].items()
    (lab / "lab-1.dist-info").mkdir()
    (lab / "lab-1.dist-info" / "METADATA").write_text("Name: lab\nVersion: 1\n")
    (lab / "lab-1.dist-info" / "entry_points.txt").write_text(f"[{group}]\npulse={names['pulse']}")
    importlib.invalidate_caches()
    devices = [{"name": f"D{n}", "array": "A", "channel": n} for n in (1, 2)]
    shared = {key: value for key, value in DEVICE.items() if key != "name"}
    step, wafer = PULSE | {"procedure": "pulse"}, {"name": "W", "devices": devices}
    run = gfetlab.run(*files(tmp_path, [step], bench_table(2), shared, wafer=wafer))
    table = gfetlab.load(run).table(1)
    assert table["Id after (A)"].to_numpy() == pytest.approx(table["Id (A)"], rel=0.1)
    assert table["Id after (A)"].nunique() == 6


@pytest.mark.parametrize(
    ("code", "cause"),
    [
        ("import not_installed", "not_installed"),
        ("raise SystemExit(3)", "SystemExit"),
        ("class Pulse: ...", "not a subclass"),
        (CODE.replace('"Change")', '"Id (A)")', 1), "names of their own"),
    ],
    ids=["import", "exit", "no step", "columns"],
)
def test_a_failing_plug_in_is_named(lab, code, cause):
    (lab / "my_steps.py").write_text(code, "utf-8")
    with pytest.raises(InputError, match=f"my_steps:Pulse.*{cause}"):
        gfetlab.dry_run({"step": [TRANSFER, PULSE]}, "sim:sg2018-L23")


def test_an_error_in_its_code_is_named_and_leaves_the_bench_safe(tmp_path, lab, no_figures):
    (lab / "my_steps.py").write_text(CODE.replace("probe.wait(self.width)", "1 / 0"), "utf-8")
    with pytest.raises(gfetlab.GfetlabError, match=r"my_steps:Pulse.*ZeroDivisionError"):
        gfetlab.run(*files(tmp_path, [PULSE]))
    audit(tmp_path)
    assert RunFolder.open(tmp_path / "run").info.status == "failed"


def test_an_error_in_its_summary_does_not_cost_the_report(tmp_path, lab):
    (lab / "my_steps.py").write_text(CODE.replace('worst["Change"]', 'worst["Chnage"]'), "utf-8")
    report = gfetlab.run(*files(tmp_path, [PULSE])) / "report.html"
    assert re.search("my_steps:Pulse.*KeyError", report.read_text("utf-8"))
