"""A lab's own driver plays any role, and its runs open without its code."""

import re
import shutil
import sys

import pytest
import rf_helpers
from bench_helpers import DEVICE, NOISE, ROOT, TRANSFER, audit, bench_table, files, rows

import gfetlab
from gfetlab.errors import Stopped

pytestmark = pytest.mark.usefixtures("no_figures")

# Each is declared from its role's table alone. For the wire it borrows gfetlab's code.
LAB = """
from pkgutil import resolve_name

from gfetlab import roles

DRIVERS, SIMULATORS = "gfetlab.instruments.drivers.", "gfetlab.instruments.sim.instruments."
opened = set()


def as_built_in(table, driver):
    keys = table.model_dump(exclude_unset=True, exclude={"rack"}) | {"driver": driver}
    return table.drivers().load(driver)(**keys)


def borrowed(driver):
    def code(name, table):
        found = getattr(as_built_in(table, driver), name)
        return resolve_name(found) if isinstance(found, str) else found

    def implementation(table, connections):
        opened.add((table.role, table.rack))
        return code("implementation", table)(as_built_in(table, driver), connections)

    def simulator(simulator, tables):
        start = code("simulator", next(iter(tables.values())))
        return start(simulator, {role: as_built_in(t, driver) for role, t in tables.items()})

    return staticmethod(implementation), staticmethod(simulator)


class Source(roles.SourceTable):
    implementation, simulator = borrowed("keithley2450")
    rack: int

    @property
    def capabilities(self):
        return roles.Capabilities(20.0, (1e-9, 0.1))


class Digitizer(roles.DigitizerTable):
    implementation, simulator = borrowed("ni-daq")
    rack: int

    @property
    def sampling(self):
        return roles.Sampling("lab's digitizer", (0.1, 0.2, 0.5, 1, 2, 5, 10), 2e4, 2e4, 1e8)


class Prober(roles.ProberTable, roles.Connection):
    implementation, simulator = borrowed("velox")
    rack: int


class Matrix(roles.MatrixTable):
    implementation, simulator = borrowed("b2200")
    rack: int


class NetworkAnalyzer(roles.NetworkAnalyzerTable):
    implementation, simulator = borrowed("n5230a")
    rack: int


class SpectrumAnalyzer(roles.SpectrumAnalyzerTable):
    implementation, simulator = borrowed("e4440a")
    rack: int


class Amplifier:
    def __init__(self, table, connections):
        opened.add((table.role, table.rack))

    def identify(self):
        return "the lab's amplifier"

    switch_off = prepare = select = lambda *_: None


class Preamplifier(roles.PreamplifierTable):
    implementation = Amplifier
    rack: int

    @property
    def paths(self):
        return roles.SignalPaths(roles.Response(-2e4, None, 1), roles.Response(-5e5, 0.5, 2e3))


class Unfinished(roles.ProberTable):
    implementation = "lab_missing:Code"


class Empty(roles.PreamplifierTable):
    implementation = Amplifier
"""


@pytest.fixture
def lab(tmp_path, monkeypatch):
    """The lab's package, with one entry point. Call it to unload the package."""
    (folder := tmp_path / "site").mkdir()
    (folder / "lab_drivers.py").write_text(LAB)
    (folder / "lab_broken.py").write_text("1 / 0")
    (info := folder / "lab-1.0.dist-info").mkdir()
    (info / "METADATA").write_text("Name: lab\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text("[gfetlab.drivers.prober]\nsentio = lab_drivers:Prober")
    monkeypatch.syspath_prepend(folder)
    yield lambda: sys.modules.pop("lab_drivers")
    sys.modules.pop("lab_drivers", None)


def own(name):
    return {"driver": f"lab_drivers:{name}", "rack": 7}


def opens_without_the_lab(run, unload):
    unload()
    assert gfetlab.status(run).status == "complete"
    gfetlab.analyze(run)
    again = gfetlab.replay(run, run.with_name("again"))
    assert "lab_drivers" not in sys.modules
    return again


def test_a_lab_plays_every_role_of_a_wafer_bench(tmp_path, lab):
    bench = bench_table(drift=0, gate_lag=0, wafer={"dead": 0})
    bench["gate"] |= own("Source")
    bench["digitizer"] |= own("Digitizer")
    bench["preamplifier"] = own("Preamplifier")
    bench["prober"] = {"driver": "sentio", "rack": 7}
    bench["matrix"] = own("Matrix") | {"inputs": {"gate": 1, "drain": 2, "source": [3]}}
    device = {"name": "A1", "die": [0, 0], "pins": {"gate": 1, "drain": 2, "source": 3}}
    steps = [TRANSFER | {"vgs": [-0.3, 0.3]}, NOISE | {"vgs": [-0.2]}]
    shared = {key: value for key, value in DEVICE.items() if key != "name"}
    run = gfetlab.run(*files(tmp_path, steps, bench, shared, wafer={"devices": [device]}))
    played = {"source", "digitizer", "preamplifier", "prober", "matrix"}
    assert sys.modules["lab_drivers"].opened == {(role, 7) for role in played}
    audit(tmp_path)
    transfer, noise = rows(run / "A1/01-transfer.csv"), rows(run / "A1/02-noise.csv")
    slope = (transfer["Id (A)"][0] - noise["Id (A)"][0]) / transfer["Id (A)"][0]
    assert 0 < slope < 0.3 and noise["Noise"][0] > 0
    again = opens_without_the_lab(run, lab)
    assert rows(again / "A1/02-noise.csv")["Noise"][0] == pytest.approx(
        noise["Noise"][0], rel=1e-3, abs=0
    )


def test_a_lab_plays_both_analyzers(tmp_path, lab):
    roles = {"network_analyzer": own("NetworkAnalyzer")}
    roles["spectrum_analyzer"] = own("SpectrumAnalyzer")
    steps = [rf_helpers.RESONANCE | {"vgs": [-4]}, rf_helpers.NOISE]
    run = gfetlab.run(*rf_helpers.files(tmp_path, steps, rf_helpers.bench_table(**roles)))
    assert sys.modules["lab_drivers"].opened == {(role, 7) for role in roles}
    again = opens_without_the_lab(run, lab)
    for step in (1, 2):
        first, second = (
            rf_helpers.rows(each, step).select_dtypes("number") for each in (run, again)
        )
        assert second.to_numpy() == pytest.approx(first.to_numpy(), rel=1e-5, abs=0, nan_ok=True)


def test_the_plan_asks_the_labs_digitizer(tmp_path, lab):
    bench = bench_table()
    bench["digitizer"] |= own("Digitizer")
    with pytest.raises(gfetlab.InputError, match=r"beyond the lab's digitizer.* 20000 Hz"):
        gfetlab.dry_run(*files(tmp_path, [NOISE | {"sample_rate": 5e4}], bench))


@pytest.mark.parametrize("copied_in", [False, True])
def test_resume_imports_only_what_the_users_bench_file_names(tmp_path, lab, copied_in):
    bench = bench_table()
    bench["gate"] |= own("Source")
    controls = gfetlab.Controls(on_point=lambda point: controls.stop.set())
    recipe, file, run = files(tmp_path, [TRANSFER | {"vgs": [0.1, 0.2]}], bench)
    with pytest.raises(Stopped):
        gfetlab.run(recipe, file, run, controls=controls)
    lab()
    if copied_in:
        shutil.copy(file, run)
        stored = (run / "run.json").read_text("utf-8")
        inside = str(run.resolve() / file.name).replace("\\", "\\\\")
        stored = stored.replace(str(file.resolve()).replace("\\", "\\\\"), inside)
        (run / "run.json").write_text(stored, "utf-8")
    with pytest.raises(gfetlab.InputError, match=r"imports nothing.*lab_drivers:Source"):
        gfetlab.resume(run, as_started=not copied_in)
    assert "lab_drivers" not in sys.modules
    assert len(rows(gfetlab.resume(run, bench=file) / "A1/01-transfer.csv")) == 2


@pytest.mark.parametrize(
    ("role", "table", "message"),
    [
        ("prober", {"driver": "lab_broken:X"}, "prober.driver: .*'lab_broken:X': ZeroDivision"),
        ("prober", {"driver": "lab_drivers:Unfinished"}, "lab_drivers:Unfinished.*lab_missing"),
        ("prober", {"driver": "lab_drivers:Matrix"}, "'lab_drivers:Matrix' is no prober"),
        ("prober", {"driver": "sentoi"}, "Did you mean 'sentio'"),
        ("prober", {"driver": "sentio", "rak": 7}, "Did you mean 'rack'"),
        ("preamplifier", {"driver": "lab_drivers:Empty"}, "Empty' does not state its paths"),
    ],
)
def test_a_driver_that_cannot_be_used_is_named(tmp_path, lab, role, table, message):
    with pytest.raises(gfetlab.InputError, match=message):
        gfetlab.dry_run(*files(tmp_path, [TRANSFER], bench_table() | {role: table}))


def test_the_manuals_preamplifier_measures(tmp_path, lab, monkeypatch):
    text = (ROOT / "docs" / "python.md").read_text("utf-8")
    (code,) = (b for b in re.findall(r"```python\n(.*?)```", text, re.S) if "MyAmplifier" in b)
    (tmp_path / "site" / "lab_drivers.py").write_text(code)
    bench = bench_table(drift=0, gate_lag=0)
    bench["preamplifier"] = {"driver": "lab_drivers:MyAmplifier", "feedback": "20 kohm"}
    run = gfetlab.run(*files(tmp_path, [NOISE | {"vgs": [-0.2]}], bench))
    found = rows(run / "A1/01-noise.csv")
    truth = gfetlab.evaluate_model("sg2018-L23", found["Vgs (V)"], found["Vds (V)"])
    assert found["Id (A)"][0] == pytest.approx(truth["id_A"][0], rel=0.01)
    assert found["Noise"][0] == pytest.approx(truth["noise"][0], abs=3 * found["Noise error"][0])
