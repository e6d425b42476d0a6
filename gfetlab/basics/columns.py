"""The columns of a results file, and the flags that a row can carry.

PyMeasure hands what stands in brackets to Pint, and the files are ASCII.
"""

from collections.abc import Iterable
from enum import StrEnum

POINT = "Point"
SWEEP = "Sweep"
TIME = "Time (s)"
VGS = "Vgs (V)"
VDS = "Vds (V)"
VBS = "Vbs (V)"
VGS_SET = "Vgs set (V)"
VDS_SET = "Vds set (V)"
ID = "Id (A)"
IG = "Ig (A)"
EXTRAPOLATED = "Id extrapolated (A)"
IB = "Ib (A)"
MODEL_ID = "Model Id (A)"
MODEL_SOURCE = "Model source"
FLAGS = "Flags"
NOISE = "Noise"
NOISE_ERROR = "Noise error"
MODEL_NOISE = "Model noise"
NOISE_FLOOR = "Noise floor"
EXPONENT = "Exponent"
EXPONENT_ERROR = "Exponent error"
ID_RMS = "Id noise rms (A)"
GATE_RMS = "Gate noise rms (V)"
RECORD = "Record (s)"
CORNER = "Lorentzian corner (Hz)"
PLATEAU = "Lorentzian plateau (1/Hz)"
HIGH_DWELL = "High dwell (s)"
LOW_DWELL = "Low dwell (s)"
FT = "fT (Hz)"
FT_ERROR = "fT error (Hz)"
MODEL_FT = "Model fT (Hz)"
FMAX = "fmax (Hz)"
FMAX_ERROR = "fmax error (Hz)"
MODEL_FMAX = "Model fmax (Hz)"
F0 = "f0 (Hz)"
F0_ERROR = "f0 error (Hz)"
MODEL_F0 = "Model f0 (Hz)"
Q = "Q"
Q_ERROR = "Q error"
AVERAGES = "Averages"
FLICKER = "Flicker"
FLICKER_ERROR = "Flicker error"
MODEL_FLICKER = "Model flicker"
WHITE = "White noise (A**2/Hz)"
BROWNIAN = "Brownian peak (A**2/Hz)"
FREQUENCY = "Frequency (Hz)"
NOISE_FIGURE = "Noise figure (dB)"
NOISE_FIGURE_ERROR = "Noise figure error (dB)"
MODEL_NOISE_FIGURE = "Model noise figure (dB)"
LOSS = "Loss (dB)"
SHEET_RESISTANCE = "Sheet resistance (ohm)"
CONTACT_RESISTANCE = "Contact resistance (ohm)"

TEXT_COLUMNS = {MODEL_SOURCE, FLAGS}
FLAG_SEPARATOR = ";"

Row = dict[str, float | str]


class Flag(StrEnum):
    COMPLIANCE = "compliance"
    OVERFLOW = "overflow"
    CLIPPED = "clipped"
    UNSETTLED = "unsettled"
    LEAKY = "leaky"
    DEAD = "dead"
    OFF_CONDITION = "off-condition"
    ZERO_BIAS = "zero-bias"
    NEAR_FLOOR = "near-floor"
    SOURCE_NOISE = "source-noise"
    NOT_ONE_OVER_F = "not-1/f"
    UNCALIBRATED = "uncalibrated"
    NO_RESONANCE = "no-resonance"
    IMPRECISE = "imprecise"
    DISTORTED = "distorted"
    NEAR_BISTABLE = "near-bistable"
    GAIN_DRIFT = "gain-drift"


MEANINGS: dict[str, str] = {
    Flag.COMPLIANCE: "the drain source was at its current limit",
    Flag.OVERFLOW: "a meter was beyond its range",
    Flag.CLIPPED: "the preamplifier or the digitizer was beyond its range",
    Flag.UNSETTLED: "the current was still moving at the time-out",
    Flag.LEAKY: "a gate's current was above its limit",
    Flag.DEAD: "the current had collapsed",
    Flag.OFF_CONDITION: "a condition, such as the temperature, had left its tolerance",
    Flag.ZERO_BIAS: "no current flowed, so noise relative to it is undefined",
    Flag.NEAR_FLOOR: "the floor was larger than the device's own noise",
    Flag.SOURCE_NOISE: "the bias sources added over a tenth to the device's noise",
    Flag.IMPRECISE: "the time allowed did not give the precision that was asked for",
    Flag.NOT_ONE_OVER_F: "the spectrum was clearly not 1/f",
    Flag.UNCALIBRATED: "the network analyzer's correction was off, so gains, fT and fmax are wrong",
    Flag.NO_RESONANCE: "no resonance was found within the time limit",
    Flag.DISTORTED: "the trace was not that of one linear resonance",
    Flag.NEAR_BISTABLE: "the drive was above a third of that at which the drum turns bistable",
    Flag.GAIN_DRIFT: "the RF noise changed by over 0.1 dB between its first and last trace",
}
# Fits leave these points out. The other flags only widen the error or qualify the value.
INVALID = frozenset(
    {Flag.COMPLIANCE, Flag.OVERFLOW, Flag.CLIPPED, Flag.UNSETTLED, Flag.LEAKY, Flag.DEAD}
)


def row_columns(own: Iterable[str] = ()) -> list[str]:
    """List the columns of every results file, around a step's own."""
    bias = [POINT, SWEEP, TIME, VGS, VDS, VBS, ID, IG, IB, MODEL_ID]
    return [*bias, *own, VGS_SET, VDS_SET, MODEL_SOURCE, FLAGS]


def flags_of(row: Row) -> set[str]:
    return set(str(row.get(FLAGS, "")).split(FLAG_SEPARATOR)) - {""}


def flag_text(flags: Iterable[str]) -> str:
    return FLAG_SEPARATOR.join(sorted(flags))


def is_valid(row: Row) -> bool:
    return INVALID.isdisjoint(flags_of(row))
