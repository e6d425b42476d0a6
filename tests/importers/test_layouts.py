"""One made-up transistor, in the layouts that programs and people write."""

import numpy as np
import openpyxl
import pytest
from made_up import GATE, LOOP, PEAK, amps, ohms, rows, sweeps, written
from nptdms import ChannelObject, RootObject, TdmsWriter

from gfetlab.errors import InputError
from gfetlab.importers.contents import read_contents

UP = ("up", 0.1, 0.2, PEAK)
DOWN = ("down", 0.1, 0.2, PEAK)
HALF = ("up", 0.05, 0.2, PEAK)
NO_VDS = ("up", None, 0.2, None)
ONLY_OHMS = ("up", None, 0.2, PEAK)
INDEX = np.arange(1, GATE.size + 1)
NOISE = np.random.default_rng(1).normal(size=(4, 4000))
PLAIN = rows(GATE, amps())


@pytest.mark.parametrize(
    ("gate", "per_volt", "current", "per_ampere"),
    [
        ("Vg", 1, "Id", 1),
        ("VGS", 1, "IDS", 1),
        ("vgs_V", 1, "ids_uA", 1e6),
        ("Gate_Voltage (V)", 1, "Drain_Current (A)", 1),
        ("gateVoltage", 1, "drainCurrent", 1),
        ("V_{GS} [mV]", 1e3, "I_{DS} [nA]", 1e9),
        ("V\\-(G) (V)", 1, "I\\-(D) (\\g(m)A)", 1e6),
        ("$V_g$ (V)", 1, "$I_d$ ($\\mu$A)", 1e6),
        ("Vbg/V", 1, "Isd/mA", 1e3),
        ("Back gate (V)", 1, "Source-drain current (µA)", 1e6),
        ("Gate bias", 1, "Current in mA", 1e3),
        ("Vtg", 1, "Id x 10^-6 A", 1e6),
        ("V_lg (mV)", 1e3, "I (1e-6 A)", 1e6),
        ("Vref", 1, "|Id| (uA)", 1e6),
        ("Gatespannung [V]", 1, "Drainstrom [ÂµA]", 1e6),
        ("栅极电压(V)", 1, "漏极电流(μA)", 1e6),
        ("GATE VOLTAGE (MV)", 1e3, "DRAIN CURRENT (UA)", 1e6),
        ("Potential applied (V)", 1, "WE(1).Current (A)", 1),
        ("Voltage", 1, "Current", 1),
        ("smub.source.levelv (V)", 1, "smua.measure.i (A)", 1),
        ("Vg(V)", 1, "Ids(mA)", 1e3),
        ("Vgate", 1, "Idrain", 1),
    ],
)
def test_names_as_people_write_them(tmp_path, gate, per_volt, current, per_ampere):
    text = f"Vds = 0.1 V\n{gate},{current}\n" + rows(GATE * per_volt, amps() * per_ampere)
    assert sweeps(written(tmp_path, text)) == {"data": [UP]}


@pytest.mark.parametrize(
    "header",
    [
        "# Vds: 100 mV",
        "% V_DS=0.1",
        "Drain voltage (mV),100",
        "Drain bias [V];0,1",
        "// Vsd = 1.0E-01 V, T = 300 K, Vg from -0.4 to 0.8 V",
        "Sample 7, Vd=100mV, in air",
        "Drain Voltage\t0.1\tV",
        '"Source-drain voltage: 0.1V"',
        "Vds start: 0 V\nVds: 0.1 V\nVds compliance: 10 V",
        '# {"vds": 0.1, "points": 31}',
        "Vds ramp: 0.5 V/s\nVds: 0.1 V\nVds increment: 0.01 V",
        "Vds set to 0.1 V",
        "Vds = 100 [mV]",
        "Vds: 0.1 (nominal)",
        "Drain bias level (V): 0.1",
    ],
)
def test_the_drain_voltage_is_found_in_the_header(tmp_path, header):
    assert sweeps(written(tmp_path, f"{header}\nVg,Id\n{PLAIN}")) == {"data": [UP]}


@pytest.mark.parametrize(
    "header",
    [
        "Vds = 0.1, 0.2, 0.3",
        "Vds = 50",
        "Vds: 0.1 V\nVds: 0.2 V",
        "Vds from: 0.05\nVds to: 0.1",
        "Drain sweep speed (V/s): 0.5",
        "Vds: 0.5 V/s",
        "VdHold: 0.5",
        "Vds = 2 mVpp",
        "Drain voltage NPLC: 1",
        "Ramp of Vds (V): 0.01",
    ],
)
def test_a_doubtful_drain_voltage_is_not_taken(tmp_path, header):
    assert sweeps(written(tmp_path, f"{header}\nVg,Id\n{PLAIN}")) == {"data": [NO_VDS]}


def test_a_size_that_may_hold_thousands_is_not_taken(tmp_path):
    text = f"# W = 1,000 um\n# L = 2,5 um\nVg,Id\n{PLAIN}"
    (device,) = read_contents(written(tmp_path, text), None, {}).devices
    assert device.sizes == {"length": 2.5e-6}


@pytest.mark.parametrize(
    ("name", "values", "peak"),
    [
        ("G (2e^2/h)", 12906.4 / ohms(GATE), PEAK),
        ("R (h/e²)", ohms(GATE) / 25812.8, PEAK),
        ("G (4e^2/h)", 6453.2 / ohms(GATE), None),
        ("R (Ω·µm)", 20 * ohms(GATE), None),
        ("R (kOhm um)", 0.1 * ohms(GATE), None),
    ],
)
def test_an_unusual_unit_is_read_or_leaves_the_scale_unknown(tmp_path, name, values, peak):
    text = f"Vg (V),{name}\n" + rows(GATE, values)
    assert sweeps(written(tmp_path, text)) == {"data": [("up", None, 0.2, peak)]}


def test_a_current_per_gate_width_is_no_gate_current(tmp_path):
    text = "DataName, Vgate, Idrain, IdrainPerWg\n"
    text += rows(GATE, amps(), amps() / 2e-5, start="DataValue, ")
    (device,) = read_contents(written(tmp_path, text), None, {}).devices
    assert np.isnan(device.curves[0].gate_current).all()


@pytest.mark.parametrize(
    ("name", "levels", "warned"),
    [("T (K)", (100, 300), True), ("B (T)", (0, 1), True), ("Temperature", (295, 296), False)],
)
def test_sweeps_under_other_conditions_are_warned_of(tmp_path, name, levels, warned):
    text = f"Vg,{name},Id\n" + "".join(rows(GATE, level, amps()) for level in levels)
    losses = read_contents(written(tmp_path, text), None, {}).losses
    assert any(name in loss for loss in losses) == warned


ONE_DEVICE = {
    "LabVIEW with a header above each reading": (
        "LabVIEW Measurement\t\nSeparator\tTab\n***End_of_Header***\t\n"
        + "".join(
            "\t\nChannels\t3\nSamples\t1\t1\t1\nDelta_X\t1\t1\t1\n***End_of_Header***\n"
            f"X_Value\tVg\tVd\tId\tComment\n\t{vgs}\t0.1\t{amps(vgs)}\n"
            for vgs in GATE
        ),
        [UP],
    ),
    "blocks, each above its bias": (
        f"Vg,Id\n{PLAIN}Vds = 0.1 V\n\nVg,Id\n" + rows(GATE, amps() / 2) + "Vds = 0.05 V\n",
        [UP, HALF],
    ),
    "two numbered sources, with a footer": (
        '"App Name","I-V Characterizer"\n"Sweep Points",31\n"Source Range",2\n"Limit",0.01\n\n'
        '"Index","SMU-1 Time (s)","SMU-1 Voltage (V)","SMU-1 Current (A)","SMU-2 Time (s)",'
        '"SMU-2 Voltage (V)","SMU-2 Current (A)"\n'
        + rows(INDEX, INDEX / 9, 0.1, amps(), INDEX / 9, GATE, 1e-10 * GATE)
        + '\n"Min",0.1,0.1,1e-5,0.1,-0.4,0\n"Max",3,0.1,1e-4,3,0.8,0\n"Mean",1,0.1,5e-5,1,0.2,0\n',
        [UP],
    ),
    "the gate first, and a row of units": (
        "Time elapsed\tSMU1_Voltage\tSMU1_Current\tSMU2_Voltage\tSMU2_Current\ns\tV\tA\tV\tA\n"
        + rows(INDEX, GATE, 1e-11, 0.1, amps(), separator="\t"),
        [UP],
    ),
    "Origin's long names, units and comments": (
        "Gate voltage\tDrain current\tDrain current\nV\tµA\tµA\n\tVds = 0.1 V\tVds = 50 mV\n"
        + rows(GATE, 1e6 * amps(), 5e5 * amps(), separator="\t"),
        [UP, HALF],
    ),
    "a bias in each name, with the source's and gate's currents": (
        "# Gate voltage [V]\t"
        + "\t".join(
            f"{terminal} current (Vd = {vds}) [A]"
            for vds in (0.1, 0.05)
            for terminal in ("Source", "Drain", "Gate")
        )
        + "\n"
        + rows(GATE, -amps(), amps(), 1e-10, -amps() / 2, amps() / 2, 1e-10, separator="\t"),
        [UP, HALF],
    ),
    "a matrix under its biases": ("Vg,0.1 V,50 mV\n" + rows(GATE, amps(), amps() / 2), [UP, HALF]),
    "a matrix under two names": ("Vg\\Vd,0.1,0.05\n" + rows(GATE, amps(), amps() / 2), [UP, HALF]),
    "blocks, each under its bias": (
        f"Vds = 0.1 V\nVg,Id\n{PLAIN}\nVds = 0.05 V\nVg,Id\n" + rows(GATE, amps() / 2),
        [UP, HALF],
    ),
    "blocks of a modelling program": (
        "".join(
            f"BEGIN_DB\n ICCAP_VAR vd    {vds}\n ICCAP_VAR vs    0\n\n #vg   id   ig\n"
            + rows(GATE, amps(vds=vds), 1e-12, separator="   ", start="  ")
            + "END_DB\n\n"
            for vds in (0.1, 0.05)
        ),
        [UP, HALF],
    ),
    "a stepped drain with a noisy read-back": (
        "Vg,Vd,Id\n"
        + rows(GATE + 1e-4 * NOISE[0, :31], 0.1 + 1e-6 * NOISE[1, :31], amps())
        + rows(GATE + 1e-4 * NOISE[2, :31], 0.05 + 1e-6 * NOISE[3, :31], amps() / 2),
        [UP, HALF],
    ),
    "the drain stepped at every gate voltage": (
        "Vg,Vd,Id\n"
        + rows(GATE.repeat(2), np.tile([0.05, 0.1], 31), np.c_[amps() / 2, amps()].ravel()),
        [HALF, UP],
    ),
    "a family that starts without bias": (
        "Vg,Vd,Id\n" + rows(GATE, 0.0, 1e-12 * NOISE[0, :31]) + rows(GATE, 0.1, amps()),
        [UP],
    ),
    "forward and backward side by side": (
        "Vds=0.1V\nVg fwd,Id fwd,Vg bwd,Id bwd\n" + rows(GATE, amps(), GATE[::-1], amps()[::-1]),
        [UP, DOWN],
    ),
    "cycles": ("Vg,Vds,Id\n" + 3 * rows(LOOP, 0.1, amps(LOOP)), [UP, DOWN] * 3),
    "repeats that jump back": ("Vg,Vds,Id\n" + 3 * rows(GATE, 0.1, amps()), [UP] * 3),
    "ramps from and to zero": (
        "Vds=0.1\nVg,Id\n" + rows(v := np.r_[GATE[10:0:-1], LOOP, GATE[1:11]], amps(v)),
        [UP, DOWN],
    ),
    "a narrower sweep that is no ramp": (
        "Vds=0.1\nVg,Id\n" + PLAIN + rows(GATE[10:22], amps()[10:22]),
        [UP, UP],
    ),
    "an aborted last sweep": (
        "Vds=0.1\nVg,Id\n" + PLAIN + rows(GATE[:5], amps()[:5]) + "-0.2,\n-0.16,\n",
        [UP, ("up", 0.1, None, 1270.0)],
    ),
    "five readings at each bias": (
        "t,Vg,Vds,Id\n"
        + rows(np.arange(155), GATE.repeat(5) + 1e-5 * NOISE[0, :155], 0.1, amps().repeat(5)),
        [UP],
    ),
    "a dense ramp noisier than its step": (
        "Vds=0.1\nVg,Id\n"
        + rows(
            (v := np.interp(np.arange(4000), [0, 2000, 4000], [-0.4, 0.8, -0.4])) + 1e-3 * NOISE[0],
            amps(v),
        ),
        [UP, DOWN],
    ),
    "alternating polarity": (
        "Vds=0.1\nVg,Id\n" + rows(v := GATE[np.argsort(np.abs(GATE - 0.19))], amps(v)),
        [UP],
    ),
    "a negative drain voltage, and the current's size": (
        "Vg,Vd,AbsId\n" + rows(GATE, -0.1, amps()),
        [("up", -0.1, 0.2, PEAK)],
    ),
    "only the source's current": ("GateV,DrainV,SourceI\n" + rows(GATE, 0.1, -amps()), [UP]),
    "derived columns": (
        "Vg,Vd,Id,abs(Id),sqrt(Id),dId/dVg,R (ohm),log Id,Id std,Id fit,Ig/Id\n"
        + rows(GATE, 0.1, amps(), amps(), amps() ** 0.5, 1e-5, ohms(GATE), -4, 1e-9, 1e-4, 1e-6),
        [UP],
    ),
    "set points beside readings": (
        "Vg set,Vg measured,Vd set,Vd measured,Id\n" + rows(GATE, GATE + 1e-4, 0.1, 0.1, amps()),
        [UP],
    ),
    "a bias only in the first row": (
        "Vg,Id,Vds\n" + rows(GATE[:1], amps()[:1], 0.1) + rows(GATE[1:], amps()[1:], ""),
        [UP],
    ),
    "a resistance": ("Vbg (V),R (kΩ)\n" + rows(GATE, ohms(GATE) / 1e3), [ONLY_OHMS]),
    "a conductance": ("Vg (V),G (mS)\n" + rows(GATE, 1e3 / ohms(GATE)), [ONLY_OHMS]),
    "a Hall bar": (
        "Vg (V),Rxx (Ohm),Rxy (Ohm),T (K),B (T)\n" + rows(GATE, ohms(GATE), 3, 4, 0),
        [ONLY_OHMS],
    ),
    "a forced current": ("Vg,I (nA),Vxx (uV)\n" + rows(GATE, 100, 0.1 * ohms(GATE)), [ONLY_OHMS]),
    "a forced current in the header": (
        "# Current: 1 uA\nVg (V),V (mV)\n" + rows(GATE, 1e-3 * ohms(GATE)),
        [ONLY_OHMS],
    ),
    "microamperes without a unit": (
        "Vg,Vd,Id\n" + rows(GATE, 0.1, 1e6 * amps()),
        [("up", 0.1, 0.2, None)],
    ),
    "kilohms without a unit": ("Vg,R\n" + rows(GATE, ohms(GATE) / 1e3), [NO_VDS]),
    "units in the cells": (
        "Vg;Vd;Id\n" + "".join(f"{v:.2f} V;100 mV;{1e6 * amps(v):.4f} µA\n" for v in GATE),
        [UP],
    ),
    "units in columns of their own": (
        "Style,Standard\nCount,31\nReading,Unit,Range Digits,Value,Unit,Date,Time,"
        "Fractional Seconds\n"
        + rows(amps(), "Amp DC", 0.001, GATE, "Volt DC", "01/02/2026", "10:15:00", INDEX / 40),
        [NO_VDS],
    ),
    "a printed list": (
        "NO.   VG     ID     VD\n      V      A      V\n"
        + "".join(f"{n}  {v:.3f}  {1e6 * amps(v):.4f}u  100.0m\n" for n, v in enumerate(GATE)),
        [UP],
    ),
    "names, labels and a count in comments": (
        '# dac_ch1\tdmm_i\n# "Gate voltage (V)"\t"Current (A)"\n# 31\n' + PLAIN.replace(",", "\t"),
        [NO_VDS],
    ),
    "a comment for each column": (
        "# Column 1:\n#\tname: Vg (mV)\n#\tsize: 31\n# Column 2:\n#\tname: I (nA)\n\n"
        + rows(1e3 * GATE, 1e9 * amps(), separator="\t"),
        [NO_VDS],
    ),
    "line breaks in the heading": (
        '4" wafer\n"Gate\nvoltage\n(mV)","Drain\nvoltage",Ig,"Id\n(uA)"\n'
        + rows(1e3 * GATE, 0.1, 1e-9, 1e6 * amps()),
        [UP],
    ),
    "a lock-in's frequency and phase": (
        "Gate,Freq (Hz),Phase (deg),Resistance (ohm)\n" + rows(GATE, 17.7, 0.2 * GATE, ohms(GATE)),
        [ONLY_OHMS],
    ),
    "a counter called ID": ("ID,Vg,Current\n" + rows(INDEX, GATE, amps()), [NO_VDS]),
    "names of two words between spaces": (
        "Gate Voltage Drain Current\n" + PLAIN.replace(",", " "),
        [NO_VDS],
    ),
    "as Python prints them": (
        "Vg,Vd,Id\n" + "".join(f"np.float64({v}),[0.1],b'{amps(v):+E}\\n'\n" for v in GATE),
        [UP],
    ),
    "tuples": ("Vg,Id\n" + "".join(f"({v}, {amps(v)})\n" for v in GATE), [NO_VDS]),
    "both ways in the same rows": (
        "Vds=0.1\nVg,Id_forward,Id_reverse\n" + rows(GATE, amps(), amps()),
        [UP, DOWN],
    ),
    "a lock-in's two parts": (
        "Vg,X (V),Y (V),I (A)\n" + rows(GATE, 1e-8 * ohms(GATE), 1e-8 * GATE, 1e-8),
        [ONLY_OHMS],
    ),
    "a data frame's index": (",Vg,Id\n" + rows(INDEX, GATE, amps()), [NO_VDS]),
    "R's row names": (
        '"Vg" "Id"\n' + rows([f'"{n}"' for n in INDEX], GATE, amps(), separator=" "),
        [NO_VDS],
    ),
    "time stamps and remarks": (
        "Timestamp,Vg,Id,Remark\n"
        + rows([f"2026-03-02 10:15:{n:02d}" for n in INDEX], GATE, amps(), "in buffer"),
        [NO_VDS],
    ),
    "terminals above quantities": (
        "Gate,,Drain,\nV,I,V,I\n" + rows(GATE, 1e-11, 0.1, amps()),
        [UP],
    ),
    "series in rows": (rows("Vg", *GATE[:, None]) + rows("Id", *amps()[:, None]), [NO_VDS]),
    "a Markdown table": (
        "| Vg (V) | Id (A) |\n|---|---|\n" + rows("", GATE, amps(), "", separator=" | "),
        [NO_VDS],
    ),
    "overflow and gaps": (
        "Vg,Id\n" + rows(GATE, np.r_[9.9e37, amps()[1:5], np.nan, amps()[6:]]),
        [NO_VDS],
    ),
    "a Keithley 4200's numbered steps": (
        "DrainI(1),DrainV(1),GateV(1),GM(1),DrainI(2),DrainV(2),GateV(2),GM(2)\n"
        + rows(amps(), 0.1, GATE, "#REF", amps() / 2, 0.05, GATE, 1e-5),
        [UP, HALF],
    ),
    "Quick IV without names": (
        "Repeat,VAR2,Point,CH1 Voltage,CH1 Current,CH1 Resistance,CH1 Time,"
        "CH2 Voltage,CH2 Current\n"
        + rows(1, 1, INDEX, GATE, 1e-10, 1e9, INDEX / 9, 0.1, amps())
        + rows(1, 2, INDEX, GATE, 1e-10, 1e9, INDEX / 9, 0.05, amps() / 2),
        [UP, HALF],
    ),
    "EasyEXPERT, stepped": (
        "\nSetupTitle, Id-Vg\nPrimitiveTest, I/V Sweep\nTestParameter, Channel.IName, Ig, Id, Is\n"
        "TestParameter, Channel.VName, Vg, Vd, Vs\nTestParameter, Channel.Mode, V, V, COMMON\n"
        "TestParameter, Channel.Func, VAR1, VAR2, CONST\n"
        "TestParameter, Measurement.Secondary.Start, 0.1\n"
        "TestParameter, Measurement.Secondary.Step, -0.05\n"
        "TestParameter, Measurement.Secondary.Count, 2\n"
        "TestParameter, Measurement.Bias.Source, 0, 0, 0\nDimension1, 62, 62\nDimension2, 2, 2\n"
        "DataName, Vg, Id\n"
        + "".join(
            rows(LOOP, amps(LOOP, v), separator=", ", start="DataValue, ") for v in (0.1, 0.05)
        ),
        [UP, DOWN, HALF, ("down", 0.05, 0.2, PEAK)],
    ),
    "EasyEXPERT, two tests with default names": (
        "".join(
            "SetupTitle, Test\nTestParameter, Channel.IName, I1, I2, I3\n"
            "TestParameter, Channel.VName, V1, V2, V3\nTestParameter, Channel.Mode, V, V, COMMON\n"
            "TestParameter, Channel.Func, VAR1, CONST, CONST\n"
            f"TestParameter, Measurement.Bias.Source, 0, {vds}, 0\nDataName, V1, I1, I2, I3\n"
            + rows(GATE, 1e-12, amps(vds=vds), -amps(vds=vds), separator=", ", start="DataValue, ")
            for vds in (0.1, 0.05)
        ),
        [UP, HALF],
    ),
    "LabVIEW with a comment column": (
        "LabVIEW Measurement\t\nSeparator\tTab\n***End_of_Header***\t\n\t\nChannels\t2\t\t\n"
        "Y_Unit_Label\tVolts\tVolts\t\nX_Dimension\tTime\tTime\t\nDelta_X\t1.0\t1.0\t\n"
        "***End_of_Header***\t\t\t\nX_Value\tVg (V)\tId (uA)\tComment\n"
        + rows(INDEX, GATE, 1e6 * amps(), separator="\t"),
        [NO_VDS],
    ),
}


@pytest.mark.parametrize("layout", ONE_DEVICE)
def test_one_device(tmp_path, layout):
    text, expected = ONE_DEVICE[layout]
    assert sweeps(written(tmp_path, text)) == {"data": expected}


SHIFTED = amps(dirac=0.4)
ARRAYS = {
    "labelled currents": ("Vg,Id A1,Id B2\n" + rows(GATE, amps(), SHIFTED), "A1", "B2"),
    "numbered currents": ("Vg,Ids1,Ids2\n" + rows(GATE, amps(), SHIFTED), "1", "2"),
    "only names": ("Vg,left,right\n" + rows(GATE, amps(), SHIFTED), "left", "right"),
    "only places": ("Vg,D1,G7\n" + rows(GATE, amps(), SHIFTED), "D1", "G7"),
    "only numbers": ("Vgs,1,2\n" + rows(GATE, amps(), SHIFTED), "1", "2"),
    "pairs": ("Vg,Id,Vg,Id\n" + rows(GATE, amps(), GATE, SHIFTED), "column 2", "column 4"),
    "two and four probes": (
        "Vg,R2p,R4p\n" + rows(GATE, ohms(GATE), ohms(GATE, 0.4)),
        "R2p",
        "R4p",
    ),
    "numbered pairs": ("V1,I1,V2,I2\n" + rows(GATE, amps(), GATE, SHIFTED), "1", "2"),
    "pairs under their names": (
        "Chip D,,Chip G,\nVg,Id,Vg,Id\n" + rows(GATE, amps(), GATE, SHIFTED),
        "Chip D",
        "Chip G",
    ),
    "pairs of unequal length": (
        "Vg left,Id left,Vg right,Id right\n"
        + rows(GATE[:26], amps()[:26], GATE[:26], SHIFTED[:26])
        + rows(GATE[26:], amps()[26:], "", ""),
        "left",
        "right",
    ),
    "a column of names": (
        "Device,Vg,Id\n" + rows("A1", GATE, amps()) + rows("<b>", GATE, SHIFTED),
        "A1",
        "<b>",
    ),
    "a column of numbers, interleaved": (
        "Channel,Vg,Id\n"
        + rows(np.tile([1, 2], 31), GATE.repeat(2), np.c_[amps(), SHIFTED].ravel()),
        "Channel 1",
        "Channel 2",
    ),
    "blocks under their names": (
        f"Device: A1\nVg,Id\n{PLAIN}\nDevice: B2\nVg,Id\n" + rows(GATE, SHIFTED),
        "A1",
        "B2",
    ),
    "lengths in the names": (
        "Vg,Id (L=5um),Id (L=10um)\n" + rows(GATE, amps(), SHIFTED),
        "L=5um",
        "L=10um",
    ),
}


@pytest.mark.parametrize("layout", ARRAYS)
def test_arrays(tmp_path, layout):
    text, first, second = ARRAYS[layout]
    expected = {first: [UP], second: [("up", 0.1, 0.4, PEAK)]}
    assert sweeps(written(tmp_path, text), vds=0.1) == expected


DRAIN = np.linspace(-0.1, 0.1, 11)
FAMILY = [DRAIN / ohms(vgs) for vgs in (0.2, 0.6)]


@pytest.mark.parametrize(
    "text",
    [
        "Vd,Vg,Id\n" + rows(DRAIN, 0.2, FAMILY[0]) + rows(DRAIN, 0.6, FAMILY[1]),
        "Vds (V),Id (Vg=0.2V),Id (Vg=0.6V)\n" + rows(DRAIN, *FAMILY),
        "Vds,Vg = 0.2 V,Vg = 600 mV\n" + rows(DRAIN, *FAMILY),
        "V,I @ Vgs=0.2,I @ Vgs=0.6\n" + rows(DRAIN, *np.abs(FAMILY)),
        "V1,I1,V2,I2\n" + rows(DRAIN, FAMILY[0], 0.2, 1e-12) + rows(DRAIN, FAMILY[1], 0.6, 1e-12),
    ],
    ids=range(5),
)
def test_output_families(tmp_path, text):
    (device,) = read_contents(written(tmp_path, text), None, {}).devices
    assert [(curve.swept, curve.vgs[0]) for curve in device.curves] == [("vds", 0.2), ("vds", 0.6)]
    assert np.allclose([curve.current for curve in device.curves], FAMILY, rtol=1e-6, atol=1e-15)


def test_a_two_gate_map_is_cut_at_each_back_gate_voltage(tmp_path):
    text = "Vds=0.1\nVtg,Vbg,Id\n" + rows(GATE, -10, amps(dirac=0.4)) + rows(GATE, 10, amps())
    (device,) = read_contents(written(tmp_path, text), None, {}).devices
    assert [(curve.vbs[0], curve.vgs.size) for curve in device.curves] == [(-10, 31), (10, 31)]


def test_values_per_width_and_per_square_are_scaled(tmp_path):
    sizes = {"width": 20e-6, "length": 10e-6}
    density = written(tmp_path, "Vds=0.1\nVg,Id (uA/um)\n" + rows(GATE, 1e6 * amps() / 20))
    assert sweeps(density, **sizes) == {"data": [UP]}
    with pytest.raises(InputError, match="--width"):
        sweeps(density)
    sheet = written(tmp_path, "Vg,Resistivity (kOhm)\n" + rows(GATE, 2e-3 * ohms(GATE)))
    assert sweeps(sheet, **sizes) == {"data": [ONLY_OHMS]}


@pytest.mark.parametrize(
    ("text", "flag"),
    [
        (PLAIN, "--columns vgs,id"),
        (rows(GATE, ohms(GATE)), "--columns vgs,r"),
        ("x,y\n" + PLAIN, "--columns vgs,id"),
        ("Vg,A1,A2\n" + rows(GATE, 1e6 * amps(), 1e6 * amps()), "--columns vgs,id:uA..."),
        ("V,I\n" + rows(GATE + 2, 1e-5 * (GATE + 5)), "the gate's voltage or the drain's"),
        ("Vg,Id\n" + rows(1e3 * GATE, amps()), "vgs:mV"),
        ("Id\n" + rows(amps()), "--sample-rate"),
        (rows(amps()), "--sample-rate"),
        ("f,re,im\n" + rows(GATE + 5, amps(), amps()), "f:GHz"),
        ("Vg;R\n0.1;700\n0.2;800\n0.3;900\n0.4;1.100\n", "decimals or thousands"),
        ('Vg,R\n0.1,900\n0.2,"1,100"\n0.3,"1,200"\n', "decimals or thousands"),
    ],
    ids=range(11),
)
def test_what_is_ambiguous_is_asked_for(tmp_path, text, flag):
    with pytest.raises(InputError) as refusal:
        sweeps(written(tmp_path, text))
    assert flag in str(refusal.value)
    assert "data.csv" in str(refusal.value)


def test_columns_overrules_the_names(tmp_path):
    text = "Id,Vd,a,b\n" + rows(INDEX, 1e3 * GATE, 1e6 * amps(), 1e6 * SHIFTED)
    path = written(tmp_path, text)
    found = sweeps(path, "_, VGS:mV, id:uA...", vds=0.1)
    assert found == {"a": [UP], "b": [("up", 0.1, 0.4, PEAK)]}
    assert sweeps(path, "_,vgs:mV,id:uA", vds=0.05) == {"data": [("up", 0.05, 0.2, PEAK / 2)]}
    for columns, cause in [
        ("vgs,id,_,_,_", "lists 5 columns"),
        ("vgs,idd", "Did you mean 'id'"),
        ("vgs:A,id", "no unit of a gate voltage"),
    ]:
        with pytest.raises(InputError, match=cause):
            sweeps(path, columns)


def _workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, content in sheets.items():
        sheet = book.create_sheet(name)
        for row in content:
            sheet.append(list(row))
    book.save(path)
    return path


def test_a_sheet_is_a_device(tmp_path):
    first = [[None, "Vg (V)", "Id (A)"], *([None, *row] for row in np.c_[GATE, amps()].tolist())]
    second = [["Vg", "Id"], *np.c_[GATE, SHIFTED].astype(str).tolist()]
    path = _workbook(tmp_path / "chip.xlsx", A1=first, B2=second, Notes=[["Vds (mV)", 100]])
    assert sweeps(path) == {"A1": [UP], "B2": [("up", 0.1, 0.4, PEAK)]}


def test_each_run_of_a_4200_has_its_own_settings(tmp_path):
    def run(vds):
        return [["DrainI", "GateV"], *np.c_[amps(vds=vds), GATE].tolist()]

    def settings(name, vds):
        return [
            ["=" * 34],
            [name],
            ["Device Terminal", "Drain", "Gate"],
            ["Operation Mode", "Voltage Bias", "Voltage Linear Sweep"],
            ["Start/Bias", vds, -0.4],
        ]

    both = [
        [str(c).replace("=", "-") for c in row]
        for row in settings("Run2", 0.1) + settings("Run1", 0.05)
    ]
    path = _workbook(
        tmp_path / "vgs-id.xlsx", Run2=run(0.1), Calc=[], Settings=both, Run1=run(0.05)
    )
    assert sweeps(path) == {"vgs-id": [UP, HALF]}


def test_tdms_and_npy_hold_sweeps_too(tmp_path):
    with TdmsWriter(tmp_path / "a.tdms") as writer:
        gate = ChannelObject("Sweep", "Vg", GATE, {"unit_string": "V"})
        drain = ChannelObject("Sweep", "Id", 1e6 * amps(), {"unit_string": "uA"})
        writer.write_segment([RootObject({"Vds": 0.1}), gate, drain])
    assert sweeps(tmp_path / "a.tdms") == {"a": [UP]}
    np.save(tmp_path / "b.npy", np.array([GATE, amps()]))
    assert sweeps(tmp_path / "b.npy", "vgs,id", vds=0.1) == {"b": [UP]}


def test_a_tdms_file_that_is_cut_off_says_so(tmp_path, capfd):
    with TdmsWriter(path := tmp_path / "a.tdms") as writer:
        for _ in range(2):
            writer.write_segment([ChannelObject("g", "Id", amps(), {"wf_increment": 0.1})])
    path.write_bytes(path.read_bytes()[:-100])
    assert "cut off" in read_contents(path, None, {}).losses[0]
    assert capfd.readouterr().err == ""


def test_only_the_channel_s_sizes_are_taken(tmp_path):
    header = "Cable length: 1 m\nLine width: 1 nm\nChannel width (um): 20\nL = 5 um\n"
    (device,) = read_contents(written(tmp_path, f"{header}Vg,Id\n{PLAIN}"), None, {}).devices
    assert device.sizes == {"width": 20e-6, "length": 5e-6}


def test_an_unknown_scale_is_so_for_the_dead_device_too(tmp_path):
    text = "Vds=0.1\nVg,Id1,Id2,Id3\n" + rows(GATE, 1e6 * amps(), 1e6 * SHIFTED, 1e-4)
    contents = read_contents(written(tmp_path, text), None, {})
    assert not any(device.curves[0].resistance_known for device in contents.devices)
    assert ["id:uA" in loss for loss in contents.losses] == [True]


@pytest.mark.parametrize(
    ("heading", "parts"),
    [
        ("Freq(Hz),S21(DB),S21(DEG)", lambda s: (20 * np.log10(abs(s)), np.angle(s, deg=True))),
        ("Freq(Hz),S21(REAL),S21(IMAG)", lambda s: (s.real, s.imag)),
        ("Frequency,Magnitude,Phase (rad)", lambda s: (abs(s), np.angle(s))),
    ],
)
def test_complex_traces(tmp_path, heading, parts):
    frequency, trace = 1e6 * (GATE + 5), 0.1 / (1 + 9j * GATE)
    text = f"!CSV A.01.01\nBEGIN CH1_DATA\n{heading}\n{rows(frequency, *parts(trace))}END\n"
    (device,) = read_contents(written(tmp_path, text), None, {}).devices
    assert np.allclose(device.trace, [frequency, trace], rtol=1e-5, atol=0)


@pytest.mark.parametrize("simulated", [True, False])
def test_simulated_results_are_marked(tmp_path, simulated):
    text = f"#Procedure: <p>\n#Simulated: {simulated}\n#Data:\nVgs (V),Id (A)\n{PLAIN}"
    assert ("simulated" in read_contents(written(tmp_path, text), None, {}).format) == simulated
