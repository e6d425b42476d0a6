"""The signal on the gate is guarded: before it starts, while it plays, and when all else fails."""

import numpy as np
import pytest
from ac_campaign import signal_bench
from bench_helpers import audit, simulated, terminal_events

import gfetlab
from gfetlab.errors import InputError, InstrumentError, Stopped
from gfetlab.instruments.drivers.ni_card import DaqCard
from gfetlab.instruments.drivers.ni_daq import DaqSignal
from gfetlab.instruments.inspection import make_bench_safe
from gfetlab.instruments.links import Connections

STEP = {"procedure": "ac", "vgs": 0.2, "vds": 0.05}
RATE = 1e4
BURST = np.append(np.sin(np.arange(9999) / 7) * np.hanning(9999), 0)


def play(station, peak, should_stop=lambda: False, shape=BURST):
    return station.gate_signal.play(peak * shape, RATE, ["ai1"], 10.0, should_stop)


def signal_events(folder):
    return [each[2:] for each in terminal_events(folder) if each[1] == "gate_signal"]


@pytest.mark.parametrize(
    ("step", "signal", "cause"),
    [
        ({"vgs": 0.995}, {}, "beyond the bench's gate limits"),
        ({"vgs": -0.495}, {}, "beyond the device's gate limits"),
        ({"amplitude": 0.005}, {}, "beyond the gate_signal's limit of 30 mV"),
        ({}, {"filter": 1}, "filter would swallow the signal"),
        ({"frequency": [1e3, 9e4], "record": 0.1, "sample_rate": 4e5}, {"filter": None}, "AC path"),
        ({"sample_rate": 5e3}, {}, "needs a sample_rate"),
        ({"amplitude": 1e-4}, {"divider": 1}, "below one step"),
        ({"frequency": [1e-3, 1e4]}, {}, "Split the band"),
        ({"vds": 0, "capacitance": False}, {}, "nothing to measure"),
        ({}, {"monitor": "ai1"}, "one of the digitizer's channels"),
        ({}, {"monitor": "ai15"}, "monitor: no ai15; the differential inputs"),
        ({}, {"limit": 0.5}, "behind this divider"),
    ],
)
def test_the_dry_run_refuses(step, signal, cause):
    recipe = {"device": {"limits": {"vgs": [-0.5, 2]}}, "step": [STEP | step]}
    with pytest.raises(InputError, match=cause):
        gfetlab.dry_run(recipe, signal_bench(signal=signal))


def test_the_guard_refuses_what_a_labs_step_might_ask(tmp_path):
    with simulated(tmp_path, signal_bench()) as (station, _):
        with pytest.raises(InputError, match="outputs are off"):
            play(station, 0.01)
        station.bias.engage({"gate": (-0.1, 0.1)})
        station.bias.move({"gate": 0.095})
        for cause, arguments in (
            ("beyond the gate limits", [0.01]),
            ("limit of 30 mV", [0.031]),
            ("limit of 30 mV", [np.nan]),
            ("begin and end at 0 V", [0.001, bool, BURST + 0.1]),
        ):
            with pytest.raises(InputError, match=cause):
                play(station, *arguments)
        assert not any(on for _, on in signal_events(tmp_path))
        with pytest.raises(InputError, match="cannot move"):
            play(station, 0.004, lambda: station.bias.move({"gate": 0.1}))
    audit(tmp_path)


def test_a_missing_divider_is_found_before_it_can_harm(tmp_path):
    with simulated(tmp_path, signal_bench(ac={"divider": 1})) as (station, _):
        station.bias.engage({})
        with pytest.raises(InstrumentError, match="not 1/100"):
            play(station, 0.029)
        assert station.bias.outputs == "off"
    audit(tmp_path)


def test_a_stop_in_mid_record_takes_the_signal_off_before_the_bias(tmp_path):
    with simulated(tmp_path, signal_bench(signal={"monitor": None})) as (station, _):
        station.bias.engage({})
        station.bias.move({"gate": 0.1})
        with pytest.raises(Stopped):
            play(station, 0.02, lambda: station.stop.set() or station.bias.watch())
        assert station.bias.outputs == "off"
    events = terminal_events(tmp_path)
    began = next(n for n, each in enumerate(events) if each[1] == "gate_signal" and each[3])
    frozen, zero = events[began + 1 : began + 3]
    assert frozen[2] != 0 and zero[1:] == ("gate_signal", 0.0, False)
    audit(tmp_path)


@pytest.mark.parametrize("hung_for", [0.5, 30.0])
def test_a_program_that_is_gone_leaves_no_signal(tmp_path, hung_for):
    """The waveform ends by itself, and until then the watchdog's own call can end it."""
    with simulated(tmp_path, signal_bench()) as (_, simulator):
        clock, table = simulator.clock, simulator.bench.gate_signal
        with Connections(clock) as lost:
            card = DaqCard.of(table, lost)
            card.task("first", lambda _task: None)
            DaqSignal(table, lost).arm(2 * BURST, RATE)
            with pytest.raises(InstrumentError), card.acquire(["ai1"], True, 10, RATE, 1.0) as ai:
                clock.sleep(hung_for)
                (finding,) = make_bench_safe(simulator.bench, clock, only=["gate_signal"])
                next(ai.blocks(0.1))
            *_, playing, left, last = signal_events(tmp_path)
    assert finding.ok and playing[1] and last == (0.0, False)
    assert (left[0] == 0) == (hung_for > 1)


def test_a_level_that_another_program_left_is_ramped_down(tmp_path):
    with simulated(tmp_path, signal_bench(signal={"divider": 1})) as (_, simulator):
        simulator.instruments["gate_signal"].levels["ao0"] = 0.3
        (finding,) = make_bench_safe(simulator.bench, simulator.clock, only=["gate_signal"])
        levels = [volts for volts, _ in signal_events(tmp_path)[1:]]
    assert "ramped down" in finding.text and levels[-1] == 0
    assert np.abs(np.diff([0.3, *levels])).max() <= 0.2 * 0.02 * 1.001
