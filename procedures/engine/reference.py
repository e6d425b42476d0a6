"""The quick sweep there and back, from which the analysis learns what slow traps take."""

import logging
from collections.abc import Callable, Sequence

from gfetlab.basics import columns
from gfetlab.basics.columns import Row
from gfetlab.errors import GateLeak
from gfetlab.setup.plan import REFERENCE_READING, reference_wait

from .assignment import Member, PointResult
from .leakage import read_gates
from .meters import Measured, Meter
from .preamplifier import PreamplifierMeter
from .reader import Reader, reading_flags

log = logging.getLogger(__name__)

Enter = Callable[[list[PointResult], list[Measured]], None]


def reference_sweep(
    reader: Reader, meter: Meter, levels: Sequence[float], enter: Enter
) -> dict[Member, list[Row]]:
    """Each device's rows; none if it is cut short. The other biases stay as they are."""
    log.info("Taking the quick reference sweep.")
    bias, bench = reader.station.bias, reader.station.bench
    rows: dict[Member, list[Row]] = {member: [] for member in reader.members}
    own_reading = not bench.needs_preamplifier(reader.members[0].device.array)
    try:
        for level in levels:
            if reader.assignment.controls.pause.is_set():
                return {}
            bias.move({"gate": level}, reader.should_stop)
            reader.wait(reference_wait(bench))
            if isinstance(meter, PreamplifierMeter) and not own_reading:
                seconds, measured = REFERENCE_READING, meter.read_in_passing(REFERENCE_READING)
            else:
                reading, seconds = reader.single("drain"), reader.last_reading_took
                measured = [Measured(reading.current, reading_flags(reading))]
            behind = bias.levels["gate"] - bias.filtered_level("gate", seconds)
            results = [PointResult(member, {}) for member in reader.members]
            enter(results, measured)
            read_gates(reader, results)
            for result, each in zip(results, measured, strict=True):
                row = result.row
                row[columns.VGS] = float(row[columns.VGS]) - behind
                row[columns.EXTRAPOLATED] = each.extrapolated
                row[columns.FLAGS] = columns.FLAG_SEPARATOR.join(sorted(result.flags))
                rows[result.member].append(row)
    except GateLeak as leak:
        reader.assignment.note(f"{leak}, in the reference sweep, which was given up.")
        return {}
    bias.verify()
    reader.station.stage.verify()
    return rows
