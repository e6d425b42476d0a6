"""The Python interface as a notebook uses it: dictionaries in, DataFrames out."""

import ast
import inspect
import pickle
from pathlib import Path

import numpy as np
import pint
import pytest
from bench_helpers import DEVICE, NOISE, TRANSFER, bench_table, files, rows
from scipy import signal

import gfetlab

pytestmark = pytest.mark.usefixtures("no_figures")
RELEASED = Path(__file__).parents[1] / "release"
RECIPE = {"device": DEVICE, "step": [TRANSFER]}


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_dictionaries_measure_what_files_do_and_each_run_gets_a_new_folder(tmp_path):
    stored = gfetlab.run(*files(tmp_path, [TRANSFER]))
    volts = pint.get_application_registry().Quantity(np.arange(-300, 501, 100), "mV")
    folders = [
        gfetlab.run({"device": DEVICE, "step": [TRANSFER | step]}, bench_table(seed=np.int64(0)))
        for step in ({"vgs": np.arange(-3, 6) / 10, "delay": None}, {"vgs": volts})
    ]
    assert folders == [Path("gfetlab-run"), Path("gfetlab-run-2")]
    expected = rows(stored / "A1" / "01-transfer.csv")
    for folder in folders:
        table = gfetlab.load(folder).table()
        assert table["Vgs set (V)"].tolist() == expected["Vgs set (V)"].tolist()
        assert table["Id (A)"].tolist() == pytest.approx(expected["Id (A)"].tolist(), rel=1e-12)


def test_a_run_of_dictionaries_resumes():
    controls = gfetlab.Controls(on_point=lambda point: controls.stop.set())
    with pytest.raises(gfetlab.GfetlabError, match="stopped"):
        gfetlab.run(RECIPE, bench_table(), "run", controls=controls)
    gfetlab.resume("run", bench=bench_table())
    assert gfetlab.load("run").table()["Point"].tolist() == list(range(9))


def test_a_mistake_in_a_dictionary_is_placed():
    with pytest.raises(gfetlab.InputError, match=r"The recipe: step\[1\].*Did you mean 'vds'"):
        gfetlab.dry_run({"step": [TRANSFER | {"vdss": 1}]}, "sim:sg2018-L23")
    with pytest.raises(gfetlab.InputError, match="The bench: drain: this key is required"):
        gfetlab.check({"gate": bench_table()["gate"]})


def test_a_loaded_spectrum_is_that_of_the_loaded_record():
    step = NOISE | {"vgs": 0.3, "keep": "full"}
    data = gfetlab.load(gfetlab.run({"device": DEVICE, "step": [step]}, bench_table()))
    spectrum, record = data.spectrum(step=1, point=0), data.record()
    rate = 1 / record["Time (s)"][1]
    frequency, density = signal.welch(record["Current (A)"].to_numpy(), rate, nperseg=4096)
    ours = spectrum[spectrum["Frequency (Hz)"].between(110, 140)]["Density (A**2/Hz)"]
    # The two cut the same record differently, and each mean is good to about 10 %.
    assert ours.mean() == pytest.approx(density[(frequency > 110) & (frequency < 140)].mean(), 0.15)


def test_a_wafers_table_has_every_device():
    data = gfetlab.load(RELEASED / "format-1")
    table = data.table(step=0)
    assert table["Device"].unique().tolist() == data.devices[:2] and table.attrs["simulated"]
    own = rows(RELEASED / "format-1" / "A1" / "00-screen.csv")["Id (A)"].tolist()
    assert data.table(0, "A1")["Id (A)"].tolist() == pytest.approx(own, rel=1e-12)
    for call, message in [
        (data.table, r"Choose a step.*2 \(noise\)"),
        (lambda: data.table(1, "A2"), "no device 'A2'.*A1"),
        (lambda: data.spectrum(2, 0), "choose one with device="),
        (lambda: data.spectrum(2, 7, "A1"), "has 5 points"),
        (lambda: data.spectrum(1, 0, "A1"), "only a table"),
        (lambda: data.table("1"), "step must be a whole number"),
    ]:
        with pytest.raises(gfetlab.InputError, match=message):
            call()


def test_editors_and_dir_see_the_public_names():
    tree = ast.parse(Path(gfetlab.__file__).read_text("utf-8"))
    typed = [n.asname for node in ast.walk(tree) for n in getattr(node, "names", ()) if n.asname]
    assert sorted(typed) == sorted(gfetlab.__all__) and set(typed) < set(dir(gfetlab))
    assert list(inspect.signature(gfetlab.run).parameters)[:3] == ["recipe", "bench", "out"]
    assert pickle.dumps(gfetlab.run), "a script can hand it to a pool of processes"


def good_arguments():
    card, drum = gfetlab.load_card("sg2018-L23"), gfetlab.load_card("lekas2015")
    return {
        "recipe": RECIPE,
        "bench": "sim:sg2018-L23",
        "folder": "run",
        "out": "out",
        "path": "card.toml",
        "format": "ngspice",
        "card": card,
        "drum": drum,
        **dict.fromkeys(("vgs", "vds", "amplitude"), 0.1),
        **dict.fromkeys(("time", "frequencies"), (1.0, 2.0)),
        "drive": abs,
    }


FUNCTIONS = [name for name in gfetlab.__all__ if name.islower()]


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_wrong_type_is_an_input_error_and_touches_nothing(name, tmp_path):
    function, good = getattr(gfetlab, name), good_arguments()
    good["card"] = good["drum" if "resonator" in name else "card"]
    parameters = inspect.signature(function).parameters.values()
    parameters = [p for p in parameters if p.kind is not p.VAR_KEYWORD]
    needed = {p.name: good.get(p.name, "x") for p in parameters if p.default is p.empty}
    for parameter in parameters:
        arguments = needed | {parameter.name: object()}
        # What stands before *sources must be given by position too.
        ends = [n + 1 for n, p in enumerate(parameters) if p.kind is p.VAR_POSITIONAL]
        listed = [arguments.pop(p.name) for p in parameters[: sum(ends)]]
        with pytest.raises(gfetlab.InputError, match=f"{parameter.name} must be"):
            function(*listed, **arguments)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    "call",
    [
        lambda: gfetlab.Controls(on_point=3),
        lambda: gfetlab.Controls(stop=True),
        lambda: gfetlab.evaluate_model("sg2018-L23", "high", 0.1),
        lambda: gfetlab.evaluate_model("sg2018-L23", [None], 0.1),
        lambda: gfetlab.run(RECIPE, "sim:sg2018-L23", jobs="2"),
        lambda: gfetlab.run({"step": 3}, "sim:sg2018-L23"),
        lambda: gfetlab.analyze(["a.csv", "b.csv"]),
    ],
)
def test_other_slips_are_input_errors(call):
    with pytest.raises(gfetlab.InputError):
        call()
