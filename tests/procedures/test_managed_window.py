"""Every procedure opens and measures in PyMeasure's stock window."""

import logging
import re
import sys
import time

import pytest
from ac_campaign import signal_bench
from bench_helpers import ROOT
from pymeasure.display.Qt import QtWidgets
from pymeasure.display.widgets.estimator_widget import EstimatorThread
from pymeasure.display.windows import ManagedWindow

import gfetlab
from gfetlab.procedures.adapters import procedure_class
from gfetlab.setup.steps import KINDS

BIAS = {"vgs": "[0.2, 0.3]", "vds": "40 mV"}
DRUM = {"vgs": "-10 V", "vds": "0.3 V"}
TYPED = {
    "noise": BIAS | {"record": 4, "sample_rate": 5000, "band": '["10 Hz", "50 Hz"]'},
    "sparameters": DRUM | {"frequency": '["10 MHz", "1 GHz"]', "points": 21},
    "resonance": DRUM,
    "ac": BIAS | {"frequency": '["100 Hz", "1 kHz"]', "tones": 4, "record": 0.2},
    "time": BIAS | {"duration": 3},
    "rf-noise": DRUM | {"gain": "stated", "frequency": '["1 MHz", "10 MHz"]'},
}


@pytest.fixture(scope="module")
def app():
    return QtWidgets.QApplication.instance() or QtWidgets.QApplication([])


# It waits for a thread that Qt has already deleted, in whichever later test it is collected.
del EstimatorThread.__del__


@pytest.fixture(autouse=True)
def _own_log_handlers(monkeypatch):
    """PyMeasure's window leaves its handler on the root logger, after its widget is gone."""
    root = logging.getLogger()
    monkeypatch.setattr(root, "handlers", list(root.handlers))
    level = root.level
    yield
    root.setLevel(level)


def measure(app, window, typed, folder):
    window.manager.port = None
    for key, value in typed.items():
        field = getattr(window.inputs, key)
        if isinstance(field, QtWidgets.QLineEdit):
            field.setText(value)
        else:
            field.setValue(value)
    window.file_input.directory = str(folder)
    window.queue()
    deadline = time.monotonic() + 300
    while window.manager.is_running():
        assert time.monotonic() < deadline
        app.processEvents()
        time.sleep(0.01)
    (experiment,) = window.manager.experiments.queue
    window.estimator.update_thread.join()
    window.close()
    assert experiment.procedure.status == experiment.procedure.FINISHED
    return experiment.results.data


@pytest.mark.parametrize("name", KINDS.built_in)
def test_a_procedure_measures_with_all_its_inputs(app, name, tmp_path, monkeypatch):
    kind, typed = KINDS.load(name), TYPED.get(name, BIAS)
    procedure, card = procedure_class(kind), "sg2018-L23"
    if "bias_tees" in kind.NEEDS:
        card = "lekas2015"
        monkeypatch.setattr(procedure, "device", {"model": card})
    bench = signal_bench(card=card) if "gate_signal" in kind.NEEDS else f"sim:{card}"
    inputs = list(procedure().parameter_objects())
    assert set(inputs) == {key for key, f in kind.model_fields.items() if not f.exclude} - {
        "procedure"
    }
    window = ManagedWindow(
        procedure, inputs=inputs, displays=inputs, x_axis="Vgs (V)", y_axis="Id (A)"
    )
    with gfetlab.connect(bench) as station:
        monkeypatch.setattr(procedure, "station", station)
        data = measure(app, window, typed, tmp_path)
    truth = gfetlab.evaluate_model(card, data["Vgs (V)"].iloc[-1], data["Vds (V)"].iloc[-1])
    assert data["Id (A)"].iloc[-1] == pytest.approx(float(truth["id_A"]), rel=0.05)
    assert not kind.COLUMNS or data[list(kind.COLUMNS)].notna().any(axis=None)


def test_the_manuals_window(app, tmp_path, monkeypatch):
    page = (ROOT / "docs" / "own-step.md").read_text("utf-8")
    step, _, script = re.findall(r"```python\n(.*?)```", page, re.DOTALL)
    (tmp_path / "my_steps.py").write_text(step, "utf-8")
    monkeypatch.syspath_prepend(tmp_path)
    names, found = {"__name__": "__main__"}, []
    typed = {"vgs": "-0.2:0.4:0.3", "vds": "40 mV", "pulse": 0.6}

    def use(*_):
        found.append(measure(app, names["window"], typed, tmp_path))

    monkeypatch.setattr(QtWidgets.QApplication, "exec", use)
    exec(script, names)
    del sys.modules["my_steps"]
    assert list(found[0]["Vgs set (V)"]) == [-0.2, 0.1, 0.4]
    assert found[0]["Change"].abs().max() < 0.1
