"""The simulator's bench against ngspice, which knows nothing of our formulas."""

import ast
import shutil
import subprocess

import numpy as np
import pytest
from bench_helpers import ROOT, bench_table
from scipy.constants import k

import gfetlab
from gfetlab.basics.clock import VirtualClock
from gfetlab.basics.schema import validate
from gfetlab.instruments.sim.bench.circuit import Circuit
from gfetlab.instruments.sim.bench.lines import TICK, SourceOutput
from gfetlab.instruments.sim.bench.network import transfer
from gfetlab.instruments.sim.bench.noise import current_density
from gfetlab.setup.bench import Bench

needs_ngspice = pytest.mark.skipif(not shutil.which("ngspice"), reason="ngspice is not installed")
GATE_NOISE, DRAIN_NOISE, INPUT_NOISE, INPUT_RESISTANCE = 3e-6, 3e-7, 1e-8, 20.0
LINES = {
    "RC filter": (470.0, 1.0, 0.0),
    "RC filter in the band": (100.0, 30.0, 0.0),
    "plain resistor": (100.0, None, 0.0),
    "RC filter and bias tee": (100.0, 1.0, 40.0),
}


def circuit_with(resistance, corner, tee):
    flawless = dict.fromkeys(("drift", "gate_lag", "gain_error", "corner_error"), 0)
    quiet = {"converter_noise": 0, "converter_noise_corner": 0, "converter_offset": 0}
    table = bench_table(**flawless, **quiet, converter_voltage_noise=INPUT_NOISE)
    table["simulation"] |= {"gate_resistance": 1e15, "gate": {"flicker_noise": 0}}
    table["gate"] |= {"noise": GATE_NOISE}
    table["drain"] |= {"series_resistance": resistance, "filter": corner, "noise": DRAIN_NOISE}
    table["preamplifier"]["input_resistance"] = INPUT_RESISTANCE
    if tee:
        ratings = {"voltage_rating": 10, "current_rating": 1}
        table["bias_tees"] = {"corner": 2e4, "resistance": tee, **ratings}
    bench = validate(Bench, table, "the test")
    return Circuit(bench, bench.simulation, VirtualClock())


def farads(ohms, corner):
    return 1 / (2 * np.pi * ohms * corner) if corner else 0


def ngspice(folder, line, parts, commands):
    """The lines from the nodes gs and ds, and the preamplifier, around a device at g, d and s."""
    resistance, corner, tee = line
    (folder / "bench.cir").write_text(f"""bench
.options temp=26.85 reltol=1e-6 abstol=1e-15
rg gs g 1
cg g 0 {farads(1, 1.0)}
rd ds c {resistance}
cd c 0 {farads(resistance, corner)}
rtee c d {tee or 1e-4}
rin s in {INPUT_RESISTANCE}
vsense in ground 0
hdc dc1 0 vsense 1e4
rdc dc1 dc 1
cdc dc 0 {farads(1, 0.1)}
hac ac1 0 vsense 1e6
chp ac1 ac2 {farads(1, 0.1)}
rhp ac2 0 1
ebuffer ac3 0 ac2 0 1
rlp ac3 ac 1
clp ac 0 {farads(1, 7e3)}
{parts}
.control
{commands}
quit
.endc
.end
""")
    done = subprocess.run(["ngspice", "-b", "bench.cir"], cwd=folder, capture_output=True)
    assert (folder / "out.txt").exists(), done.stdout + done.stderr
    return np.loadtxt(folder / "out.txt").T


@needs_ngspice
@pytest.mark.parametrize("line", LINES.values(), ids=LINES)
@pytest.mark.parametrize("vds", [0.0, 0.002, 0.1])
def test_the_noise_at_the_ac_output_is_ngspices(tmp_path, line, vds):
    circuit = circuit_with(*line)
    circuit.drive("gate", SourceOutput(0.25, True))
    circuit.drive("drain", SourceOutput(vds, True))
    device, four_kt = circuit.small_signal(), 4 * k * 300
    # A white source is the thermal noise of a resistor that nothing loads. The channel's 1/f
    # noise is that of a resistor with kf, which carries one ampere.
    parts = f"""
vg gs gn dc 0 ac 1
rgn gn1 0 {GATE_NOISE**2 / four_kt}
egn gn 0 gn1 0 1
rdn dn 0 {DRAIN_NOISE**2 / four_kt}
edn ds 0 dn 0 1
ren en 0 {INPUT_NOISE**2 / four_kt}
een ground 0 en 0 1
gm d s g s {device.gm}
rds d s {1 / device.gds}
ipink 0 pink 1
rpink pink 0 1 pink l=1 w=1
.model pink r(kf=1 af=2)
gpink d s pink 0 {np.sqrt(device.flicker)}"""
    commands = "noise v(ac) vg dec 4 0.1 10k\nsetplot noise1\nwrdata out.txt onoise_spectrum"
    frequency, volts = ngspice(tmp_path, line, parts, commands)
    ours = current_density(circuit, 0)(frequency)
    ours *= np.abs(transfer(circuit.preamplifier.ac, frequency)) ** 2
    np.testing.assert_allclose(ours, volts**2, rtol=1e-3)


@needs_ngspice
@pytest.mark.parametrize("line", LINES.values(), ids=LINES)
def test_steps_of_both_sources_settle_as_in_ngspice(tmp_path, line):
    circuit, times = circuit_with(*line), np.arange(0.1, 4, 0.1) + 0.04
    circuit.keep_from, supplied = 0.0, []
    circuit.drive("drain", SourceOutput(0.005, True))
    for time in times:
        if time > 2 > circuit.clock.now():
            circuit.clock.sleep(2 - circuit.clock.now())
            circuit.drive("gate", SourceOutput(-0.3, True))
        circuit.clock.sleep(time - circuit.clock.now())
        supplied.append(circuit.reading("drain", time).current)
    # At so low a bias the channel is a conductance that follows the voltage to its middle.
    gates = np.linspace(-0.35, 0.05, 81)
    currents = gfetlab.evaluate_model("sg2018-L23", gates, 1e-6)["id_A"]
    table = ", ".join(f"{v:.4f}, {i / 1e-6:.7g}" for v, i in zip(gates, currents, strict=True))
    parts = f"""
vg gs 0 pwl(0 0 2 0 2.00001 -0.3)
vd ds 0 pwl(0 0 10u 0.005)
vground ground 0 0
bchannel d s i = v(d, s) * pwl(v(g) - (v(d) + v(s)) / 2, {table})"""
    commands = "tran 1m 4 0 1m\nwrdata out.txt v(dc) v(ac) i(vd)"
    found = ngspice(tmp_path, line, parts, commands)
    simulated = [*(circuit.preamplifier_volts(0, path, times) for path in ("dc", "ac")), supplied]
    for ours, theirs in zip(simulated, found[1::2] * [[1], [1], [-1]], strict=True):
        now, later = (np.interp(times + lead, found[0], theirs) for lead in (0, TICK))
        # The simulator may lead or lag by its time step: 0.25 % of the preamplifier's 1.6 s.
        assert np.all(abs(ours - now) < abs(later - now) + TICK / 1.6 * abs(now).max())
    assert supplied[-1] == pytest.approx(-found[-1, -1], rel=2e-4)


def test_the_simulator_uses_none_of_the_analysiss_bench_formulas():
    formulas = {
        *("power", "sampled", "noise_density", "time_constant", "low_pass_power"),
        *("transmission", "power_gain", "noise_factor", "drain_line_resistance"),
    }
    for path in (ROOT / "instruments/sim/bench").glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            assert not (isinstance(node, ast.Attribute) and node.attr in formulas), path
            if isinstance(node, ast.ImportFrom):
                assert ".analysis" not in (node.module or ""), path
                assert formulas.isdisjoint(alias.name for alias in node.names), path
