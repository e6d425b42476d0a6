"""Tones on the gate, and what the devices answer. A replay is served the sizes of the tones."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from gfetlab.analysis.ac.tones import ToneRecord, Tones, tone_record
from gfetlab.basics.arrays import Mask
from gfetlab.basics.clock import ShouldStop
from gfetlab.basics.frequency_response import low_pass, time_constant
from gfetlab.errors import GfetlabError, InputError
from gfetlab.roles import Station
from gfetlab.setup.bench import Bench
from gfetlab.setup.steps import MOST_SAMPLES

from .meters import CLIPPING
from .preamplifier import PreamplifierMeter
from .reader import Reader

# There are at least so many samples in a cycle of the highest tone.
LEAST_SAMPLES = 4
# A monitor that sees less than this part of the signal shows a fault of the wiring.
_ARRIVES = 0.3
# In V. So little only cancels an offset.
_NO_BIAS = 1e-3
# The transient is fitted out, so under bias it may be this much larger than for a noise record.
_ROOM = 2.0


def input_count(bench: Bench, devices: int) -> int:
    return devices + bool(bench.gate_signal and bench.gate_signal.monitor)


def highest_rate(bench: Bench, devices: int) -> float:
    """A round one, that the digitizer can keep up with the monitor's input too."""
    assert bench.digitizer is not None
    sampling = bench.digitizer.sampling
    shared = sampling.aggregate_rate / (1 if sampling.simultaneous else input_count(bench, devices))
    return 1e3 * math.floor(0.98 * shared / 1e3)


def check_tones(tones: Tones, rate: float, bench: Bench, devices: int) -> None:
    assert bench.digitizer and bench.gate_signal
    bench.gate_signal.check_peak(tones.peak)
    inputs, top = input_count(bench, devices), tones.frequency[-1]
    bench.digitizer.sampling.check_rate(rate, inputs)
    if LEAST_SAMPLES * top > rate:
        raise InputError(
            f"a tone of {top:.4g} Hz needs a sample_rate of {LEAST_SAMPLES * top:.4g} Hz, and this "
            f"one is {rate:g} Hz with {inputs} input(s). Lower the highest frequency"
        )
    if tones.seconds * rate * inputs > MOST_SAMPLES:
        raise InputError(
            f"a record of {tones.seconds:.3g} s would have over {MOST_SAMPLES:,} samples. Raise "
            "the lowest frequency, or lower the sample_rate"
        )


def play_tones(
    station: Station,
    tones: Tones,
    rate: float,
    inputs: Sequence[str],
    input_range: float,
    should_stop: ShouldStop,
) -> ToneRecord:
    """On a wider range than `input_range`, if the monitor needs that for the gate's bias."""
    bench, table = station.bench, station.bench.gate_signal
    assert station.gate_signal and station.digitizer and bench.digitizer and table
    if table.monitor:
        reach = (abs(station.bias.levels["gate"]) + tones.peak) / CLIPPING
        ranges = station.digitizer.ranges
        input_range = max(input_range, next((r for r in ranges if r >= reach), ranges[-1]))
    samples, whole = tones.waveform(bench.digitizer.sampling.real_rate(rate))
    played = station.gate_signal.play(samples, rate, inputs, input_range, should_stop)
    volts, gate = played.volts[:, whole], None if played.gate is None else played.gate[whole]
    clipped = np.abs(volts).max(axis=1) >= CLIPPING * min(input_range, bench.paths.output_limit)
    decay = time_constant(bench.paths.ac.high_pass)
    found = tone_record(
        tones, played.sent[whole], volts, gate, clipped, played.rate, played.skew, decay
    )
    if table.monitor:
        share = np.abs(found.gate / found.sent / low_pass(found.frequency, table.filter))
        if share.min() < _ARRIVES:
            raise GfetlabError(
                f"The monitor {table.monitor} sees {100 * share.min():.2g} % of the signal at "
                f"{found.frequency[share.argmin()]:.4g} Hz. Check its cable, the divider, and that "
                "the signal joins the gate's line after the filter."
            )
    return found


def excite(
    reader: Reader, meter: PreamplifierMeter, tones: Tones, rate: float, timeout: float
) -> tuple[ToneRecord, Mask]:
    """Also says for each device whether the AC path had come to rest."""
    station = reader.station
    check_tones(tones, rate, station.bench, len(reader.members))
    # Without a drain bias the answer is far smaller than what is left of the transient.
    is_biased = abs(station.bias.levels["drain"]) > _NO_BIAS
    settled = meter.settle_ac_path(meter.widest_range * (_ROOM if is_biased else 1.0), timeout)
    first = meter.widest_range if is_biased else meter.needed["ac"]

    def take() -> dict[str, Any]:
        for size in dict.fromkeys((first, meter.widest_range)):
            found = play_tones(station, tones, rate, meter.inputs("ac"), size, reader.should_stop)
            if not found.clipped.any():
                break
        return found.stored()

    return ToneRecord.from_stored(reader.noted("gate_signal", take)), settled
