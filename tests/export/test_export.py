"""The exported models, run by verilogae and ngspice, against Python."""

import re
import shutil

import numpy as np
import pytest
from scipy.constants import k
from scipy.optimize import brentq
from spice import ngspice
from synthetic import ASYMMETRIC

from gfetlab import InputError, evaluate_model, load_card
from gfetlab.cli.main import app
from gfetlab.export.circuit import export_model
from gfetlab.models.cards import save_card
from gfetlab.models.resonator.channel import operating_point
from gfetlab.models.resonator.small_signal import admittance, drain_noise

TOLERANCE = 1e-4
NOISY = {"trap_density": 1e26, "hooge": 1e-3, "contact_noise": 1e-5}
TWO_GATES = {"back_gate_capacitance": 1e-3, "back_flat_band": 2.0}
FOR_BOTH = {
    "sg2018-L5.5": load_card("sg2018-L5.5"),
    "variable": load_card("sg2020-20"),
    "intrinsic": load_card("sg2020-50").replace(noise_parameters="intrinsic", **TWO_GATES),
    "thick oxide, no contacts": load_card("back-gate-stolyarov2015").as_wired(),
    "clean": load_card("sg2018-L23").replace(residual_density=2e14, flat_band=0.0),
    "two-carrier": ASYMMETRIC.replace(**NOISY, **TWO_GATES, noise_parameters="intrinsic"),
    "sharp": ASYMMETRIC.replace(sharpness=0.75, hole_contact_resistance=0.0, flat_band=0.0),
    "blunt": ASYMMETRIC.replace(sharpness=5.0, gate_capacitance=1.2e-4),
}
DUAL_GATE = {
    "fig7": load_card("tian2015-fig7"),
    "fig10": load_card("tian2015-fig10").replace(**NOISY),
    "fig11, cold": load_card("tian2015-fig11")
    .as_wired()
    .replace(temperature=77.0, mobility_rolloff=None),
}


def biases(card):
    """Both sides, neutrality and a channel that crosses it; Vds of either sign, small and large."""
    reach = 0.5 + 0.004 / card.capacitance
    gates = card.flat_band + np.array([-reach, -0.05, 0.0, 0.03, 0.2 * reach, reach])
    vgs, vds = (each.ravel() for each in np.meshgrid(gates, [-0.3, 1e-4, 0.05, 1.0]))
    return vgs, vds, np.full_like(vgs, card.back_flat_band + 0.4 * bool(card.back_gate_capacitance))


class Module:
    """A compiled Verilog-A module, whose marked variables can be evaluated."""

    def __init__(self, card, folder):
        verilogae = pytest.importorskip("verilogae", reason="verilogae is not installed")
        if not shutil.which("ld"):
            pytest.skip("verilogae needs the linker ld")
        (path := folder / "model.va").write_text(export_model(card, "verilog-a"), "ascii")
        self.compiled = verilogae.load(str(path))
        self.values = {name: each.default for name, each in self.compiled.modelcard.items()}

    def take(self, card):
        """Compiling is slow, so a module also serves the other cards of its model."""
        found = re.findall(r"parameter real (\w+) = ([^ ;]+)", export_model(card, "verilog-a"))
        self.values = dict.fromkeys(self.values, 0.0) | {key: float(value) for key, value in found}

    def __call__(self, variable, nodes, **changes):
        function = self.compiled.functions[variable]
        values = {name: self.values[name] for name in function.parameters}
        pairs = {f"br_{a}{b}": nodes[a] - nodes.get(b, 0) for a in nodes for b in ["", *nodes]}
        voltages = {name: float(pairs[name]) for name in function.voltages}
        return float(function.eval(temperature=300.0, voltages=voltages, **values | changes))

    def solve(self, vgs, vds, **others):
        """The nodes at which the contacts carry the channel's current."""

        def nodes(drop):
            return {"g": vgs, "gi": vgs, "d": vds, "di": vds - drop, "s": 0.0, "si": drop, **others}

        def excess(drop):
            return self("ids", nodes(drop)) * self("r_contact", nodes(drop)) - drop

        return nodes(brentq(excess, 0, vds / 2, xtol=1e-16) if vds else 0.0)


@pytest.fixture
def compile_card(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    return lambda card: Module(card, tmp_path)


@pytest.mark.parametrize("first", ["intrinsic", "two-carrier", "fig10"])
def test_verilog_a_gives_the_current_and_noise(compile_card, first):
    cards = FOR_BOTH | DUAL_GATE
    module = compile_card(cards[first])
    for card in (card for card in cards.values() if card.model == cards[first].model):
        module.take(card)
        vgs, vds, vbs = biases(card)
        wanted = evaluate_model(card, vgs, vds, vbs)
        solved = [module.solve(g, d, b=b) for g, d, b in zip(vgs, vds, vbs, strict=True)]
        flicker = wanted["noise"] * wanted["id_A"] ** 2
        for variable, truth in (("ids", wanted["id_A"]), ("s_flicker", flicker)):
            found = [module(variable, nodes) for nodes in solved]
            np.testing.assert_allclose(found, truth, rtol=TOLERANCE)
        # Six nodes on each side of neutrality are exact only for the chemical-potential model.
        stored = evaluate_model(card, vgs, vds, vbs, frequency=1.0)
        for variable, truth in (("q_gate", stored["qg_C"]), ("q_drain", stored["qd_C"])):
            found = [module(variable, nodes) for nodes in solved]
            np.testing.assert_allclose(found, truth, atol=1e-3 * np.abs(truth).max())
        if "sigma_ln" in wanted:
            for corner in (-2.0, 2.0):
                found = [module("s_flicker", nodes, corner=corner) for nodes in solved]
                truth = flicker * np.exp(corner * wanted["sigma_ln"])
                np.testing.assert_allclose(found, truth, rtol=TOLERANCE)

        # In equilibrium: no current, no 1/f noise, and Johnson's law for the whole device.
        nodes = module.solve(card.flat_band, 0.0, b=card.back_flat_band)
        assert module("ids", nodes) == module("s_flicker", nodes) == 0
        resistance = 4 * k * card.temperature / module("s_white", nodes)
        gds = card.operating_point(card.flat_band, 0.0, card.back_flat_band).gds
        assert resistance + 2 * module("r_contact", nodes) == pytest.approx(1 / gds, rel=TOLERANCE)


def test_verilog_a_resonator_at_rest_and_at_resonance(compile_card):
    card = load_card("lekas2015")
    module = compile_card(card)
    w0 = np.sqrt(card.linear_stiffness / card.mass)
    for vgs, vds in [(-4.0, -0.4), (1.0, 0.2), (9.0, 1.0)]:
        point = operating_point(card, vgs, vds)
        unmoved = {"g": vgs, "di": vds, "si": 0.0, "speed": 0.0}
        z = brentq(lambda z, at=unmoved: module("net_force", at | {"z": z}), 0, 60, xtol=1e-13)
        assert 1e-9 * z == pytest.approx(point.membrane.z, rel=TOLERANCE)
        nodes = module.solve(vgs, vds, z=z, speed=0.0)
        assert module("ids", nodes) == pytest.approx(point.current, rel=TOLERANCE)

        def slope(variable, node, at=nodes):
            up, down = (module(variable, at | {node: at[node] + step}) for step in (1e-5, -1e-5))
            return (up - down) / 2e-5

        # The module's small-signal answer to the gate, just off resonance.
        frequency = 1.01 * point.membrane.frequency
        jw = 2j * np.pi * frequency
        per_nm = (
            1e-9 * card.mass * jw**2
            - slope("net_force", "z")
            - slope("net_force", "speed") * jw / w0
        )
        motion = slope("net_force", "g") / per_nm
        feedback = 1 + module("r_contact", nodes) * (slope("ids", "di") - slope("ids", "si"))
        gm = (slope("ids", "g") + slope("ids", "z") * motion) / feedback
        y = admittance(card, point, frequency)
        assert gm == pytest.approx(y[1, 0] - y[0, 1], rel=TOLERANCE)
        motional = slope("i_motion", "speed") * jw / w0 * motion
        assert motional == pytest.approx(-2 * (y[0, 0] + 3 * y[0, 1]), rel=TOLERANCE, abs=0)

        noise = drain_noise(card, point, frequency)
        found = (
            module("s_brownian", nodes) * abs(slope("ids", "z") / per_nm / feedback) ** 2,
            module("s_white", nodes) / feedback**2,
            module("s_flicker", nodes) / frequency,
        )
        truth = noise.brownian, noise.johnson, noise.flicker
        np.testing.assert_allclose(found, truth, rtol=TOLERANCE)


def measure(folder, card, vgs, vds, vbs, instance=""):
    """The current, its 1/f density at 1 Hz, and its white density. No option is tightened."""
    circuit = [
        *("Vd d 0 0", "Vg g 0 dc 0 ac 1", "Vb b 0 0", "Hout out 0 Vd 1"),
        f"X1 d g 0 {'b' if card.back_gate_capacitance else ''} gfet charge=0 {instance}",
    ]
    control = []
    for bias in zip(vgs, vds, vbs, strict=True):
        control += [f"alter V{name} dc = {value}" for name, value in zip("gdb", bias, strict=True)]
        control += ["op", "print i(Vd)", "noise v(out) Vg dec 1 1 1e6", "setplot previous"]
        control += ["print onoise_spectrum[0]", "print onoise_spectrum[6]", "destroy all"]
    found = ngspice(folder, card, circuit, control)
    flicker = (found["onoise_spectrum[0]"] - found["onoise_spectrum[6]"]) / (1 - 1e-6)
    return -found["i(vd)"], flicker, found["onoise_spectrum[0]"] - flicker


@pytest.mark.parametrize("name", FOR_BOTH | DUAL_GATE)
def test_ngspice_gives_the_current_and_noise(tmp_path, name):
    card = (FOR_BOTH | DUAL_GATE)[name]
    bias = [each[:: 5 if name in DUAL_GATE else 1] for each in biases(card)]
    current, flicker, _ = measure(tmp_path, card, *bias)
    wanted = evaluate_model(card, *bias)
    np.testing.assert_allclose(current, wanted["id_A"], rtol=TOLERANCE)
    np.testing.assert_allclose(flicker, wanted["noise"] * wanted["id_A"] ** 2, rtol=TOLERANCE)


@pytest.mark.parametrize("name", ["intrinsic", "two-carrier"])
def test_ngspice_takes_m_as_devices_in_parallel(tmp_path, name):
    card = FOR_BOTH[name].replace(contact_noise=1e-2)
    bias = [each[::5] for each in biases(card)]
    one, four = (np.array(measure(tmp_path, card, *bias, m)) for m in ("", "m=4"))
    # Currents add, and so do the powers of independent noises.
    np.testing.assert_allclose(four, 4 * one, rtol=TOLERANCE)


def test_the_flicker_noise_follows_the_currents_sign(tmp_path):
    """It is a change of conductance. A signal on its source's node stands in for the noise."""
    card, drains = load_card("sg2018-L23"), (0.05, -0.05)
    circuit = ["Vd d 0 0", "Vg g 0 0.4", "X1 d g 0 gfet charge=0", "Iprobe 0 x1.f dc 0 ac 1"]
    sweep = ("ac lin 1 1 1", "print real(i(Vd))")
    control = [line for vds in drains for line in (f"alter Vd dc = {vds}", *sweep)]
    wanted = evaluate_model(card, 0.4, np.array(drains))
    found = -ngspice(tmp_path, card, circuit, control)["real(i(vd))"]
    np.testing.assert_allclose(found, wanted["id_A"] * np.sqrt(wanted["noise"]), rtol=1e-3)
    # VerilogAE evaluates no contributions, so that one can only be read.
    assert "<+ (ids < 0 ? -1 : 1) * flicker_noise(" in export_model(card, "verilog-a")


def test_ngspice_in_equilibrium_obeys_johnsons_law_with_another_width(tmp_path):
    card, vgs = ASYMMETRIC.replace(temperature=200.0), np.array([-0.3, 0.1, 0.5])
    current, flicker, white = measure(tmp_path, card, vgs, 0 * vgs, 0 * vgs, "width=80u")
    gds = card.replace(width=80e-6).operating_point(vgs, 0.0).gds
    np.testing.assert_allclose(white, 4 * k * 200 * gds, rtol=TOLERANCE)
    assert np.abs(current).max() < 1e-15 and np.abs(flicker).max() < 1e-6 * white.min()


def test_ngspice_sweeps_and_follows_a_large_signal_through_neutrality(tmp_path):
    circuit = ["Vd d 0 0.1", "Vg g 0 dc 0 sin(0 0.6 1k)", "X1 d g 0 gfet charge=0"]
    analyses = {"dc": "dc Vg -0.6 0.6 0.02", "tran": "tran 20u 1m"}
    control = [line for a, run in analyses.items() for line in (run, f"wrdata {a} v(g) i(Vd)")]
    ngspice(tmp_path, ASYMMETRIC, [*circuit, ".options reltol=1e-5"], control)
    for name in analyses:
        _, vgs, _, current = np.loadtxt(tmp_path / name).T
        wanted = ASYMMETRIC.operating_point(vgs, 0.1).current
        assert np.ptp(vgs) > 1.1
        np.testing.assert_allclose(-current, wanted, rtol=TOLERANCE)


def test_ngspice_amplifier_finds_its_bias_and_gain(tmp_path):
    card = load_card("sg2018-L23")
    circuit = ["Vs top 0 0.5", "RL top d 2k", "Vg g 0 dc 0.5 ac 1", "X1 d g 0 gfet"]
    found = ngspice(tmp_path, card, circuit, ["op", "print v(d)", "ac lin 1 1 1", "print mag(d)"])
    drain = brentq(lambda v: card.operating_point(0.5, v).current - (0.5 - v) / 2e3, 0, 0.5)
    point = card.operating_point(0.5, drain)
    assert found["v(d)"] == pytest.approx(drain, rel=TOLERANCE)
    assert found["mag(d)"] == pytest.approx(point.gm / (point.gds + 1 / 2e3), rel=TOLERANCE)


@pytest.mark.parametrize("format", ["verilog-a", "ngspice"])
def test_only_letters_and_digits_of_a_file_name_reach_the_model(tmp_path, capsys, format):
    save_card(ASYMMETRIC, path := tmp_path / "3 µm; `x`.control .toml")
    app(["export", str(path), "--format", format], standalone_mode=False)
    text = capsys.readouterr().out
    assert "gfet_3_m_x_control" in text
    assert text.replace("gfet_3_m_x_control", "gfet") == export_model(ASYMMETRIC, format)


@pytest.mark.parametrize(
    ("card", "format", "message"),
    [
        ("sg2018-L23", "veriloga", "Did you mean 'verilog-a'"),
        ("lekas2015", "ngspice", "only as verilog-a"),
        (load_card("tian2015-fig6").replace(method="closed-form"), "verilog-a", "quadrature"),
    ],
)
def test_what_cannot_be_exported_is_refused(card, format, message):
    with pytest.raises(InputError, match=message):
        export_model(card, format)
