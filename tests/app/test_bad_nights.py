"""The night's data: the journal is the record, and the bench is doubted before the wafer."""

import json
import re
import sys
from pathlib import Path

import pytest
import rf_helpers
from bench_helpers import TRANSFER, audit, bench_table, files, rows, terminal_events

import gfetlab
from gfetlab.errors import InstrumentError, Stopped
from gfetlab.instruments.sim.bench.chuck import Chuck

pytestmark = pytest.mark.usefixtures("no_figures")
SWEEP = TRANSFER | {"vgs": [0.0, 0.1, 0.2, 0.3]}
SCREEN = {"vgs": [-0.1, 0.1, 0.3], "vds": 0.04}


def stopped(arguments, count=2):
    controls = gfetlab.Controls(on_point=lambda point: point.done >= count and controls.stop.set())
    with pytest.raises(Stopped):
        gfetlab.run(*arguments, controls=controls)
    return arguments[2]


def as_excel_saves_it(path):
    path.write_text(re.sub(r"\d\.\d+e-\d+", lambda m: f"{float(m[0]):.2E}", path.read_text()))


@pytest.mark.parametrize(
    "damage",
    [
        Path.unlink,
        lambda p: p.write_bytes(b""),
        lambda p: p.write_bytes(p.read_bytes() + bytes(120)),
        as_excel_saves_it,
    ],
    ids=["lost", "empty", "power cut", "edited"],
)
def test_a_results_file_is_rebuilt_from_the_journal(tmp_path, damage):
    path = stopped(files(tmp_path, [SWEEP])) / "A1/01-transfer.csv"
    before = path.read_bytes()
    damage(path)
    found = gfetlab.status(gfetlab.resume(tmp_path / "run"))
    assert path.read_bytes().startswith(before) and len(rows(path)) == 4
    edited = damage is as_excel_saves_it
    assert path.with_suffix(".edited-1.csv").exists() == edited
    assert any("had been edited" in event.text for event in found.events) == edited


@pytest.mark.parametrize("until", [2, 99])
def test_a_file_that_excel_holds_catches_up(tmp_path, monkeypatch, until):
    held, opened, replaced = [], Path.open, Path.replace

    def refuse(path, writing):
        if held and writing and Path(path).name == "01-transfer.csv":
            raise PermissionError(13, "It is open in another program")

    monkeypatch.setattr(
        Path,
        "open",
        lambda p, mode="r", *a, **k: refuse(p, mode not in ("r", "rb")) or opened(p, mode, *a, **k),
    )
    monkeypatch.setattr(Path, "replace", lambda p, to: refuse(to, True) or replaced(p, to))
    hold = gfetlab.Controls(
        on_point=lambda point: held.clear() if point.done > until else held.append(1)
    )
    run = gfetlab.run(*files(tmp_path, [SWEEP]), controls=hold)
    found = gfetlab.status(run)
    assert (found.status, found.points_done) == ("complete", 4)
    assert len(rows(run / "A1/01-transfer.csv")) == (4 if until == 2 else 1)
    assert any("Close it" in event.text for event in found.events) == (until == 99)
    held.clear()
    gfetlab.write_report(run)
    assert rows(run / "A1/01-transfer.csv")["Point"].tolist() == [0, 1, 2, 3]


def on_a_prober(folder, count, *faults, **wafer):
    bench = bench_table(wafer={"dead": 0}, faults=list(faults)) | {"prober": {"driver": "velox"}}
    dies = {"devices": [{"name": f"D{x}", "die": [x, 0]} for x in range(count)], "dead_streak": 2}
    return files(folder, [SWEEP], bench, wafer=dies | wafer, screen=SCREEN)


def test_a_lost_cable_is_a_fault_of_the_bench(tmp_path, monkeypatch):
    arguments, touch = on_a_prober(tmp_path, 5), Chuck.touch
    lifted = []
    monkeypatch.setattr(
        Chuck, "touch", lambda self, devices: touch(self, [] if lifted else devices)
    )
    lift = gfetlab.Controls(on_point=lambda point: point.done == 7 and lifted.append(1))
    with pytest.raises(InstrumentError, match="2 places in a row seem dead, and so now does D0"):
        gfetlab.run(*arguments, controls=lift)
    lifted.clear()
    found = gfetlab.status(run := gfetlab.resume(arguments[2]))
    assert (found.left, found.points_done, found.points) == ({}, 35, 35)
    assert (rows(run / "D1/earlier-1/00-screen.csv")["Id (A)"].abs() < 1e-9).all()
    again = gfetlab.replay(run, tmp_path / "again")
    assert gfetlab.load(again).table(1)["Id (A)"].equals(gfetlab.load(run).table(1)["Id (A)"])


def test_a_dead_patch_of_the_wafer_is_no_fault_of_the_bench(tmp_path):
    dead = [{"kind": "open", "device": name} for name in ("D1", "D2")]
    found = gfetlab.status(gfetlab.run(*on_a_prober(tmp_path, 4, *dead)))
    assert (found.status, found.left) == ("complete", {"open": 2})
    assert found.left_early == "2 of 4 devices were left early: 2 open."


def test_one_device_of_an_array_is_tried_again(tmp_path):
    wafer = {"devices": [{"name": name, "array": "a"} for name in "PQ"]}
    bench = bench_table(2, wafer={"dead": 0}, faults=[{"kind": "open", "device": "Q"}])
    run = gfetlab.run(*files(tmp_path, [SWEEP], bench, wafer=wafer, screen=SCREEN))
    before = {name: (run / name / "00-screen.csv").read_bytes() for name in "PQ"}
    files(tmp_path, [SWEEP], bench_table(2, wafer={"dead": 0}), wafer=wafer, screen=SCREEN)
    with pytest.raises(gfetlab.InputError, match="Did you mean 'open'"):
        gfetlab.resume(run, retry="opne")
    assert not gfetlab.status(gfetlab.resume(run, retry="short,open")).left
    assert before == {
        "P": (run / "P/00-screen.csv").read_bytes(),
        "Q": (run / "Q/earlier-1/00-screen.csv").read_bytes(),
    }
    for folder in (run, gfetlab.replay(run, tmp_path / "again")):
        assert (gfetlab.load(folder).table(1)["Id (A)"] > 1e-5).sum() == 8


def test_a_matrix_cuts_a_leaking_device_off(tmp_path):
    pins = [{"gate": 1, "drain": 2 + n, "source": 10 + n} for n in range(3)]
    wafer = {
        "devices": [
            {"name": name, "array": "a", "pins": p} for name, p in zip("PQR", pins, strict=True)
        ]
    }
    bench = bench_table(
        3, wafer={"dead": 0}, faults=[{"kind": "gate-breakdown", "device": "Q", "at": 45.0}]
    )
    bench["matrix"] = {"driver": "b2200", "inputs": {"gate": 1, "drain": 2, "source": [3, 4, 5]}}
    run = gfetlab.run(
        *files(tmp_path, [TRANSFER | {"vgs": "0.2:0.5:0.05"}], bench, wafer=wafer, screen=SCREEN)
    )
    for folder in (run, gfetlab.replay(run, tmp_path / "again")):
        assert gfetlab.status(folder).left == {"leaky": 1}
        for name in "PR":
            found = rows(folder / name / "01-transfer.csv")
            assert len(found) == 7 and found["Flags"].isna().all()
    audit(tmp_path)


def test_a_device_that_goes_open_is_damaged(tmp_path, simulators):
    def break_it(point):
        if point.done == 1:
            simulators[0].chuck.touch([])

    run = gfetlab.run(*files(tmp_path, [TRANSFER]), controls=gfetlab.Controls(on_point=break_it))
    found = rows(run / "A1/01-transfer.csv")
    assert gfetlab.analyze(run)["devices"][0]["status"] == "damaged"
    assert (found["Flags"] == "dead").tolist() == (found["Id (A)"].abs() < 1e-9).tolist()


def test_swapped_addresses_are_refused(tmp_path):
    bench = bench_table() | {"drain": bench_table()["gate"] | {"current_limit": 1e-3}}
    del bench["drain"]["leakage_limit"]
    recipe, file, run = files(tmp_path, [SWEEP], bench)
    with gfetlab.serve(file, served := tmp_path / "served.toml", speed=50) as found:
        stopped((recipe, served, run))
        moves, gate, drain = terminal_events(tmp_path), found.gate.address, found.drain.address
        served.write_text(
            served.read_text().replace(gate, "@").replace(drain, gate).replace('"@"', f'"{drain}"')
        )
        with pytest.raises(gfetlab.InputError, match="addresses swapped"):
            gfetlab.resume(run)
    assert terminal_events(tmp_path) == moves


def test_a_stop_while_resume_ramps_down_is_not_forgotten(tmp_path, monkeypatch):
    from gfetlab.instruments.guard import Guard

    run, controls, release = stopped(files(tmp_path, [SWEEP])), gfetlab.Controls(), Guard.release
    done, moves = gfetlab.status(run).points_done, len(terminal_events(tmp_path))
    monkeypatch.setattr(Guard, "release", lambda self: self._stop.set() or release(self))
    with pytest.raises(Stopped):
        gfetlab.resume(run, controls=controls)
    assert gfetlab.status(run).points_done == done
    assert not any(on for *_, on in terminal_events(tmp_path)[moves:])


def test_someone_is_told_of_a_request_and_of_the_end(tmp_path):
    told = tmp_path / "told.jsonl"
    script = (
        "import sys, json; print(json.dumps(json.load(sys.stdin)), file=open(sys.argv[1], 'a'))"
    )
    bench = bench_table(faults=[{"kind": "leaky"}]) | {"prober": {"driver": "manual"}}

    def wait_to_be_told(_request):
        from bench_helpers import wait_until

        wait_until(lambda: told.exists() and told.read_text().endswith("\n"))

    options = {
        "notify": [sys.executable, "-c", script, str(told)],
        "controls": gfetlab.Controls(operator=wait_to_be_told),
    }
    gfetlab.run(*files(tmp_path, [SWEEP], bench), **options)
    first, last = map(json.loads, told.read_text().splitlines())
    assert "put them down" in first["request"] and first["last_point_age"] is None
    assert (
        last["left_early"].startswith("A1 was left early (leaky)") and last["last_point_age"] >= 0
    )
    with pytest.raises(gfetlab.InputError, match="no program"):
        gfetlab.run(*files(tmp_path, [SWEEP])[:2], tmp_path / "other", notify="no-such-program")


def test_the_wire_log_and_the_last_exchanges(tmp_path):
    bench = bench_table(faults=[{"kind": "garbled-reply", "role": "drain", "at": 3.0}])
    run = gfetlab.run(*files(tmp_path, [SWEEP], bench), wire_log=tmp_path / "wire.txt")
    wire, log = (path.read_text() for path in (tmp_path / "wire.txt", run / "run.log"))
    assert re.search(r"^\d{4}-\S+ TCPIP\S+ > '\*IDN\?'$", wire, re.M) and "> ':OUTP 0'" in wire
    assert "b'?\\xfe" in log.partition("The last exchanges")[2]


DRUM = {"vds": -0.4, "time_limit": 30}


@pytest.mark.parametrize(
    "steps",
    [
        [DRUM | {"procedure": "resonance", "vgs": "-2:-9:0.25", "frequency": [4e8, 6e8]}],
        [
            {"procedure": "transfer", "vgs": "-1:4:0.5", "vds": 0.01},
            DRUM | {"procedure": "resonance", "vgs": "-3:-5.5:0.5"},
            {"procedure": "transfer", "vgs": [-11, -10], "vds": 0.01, "relative_to": "dirac-point"},
        ],
    ],
    ids=["no line", "relative"],
)
def test_a_drum_with_a_narrower_gap_than_its_cards_is_not_pulled_in(tmp_path, steps):
    # It pulls in at 7.2 V, and its card at 10.4 V.
    card = gfetlab.load_card("lekas2015").replace(gap=90e-9).as_table()
    bench = rf_helpers.bench_table(simulation={"card": card, "terminal_log": "terminals.csv"})
    run = gfetlab.run(*rf_helpers.files(tmp_path, steps, bench))
    assert max(abs(volts) for _, name, volts, _ in terminal_events(tmp_path) if name == "gate") < 7
    assert gfetlab.status(run).left == {"beyond-limits": 1}


def test_a_breakdown_in_an_rf_sweep_is_seen_within_two_seconds(tmp_path):
    faults = [{"kind": "gate-breakdown", "at": 60.3}]
    bench = rf_helpers.bench_table(simulation={"faults": faults, "terminal_log": "terminals.csv"})
    gfetlab.run(
        *rf_helpers.files(
            tmp_path, [DRUM | {"procedure": "resonance", "vgs": -2, "time_limit": 7200}], bench
        )
    )
    drain = [
        (now, abs(volts)) for now, name, volts, _ in terminal_events(tmp_path) if name == "drain"
    ]
    assert 60.3 < next(now for now, volts in drain if now > 30 and volts < 0.4) < 62.3
