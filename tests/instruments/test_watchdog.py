"""A run that dies, hangs or loses its link, against a simulator in another process."""

import json
import os
import signal
import socket
import sys
import threading
import time
from contextlib import contextmanager, suppress
from itertools import pairwise

import pytest
from bench_helpers import (
    TRANSFER,
    audit,
    bench_table,
    command,
    files,
    served,
    terminal_events,
    wait_until,
)
from fault_campaign import is_biased

import gfetlab
from gfetlab.app.benches import load_bench
from gfetlab.basics.outputs import OutputMonitor
from gfetlab.instruments import watchdog, watchdog_link
from gfetlab.instruments.switching_off import PlainOutlet, switch_all_off

pytestmark = pytest.mark.usefixtures("no_figures")
posix = pytest.mark.skipif(sys.platform == "win32", reason="Windows has no such signal")
HOLD = TRANSFER | {"vgs": [0.3, 0.35], "delay": 600}


@pytest.fixture
def night(tmp_path):
    bench = bench_table()
    del bench["preamplifier"], bench["digitizer"]
    bench["gate"]["timeout"] = 0.5
    recipe, bench, run = files(tmp_path, [HOLD], bench)
    with served(tmp_path, bench, "--speed", 4) as bench:
        yield recipe, bench, run


@contextmanager
def biased(folder, recipe, bench, run, *options, **more):
    with command("run", recipe, "--bench", bench, "--out", run, *options, **more) as process:
        try:
            wait_until(lambda: any(v == 0.04 for _, _, v, _ in terminal_events(folder)), process)
            yield process
        finally:
            process.kill()


def rescued(run):
    wait_until(lambda: gfetlab.status(run).outputs == "off")
    return [event.text for event in gfetlab.status(run).events if event.kind == "watchdog"]


def test_after_a_kill_the_outputs_go_down_and_someone_is_told(tmp_path, night):
    told = tmp_path / "told.json"
    script = f"import sys, pathlib; pathlib.Path({told.as_posix()!r}).write_text(sys.stdin.read())"
    with biased(tmp_path, *night, "--notify", f'"{sys.executable}" -c "{script}"') as process:
        assert gfetlab.status(night[2]).outputs == "on"
        with pytest.raises(gfetlab.GfetlabError, match=r"holds .*process \d+"):
            gfetlab.safe(night[1])
        process.kill()
    assert "died. The watchdog brought the outputs down" in rescued(night[2])[0]
    audit(tmp_path, timed=False)
    wait_until(lambda: told.exists() and told.read_text().endswith("}"))
    state = json.loads(told.read_text())
    assert (state["status"], state["outputs"]) == ("killed", "off")


def test_the_lock_does_not_depend_on_the_temporary_folder(tmp_path, night):
    elsewhere = os.environ | dict.fromkeys(("TMPDIR", "TEMP", "TMP"), str(tmp_path))
    with gfetlab.connect(night[1]), command("safe", night[1], env=elsewhere) as other:
        assert f"process {os.getpid()}" in other.communicate()[1]


@posix
def test_a_frozen_run_is_ended_and_its_outputs_go_down(tmp_path, night):
    with biased(tmp_path, *night) as process:
        process.send_signal(signal.SIGSTOP)
        assert "hung" in rescued(night[2])[0] and process.wait(5) == -signal.SIGKILL
    audit(tmp_path, timed=False)


@posix
@pytest.mark.parametrize("name", ["SIGQUIT", "SIGTSTP"])
def test_a_rare_signal_is_an_orderly_stop(tmp_path, night, name):
    with biased(tmp_path, *night) as process:
        process.send_signal(getattr(signal, name))
        process.communicate()
    assert gfetlab.status(night[2]).status == "aborted" and not rescued(night[2])
    audit(tmp_path, timed=False)


@pytest.mark.skipif(sys.platform != "win32", reason="only Windows ends a session so")
def test_a_log_off_ramps_down(tmp_path, night):
    import ctypes

    from gfetlab.instruments import session_end

    user = ctypes.windll.user32
    if not user.DestroyWindow(user.CreateWindowExW(0, "STATIC", "", *[0] * 5, *[None] * 4)):
        pytest.skip("no program can make a window here, as under Wine with no display")
    with biased(tmp_path, *night):
        window = None
        while window := user.FindWindowExW(None, window, session_end.WINDOW_CLASS, None):
            assert user.SendMessageW(window, session_end.WM_QUERYENDSESSION, 0, 0)
            user.SendMessageW(window, session_end.WM_ENDSESSION, 1, 0)
        # Windows may end every program as soon as that returns.
        assert not is_biased(tmp_path)
    assert "logged off" in rescued(night[2])[0]


@contextmanager
def cable(port):
    """A relay on loopback. While its event is clear, it drops every connection."""
    whole, listener, open_ends = threading.Event(), socket.create_server(("127.0.0.1", 0)), []

    def pump(one, other):
        with suppress(OSError), one, other:
            while (data := one.recv(4096)) and whole.is_set():
                other.sendall(data)
            other.shutdown(socket.SHUT_RDWR)

    def serve():
        with suppress(OSError):
            while True:
                ends = listener.accept()[0], socket.create_connection(("127.0.0.1", port))
                open_ends.extend(ends)
                for pair in (ends, ends[::-1]):
                    threading.Thread(target=pump, args=pair, daemon=True).start()

    whole.set()
    threading.Thread(target=serve, daemon=True).start()
    with listener:
        yield listener.getsockname()[1], whole
    for end in open_ends:
        end.close()


def test_the_ramp_down_is_tried_through_an_outage(tmp_path, night):
    import tomllib

    _, bench, run = night
    port = tomllib.loads(bench.read_text())["gate"]["address"].split("::")[2]
    with cable(int(port)) as (relay, whole):
        bench.write_text(bench.read_text().replace(f"::{port}::", f"::{relay}::"))
        with biased(tmp_path, *night) as process:
            whole.clear()
            process.kill()
        wait_until(lambda: gfetlab.status(run).events)
        assert is_biased(tmp_path) and gfetlab.status(run).outputs == "unknown"
        # The drain is down already, and is left to whoever uses it next.
        drain = int(tomllib.loads(bench.read_text())["drain"]["address"].split("::")[2])
        with socket.create_connection(("127.0.0.1", drain)) as link, link.makefile() as replies:
            link.sendall(b":OUTP 1;*OPC?\n")
            replies.readline()
            whole.set()
            rescued(run)
            link.sendall(b":OUTP?;:OUTP 0;*OPC?\n")
            assert replies.readline().strip() == "1;1"
        assert ["keeps trying" in text for text in rescued(run)] == [True, False]
    audit(tmp_path, timed=False)


def test_a_watchdog_that_dies_is_replaced_and_the_run_says_so(tmp_path, night, monkeypatch):
    started, start = [], watchdog_link._detached
    monkeypatch.setattr(
        watchdog_link, "_detached", lambda words: started.append(start(words)) or started[-1]
    )
    with gfetlab.connect(night[1]) as station:
        started[0].kill()
        wait_until(lambda: len(started) == 2 and station.bias.notices)
        assert "another was started" in station.bias.notices[0] and started[1].poll() is None
    wait_until(lambda: started[1].poll() is not None)


def test_waiting_for_a_reply_is_no_hang():
    bench = load_bench(bench_table() | {"gate": bench_table()["gate"] | {"timeout": 30}})
    assert watchdog.longest_silence(bench) > 2 * 30
    # Each new try at an instrument is a sign of life.
    beats, monitor = [], OutputMonitor()
    monitor.heartbeat = beats.append

    class Silent:
        def switch_off(self):
            beats.append("waits")
            raise gfetlab.errors.NoAnswer("Nothing came.")

    switch_all_off(["lamp"], lambda role: PlainOutlet(role, Silent(), monitor), monitor)
    assert beats.count("waits") > 1 and ("waits", "waits") not in pairwise(beats)


def test_a_script_that_only_sleeps_has_its_gate_watched(tmp_path):
    bench = bench_table(faults=[{"kind": "gate-breakdown", "at": 1e9}], gate_resistance=1e6)
    bench["gate"] |= {"slew": 50.0}
    with (
        gfetlab.serve(files(tmp_path, [], bench)[1], tmp_path / "served.toml"),
        gfetlab.connect(tmp_path / "served.toml") as station,
    ):
        station.bias.engage({})
        station.bias.move({"gate": 0.5})
        wait_until(lambda: time.sleep(0.1) or station.bias.outputs == "off")
        with pytest.raises(gfetlab.errors.GateLeak, match="500 nA"):
            station.bias.move({"gate": 0.6})


@posix
def test_a_frozen_terminal_does_not_cost_the_run(tmp_path):
    import termios

    recipe, bench, run = files(tmp_path, [TRANSFER])
    ours, its = os.openpty()
    termios.tcflow(its, termios.TCOOFF)
    with command(
        "run",
        recipe,
        "--bench",
        bench,
        "--out",
        run,
        stderr=its,
        env=os.environ | {"TERM": "xterm"},
    ) as process:
        wait_until(lambda: (run / "report.html").exists(), process)
        process.kill()
    os.close(ours)
    os.close(its)
    audit(tmp_path)
