"""What the releases documented still works. Additions pass here, and removals fail.

`interface.json`, `interface-2.json` and `samples/` were taken from the first release and from the
second. Never write them again.
Samples that name real instruments are only ever dry-run, which connects to nothing.
"""

import inspect
import json
import runpy
import shutil
import sys
import threading
import tomllib
from importlib import import_module
from pathlib import Path

import pandas as pd
import pytest
import tomli_w
from file_keys import file_keys
from stored_runs import load_released_step

import gfetlab

pytestmark = pytest.mark.usefixtures("no_figures")

HERE = Path(__file__).parent
SAMPLES = HERE / "samples"
RELEASED = json.loads((HERE / "interface.json").read_text("utf-8"))
SECOND = json.loads((HERE / "interface-2.json").read_text("utf-8"))
BENCH = "sim:sg2018-L23"
SHORT_RECIPE = '[[step]]\nprocedure = "transfer"\nvgs = [0.2, 0.3]\nvds = 0.04\n'
FAULTS = """
    timeout late-reply garbled-reply dropped-connection reset compliance overflow negative-overflow
    daq-overrun daq-reserved disk-full prober-error bad-contact open short leaky gate-breakdown
    never-settles lost-character wrong-digit doubled-reply stale-reply babble lost-command
    doubled-command stall open-interlock open-sense daq-hang
"""


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def command(monkeypatch, capsys):
    """Runs `python -m gfetlab`, and gives its exit status and standard output."""

    def run(*words):
        monkeypatch.setattr(sys, "argv", ["gfetlab", *map(str, words)])
        with pytest.raises(SystemExit) as ended:
            runpy.run_module("gfetlab", run_name="__main__")
            sys.exit(0)
        return ended.value.code or 0, capsys.readouterr().out

    return run


def cases(section):
    """The entries of a section in both releases, as `name` and `released`."""
    entries = [
        pytest.param(name, released, id=f"{number}-{name}")
        for number, interface in enumerate((RELEASED, SECOND), start=1)
        for name, released in interface.get(section, {}).items()
    ]
    assert entries
    return pytest.mark.parametrize(("name", "released"), entries)


def public(name):
    module, _, attribute = name.rpartition(".")
    return getattr(import_module(module), attribute)


def lacks(found, names):
    return [name for name in names.split() if not hasattr(found, name)]


def keys(value, place=""):
    """Every key of a JSON document, as a path. A `reason` comes and goes with the data."""
    if isinstance(value, list):
        return set().union(*(keys(each, f"{place}[]") for each in value))
    if not isinstance(value, dict):
        return set()
    inner = {f"{place}.{key}".lstrip("."): each for key, each in value.items() if key != "reason"}
    return set(inner).union(*(keys(each, path) for path, each in inner.items()))


def assert_takes(function, released):
    """Each released call must still be accepted, and mean the same."""
    signature = inspect.signature(function)
    now, by_position = signature.parameters, list(signature.parameters.values())
    for position, old in enumerate(released):
        if old["kind"].startswith("VAR_"):
            assert old["kind"] in [each.kind.name for each in by_position]
            continue
        new = now[old["name"]]
        if old["kind"] == "POSITIONAL_OR_KEYWORD":
            assert (by_position[position], new.kind.name) == (new, old["kind"])
        assert new.kind in (new.POSITIONAL_OR_KEYWORD, new.KEYWORD_ONLY)
        if "default" in old:
            assert new.default == old["default"], old["name"]
        if old.get("optional"):
            assert new.default is not new.empty, old["name"]
    known = {old["name"] for old in released}
    for new in by_position:
        if new.name not in known and not new.kind.name.startswith("VAR_"):
            assert new.default is not new.empty, f"{new.name} is new and required"


@cases("signatures")
def test_a_name_takes_its_arguments(name, released):
    assert_takes(public(name), released)


@cases("methods")
def test_a_class_keeps_its_methods(name, released):
    for method, arguments in released.items():
        assert_takes(getattr(public(name), method), arguments)


@cases("names")
def test_a_module_keeps_its_names(name, released):
    assert not lacks(import_module(name), released)


def test_a_loaded_run_keeps_its_methods():
    data = gfetlab.load(HERE / "format-2/noise")
    assert (data.devices, data.steps[3]) == (["A1"], "noise")
    for method, arguments in SECOND["loaded run"].items():
        assert_takes(getattr(data, method), arguments)


def test_recipes_and_bench_files_keep_their_keys():
    known = file_keys()
    for table, released in SECOND["file keys"].items():
        assert set(released.split()) <= known[table], table


@cases("figures")
def test_a_source_keeps_its_figures(monkeypatch, name, released):
    monkeypatch.chdir(HERE)
    load_released_step(monkeypatch)
    assert set(released.split()) <= set(gfetlab.list_figures(name))


def test_the_names_are_exported():
    names = {
        name.removeprefix("gfetlab.") for name in RELEASED["signatures"] | SECOND["signatures"]
    }
    assert {name for name in names if "." not in name} <= set(gfetlab.__all__)
    assert {"GfetlabError", "InputError"} <= set(gfetlab.__all__)


def test_the_errors_keep_their_kinds():
    for name in ("GfetlabError", "InputError"):
        assert public(f"gfetlab.errors.{name}") is getattr(gfetlab, name)
    for name in ("InputError", "InstrumentError", "Stopped"):
        assert issubclass(public(f"gfetlab.errors.{name}"), gfetlab.GfetlabError)
    assert issubclass(gfetlab.InputError, ValueError)


@cases("procedures")
def test_a_procedure_keeps_its_parameters_and_columns(name, released):
    procedure = public(f"gfetlab.procedures.{name}")()
    defaults = {key: each.default for key, each in procedure.parameter_objects().items()}
    assert set(released["parameters"]) <= set(defaults)
    assert {key: defaults[key] for key in released["defaults"]} == released["defaults"]
    assert set(released["columns"]) <= set(procedure.DATA_COLUMNS)


@cases("commands")
def test_a_command_takes_its_flags(command, name, released):
    # --help ends it once the line is parsed, and an unknown flag ends it sooner.
    assert command(*name.split(), "--help", *released.split())[0] == 0
    assert command(*name.split(), "--help", "--no-such-flag")[0] == 2


def test_the_exit_statuses(command):
    Path("recipe.toml").write_text(SHORT_RECIPE)
    shutil.copy(SAMPLES / "init/bench-sim.toml", "full.toml")
    with Path("full.toml").open("a") as bench:
        bench.write('\n[[simulation.faults]]\nkind = "disk-full"\n')
    assert command("--version")[0] == 0
    assert command("--debug", "--plugin", "transfer", "check", BENCH)[0] == 0
    assert command("safe", BENCH)[0] == 0
    assert command("run", "recipe.toml", "--bench", BENCH, "--dry-run")[0] == 0
    assert command("run", "missing.toml", "--bench", BENCH, "--out", "run")[0] == 2
    assert not Path("run").exists()
    assert command("run", "recipe.toml", "--bench", "full.toml", "--out", "run")[0] == 1
    assert command("resume", "run")[0] == 0
    events = json.loads(command("status", "run", "--json")[1])["events"]
    assert {"kind", "text", "time", "date"} <= set(events[0])
    assert command("replay", "run", "--out", "again")[0] == 0
    assert command("report", "run")[0] == 0
    assert command("run", "recipe.toml", "--bench", BENCH, "--out", "run")[0] == 2


@cases("json")
def test_json_keeps_its_keys(command, name, released):
    for stored in ("format-1", "format-1-rf", "format-2"):
        if f" {stored}" in name:
            shutil.copytree(HERE / stored, stored)
    shutil.copytree(SAMPLES / "data", "data")
    status, printed = command(*name.split(), "--json")
    assert status == 0
    assert set(released) <= keys(json.loads(printed))


def test_wafer_statistics_keep_their_keys():
    run = gfetlab.run(SAMPLES / "recipe-statistics.toml", "sim:sg2020-50", "run")
    wafer = json.loads((run / "analysis.json").read_text("utf-8"))["wafer"]
    assert set(RELEASED["wafer statistics"]) <= keys(wafer)
    assert set(RELEASED["devices.csv"]) <= set(pd.read_csv(run / "devices.csv"))


def test_a_watched_run_and_its_results():
    Path("recipe.toml").write_text(SHORT_RECIPE * 3)
    estimate = gfetlab.dry_run("recipe.toml", BENCH)
    assert not lacks(estimate, "points devices seconds disk_bytes warnings")
    points, events, stop = [], [], threading.Event()

    def on_point(point):
        points.append(point)
        stop.set()

    with pytest.raises(gfetlab.GfetlabError):
        controls = gfetlab.Controls(on_point=on_point, on_event=events.append, stop=stop)
        gfetlab.run("recipe.toml", BENCH, "run", controls=controls)
    folder = gfetlab.resume("run", controls=gfetlab.Controls(on_event=events.append))
    assert folder.samefile("run")
    assert not lacks(points[0], "row done total seconds_left device step procedure")
    assert not lacks(events[0], "kind text time date device status")
    fields = [key for key in RELEASED["json"]["status format-1"] if "." not in key]
    assert not lacks(gfetlab.status(folder), " ".join(fields))
    assert gfetlab.write_report(folder).samefile("run/report.html")
    for name in ("run.json", "run.log", "events.jsonl", "analysis.json"):
        assert (folder / name).is_file()
    written = pd.read_csv(folder / "device/01-transfer.csv", comment="#")
    assert set(RELEASED["procedures"]["TransferProcedure"]["columns"]) <= set(written)


def test_findings_and_requests_keep_their_fields():
    for finding in (*gfetlab.check(BENCH), *gfetlab.safe(BENCH)):
        assert not lacks(finding, "role ok text")
    asked = []
    run = shutil.copytree(HERE / "format-1-rf/rf-noise", "run")
    gfetlab.resume(run, controls=gfetlab.Controls(operator=asked.append))
    assert isinstance(asked[0].text, str)


def test_init_writes_the_released_files():
    written = {path.name for path in gfetlab.init("lab")}
    assert {path.name for path in (SAMPLES / "init").iterdir()} <= written


@cases("starters")
def test_init_writes_the_released_files_for_a_bench(name, released):
    assert set(released.split()) <= {path.name for path in gfetlab.init("lab", name)}


@cases("dry runs")
def test_released_files_plan_the_same_points(monkeypatch, name, released):
    monkeypatch.chdir(SAMPLES)
    estimate = gfetlab.dry_run(*name.split())
    assert [estimate.points, estimate.devices] == released


def test_every_kind_of_fault_is_known():
    bench = tomllib.loads((SAMPLES / "every-key/bench-wafer.toml").read_text("utf-8"))
    bench["simulation"]["faults"] = [{"kind": kind} for kind in FAULTS.split()]
    Path("bench.toml").write_text(tomli_w.dumps(bench), "utf-8")
    assert gfetlab.dry_run(SAMPLES / "every-key/recipe-wafer.toml", "bench.toml").points


@cases("cards")
def test_a_card_gives_its_results(monkeypatch, tmp_path, name, released):
    monkeypatch.chdir(SAMPLES)
    gfetlab.save_card(gfetlab.load_card(name), tmp_path / "saved.toml")
    results = gfetlab.evaluate_model(tmp_path / "saved.toml", vgs=0.3, vds=0.05)
    assert set(released["results"].split()) <= set(results)
    assert results["id_A"].item() == pytest.approx(released["id_A"], rel=0.01)


def test_the_models_keep_their_fields():
    card = gfetlab.load_card("sg2018-L23").replace(length=10e-6)
    for method, released in RELEASED["card methods"].items():
        assert_takes(getattr(card, method), released["arguments"])
        assert not lacks(getattr(card, method)(0.1, 0.04), released["fields"])
    profile = gfetlab.channel_profile(card, vgs=0.1, vds=0.06)
    assert not lacks(profile, "position vc charge noise_number noise_mobility")
    drum = gfetlab.load_card("lekas2015")
    motion = gfetlab.simulate_resonator(drum, -4, -0.4, lambda time: 0.0, [0, 1e-9])
    assert not lacks(motion, "time z velocity current")
    sweep = gfetlab.sweep_resonator(drum, vgs=-4, vds=-0.4, amplitude=1e-3, frequencies=[6e7])
    assert not lacks(sweep, "frequency z current")
    for language in ("ngspice", "verilog-a"):
        assert "gfet_sg2018_L23" in gfetlab.export_model("sg2018-L23", language)


@pytest.mark.parametrize(
    ("name", "printed"),
    [("scripted-run", "m^2/V/s"), ("pymeasure-script", "Noise error"), ("procedure", "Id (A)")],
)
def test_a_released_example_runs(capsys, name, printed):
    runpy.run_path(str(SAMPLES / "examples" / f"{name}.py.txt"), run_name="__main__")
    out = capsys.readouterr().out
    assert printed in out and "Empty DataFrame" not in out


def test_the_released_example_driver_measures(tmp_path, monkeypatch):
    shutil.copy(SAMPLES / "examples/driver.py.txt", "released_lab.py")
    monkeypatch.syspath_prepend(tmp_path)
    Path("recipe.toml").write_text(SHORT_RECIPE)
    bench, seen = Path("served.toml"), []
    with gfetlab.serve(BENCH, bench, speed=50):
        bench.write_text(bench.read_text().replace("keithley2450", "released_lab:MySource"))
        watch = gfetlab.Controls(on_point=lambda point: seen.append(point.row["Id (A)"]))
        gfetlab.run("recipe.toml", bench, "run", controls=watch)
    assert sys.modules.pop("released_lab")
    assert seen[1] == pytest.approx(RELEASED["cards"]["sg2018-L23"]["id_A"] * 0.8, rel=0.1)
