"""Any PyMeasure class as a source, with no code."""

import numpy as np
import pytest
import pyvisa
from bench_helpers import TRANSFER, audit, bench_table, files, rows, source, terminal_events, write
from pymeasure.instruments.oxfordinstruments import ITC503
from pymeasure.instruments.yokogawa import Yokogawa7651

import gfetlab
from gfetlab.errors import InstrumentError
from gfetlab.instruments.drivers.pymeasure import on_our_link
from gfetlab.setup.declaration import Connection

pytestmark = pytest.mark.usefixtures("no_figures")
STEP = TRANSFER | {"vgs": [-0.3, 0.3]}
GS200 = source(
    "pymeasure",
    1.0,
    1e-3,
    instrument="yokogawa.YokogawaGS200",
    voltage="source_level",
    output="source_enabled",
    compliance="current_limit",
    settings={"source_mode": "voltage", "source_range": 1},
)
# By the driver whose simulator answers it.
CLASSES = {
    "keithley2400": {
        "instrument": "keithley.Keithley2400",
        "voltage": "source_voltage",
        "current": "current",
        "compliance": "compliance_current",
        "output": "source_enabled",
        "settings": {"source_mode": "voltage"},
    },
    "keithley2450": {
        "instrument": "pymeasure.instruments.keithley:Keithley2450",
        "voltage": "source_voltage",
        "current": "current",
        "compliance": "compliance_current",
        "output": "source_enabled",
        "output_methods": ["disable_source", "enable_source"],
    },
    "keithley2600": {
        "instrument": "keithley.Keithley2600",
        "voltage": "ChA.source_voltage",
        "current": "ChA.current",
        "compliance": "ChA.compliance_current",
        "output": "ChA.source_output",
        "output_states": ["OFF", "ON"],
    },
}


def is_the_card(found, tolerance):
    truth = gfetlab.evaluate_model("sg2018-L23", found["Vgs (V)"], found["Vds (V)"])
    np.testing.assert_allclose(found["Id (A)"], truth["id_A"], rtol=tolerance)


def test_a_source_without_a_meter_runs_behind_the_guard_and_replays(tmp_path):
    run = gfetlab.run(*files(tmp_path, [STEP], bench_table(drift=0, gate_lag=0) | {"gate": GS200}))
    found = rows(run / "A1/01-transfer.csv")
    is_the_card(found, 0.01)
    audit(tmp_path)
    again = rows(gfetlab.replay(run, tmp_path / "again") / "A1/01-transfer.csv")
    assert again["Id (A)"].tolist() == found["Id (A)"].tolist()


@pytest.mark.parametrize("driver", CLASSES)
def test_pymeasures_smus_measure_by_their_properties(tmp_path, driver):
    table = bench_table(drift=0, gate_lag=0) | {"drain": source(driver, 0.5, 1e-3)}
    recipe, file, out = files(tmp_path, [STEP], table)
    with gfetlab.serve(file, tmp_path / "served.toml", speed=50) as served:
        bench = served.as_table()
        reach = {key: bench["drain"][key] for key in ("address", "visa_library")}
        bench["drain"] = source("pymeasure", 0.5, 1e-3) | reach | CLASSES[driver]
        run = gfetlab.run(recipe, bench, out)
    is_the_card(rows(run / "A1/01-transfer.csv"), 0.03)
    audit(tmp_path, timed=False)


def test_a_limit_that_the_class_clamps_is_found_before_the_output_goes_on(tmp_path):
    bench = bench_table() | {"gate": GS200 | {"current_limit": 1e-6}}
    with (
        pytest.raises(InstrumentError, match=r"holds a current limit of 0\.001 A"),
        gfetlab.connect(write(tmp_path / "bench.toml", bench)) as station,
    ):
        station.bias.engage({})
    assert not any(on for *_, on in terminal_events(tmp_path))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"voltage": "source_levl"}, "gate.voltage: .*Did you mean 'source_level'"),
        ({"voltage": "write('OUTP 1')"}, "expected the name of a property"),
        ({"voltage": "adapter.__class__"}, "expected the name of a property"),
        ({"instrument": "yokogawa.GS999"}, "gate.instrument: cannot load .*GS999"),
        ({"instrument": "pathlib:Path"}, "is no PyMeasure instrument"),
        ({"settings": {"source_level": 5}}, "only the guard may set 'source_level'"),
        ({"compliance": None}, 'Write current_limit = "unprotected"'),
        ({"leakage_limit": 1e-7}, "cannot read its current"),
    ],
)
def test_bad_names_are_refused_before_connecting(tmp_path, keys, message):
    recipe = files(tmp_path, [STEP])[0]
    with pytest.raises(gfetlab.InputError, match=message):
        gfetlab.dry_run(recipe, bench_table() | {"gate": GS200 | keys})


@pytest.mark.parametrize(
    ("kind", "keys", "written", "read"),
    [
        (ITC503, {"address": "ASRL1::INSTR"}, "\r\n", "\r"),
        (Yokogawa7651, {"address": "GPIB0::1::INSTR"}, "\r\n", None),
        (Yokogawa7651, {"address": "TCPIP::127.0.0.1::1::SOCKET"}, "\r\n", "\n"),
    ],
)
def test_a_class_that_names_no_terminator_gets_those_of_pyvisa(kind, keys, written, read):
    """Nothing is opened: the options are caught on their way to the link."""

    class Catcher:
        def visa(self, _table, **options):
            raise InstrumentError(options)

    with pytest.raises(InstrumentError) as caught:
        on_our_link(kind, Connection(driver="pymeasure", **keys), Catcher())
    options = caught.value.args[0]
    assert (options["write_termination"], options["read_termination"]) == (written, read)
    assert written == pyvisa.resources.MessageBasedResource._write_termination
