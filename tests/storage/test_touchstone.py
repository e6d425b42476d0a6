import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from skrf.io.touchstone import Touchstone

from gfetlab.analysis.rf.networks import network_from
from gfetlab.errors import InputError
from gfetlab.storage.touchstone import read_touchstone, write_touchstone

CLEAN = "! A note\n# MHz S RI R 50\n1 .1 .2 -.3 .4 .5 .6 .7 .8\n2.5 .2 .3 -.4 .5 .6 .7 .8 .9\n"
FIRST = np.array([[0.1 + 0.2j, 0.5 + 0.6j], [-0.3 + 0.4j, 0.7 + 0.8j]])
VERSION_2 = """[Version] 2.0
# MHz S RI
[Number of Ports] 2
[Two-Port Data Order] 12_21
[Number of Frequencies] 2
[Reference]
50
50
[Begin Information]
anything
[End Information]
[Network Data]
1 .1 .2 .5 .6
  -.3 .4 .7 .8
2.5 .2 .3 .6 .7 -.4 .5 .8 .9
[End]
"""


def read(tmp_path, content, name="a.s2p"):
    path = tmp_path / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_touchstone(path)


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        VERSION_2,
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-8-sig"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(" ", "\t"),
        CLEAN.replace(" .", " 0.").replace("-.", "-0.").replace(".", ","),
        CLEAN.replace("-", "−"),
        CLEAN.replace("# MHz S RI R 50", "  #ri mhz ! the order is free"),
        CLEAN.replace("A note", "21 °C, Müller").encode("cp1252"),
        CLEAN.replace("A note", "温度").encode("shift_jis"),
        CLEAN.replace("! A note", "A title"),
        CLEAN.replace("A note", "Gamma and port impedance of my probes"),
        CLEAN.rstrip(),
        CLEAN + "1 0.7 0.6 69 0.4\n2 0.8 0.6 70 0.4\n",
    ],
)
def test_files_as_people_save_them(tmp_path, content):
    network = read(tmp_path, content)
    assert network.f.tolist() == [1e6, 2.5e6]
    assert network.s[0] == pytest.approx(FIRST)
    assert np.all(network.z0 == 50)


@pytest.mark.parametrize(
    ("content", "name", "message"),
    [
        (CLEAN[:-10], "a.s2p", "cut off: line 4 has 6 of its 9"),
        (CLEAN[:-2], "a.s2p", "cut off: line 4 ends inside"),
        (CLEAN[:24], "a.s2p", "cut off: it holds no data"),
        (VERSION_2.partition("2.5")[0], "a.ts", "cut off: it promises 2"),
        ("# Hz\n" + "\n".join(f"{n} 0.25 12.75" for n in range(20))[:-2], "a.s1p", "cut off"),
        (CLEAN.replace("2.5", "0.5"), "a.s2p", "line 4: the frequencies must rise"),
        (CLEAN.replace(".9", "nan"), "a.s2p", "line 4: 'nan' is not a number"),
        (CLEAN.replace("# MHz", "! MHz"), "a.s2p", "no option line"),
        (CLEAN.replace("RI", "XY"), "a.s2p", "'xy' does not belong"),
        (CLEAN.replace("R 50", "R 0"), "a.s2p", "reference impedance"),
        (CLEAN.replace("R 50", "R (50+50j)"), "a.s2p", "reference impedance is complex"),
        (CLEAN, "a.s1p", "number of ports"),
        ("# Hz\n1 .1 2\n2 .1 3\n3 .1 4\n", "a.s2p", "number of ports"),
        (CLEAN, "a.s4p", "4 ports"),
        (CLEAN, "a.ts", "how many ports"),
    ],
)
def test_a_bad_file_is_named_with_its_fault(tmp_path, content, name, message):
    with pytest.raises(InputError, match=f"{name}: .*{message}"):
        read(tmp_path, content, name)


@pytest.mark.parametrize("protocol", [0, 4])
def test_a_pickle_is_never_loaded(tmp_path, protocol):
    with pytest.raises(InputError):
        read(tmp_path, pickle.dumps(network_from(np.ones(1), FIRST[None]), protocol))


@pytest.mark.parametrize(("kind", "value"), [("Z", 2), ("Y", 0.5)])
def test_version_1_impedances_and_admittances_are_normalised(tmp_path, kind, value):
    network = read(tmp_path, f"# Hz {kind} RI R 50\n1 {value} 0\n", "a.s1p")
    assert network.z[0, 0, 0] == pytest.approx(100)


@pytest.mark.parametrize("half", ["Upper", "Lower"])
def test_half_a_matrix(tmp_path, half):
    text = (
        f"[Version] 2.0\n# Hz RI\n[Number of Ports] 2\n[Matrix Format] {half}\n1 .1 0 .2 0 .3 0\n"
    )
    assert read(tmp_path, text, "a.ts").s[0].tolist() == [[0.1, 0.2], [0.2, 0.3]]


@given(st.integers(0, 2**32))
def test_what_is_written_reads_back_exactly(tmp_path_factory, seed):
    rng, path = np.random.default_rng(seed), tmp_path_factory.mktemp("s") / "a.s2p"
    network = network_from(
        np.cumsum(rng.uniform(1, 1e9, 5)), rng.normal(size=(5, 2, 4)).view(complex)
    )
    write_touchstone(path, network, ["µ\n# GHz"])
    assert np.array_equal(read_touchstone(path).s, network.s)
    assert np.array_equal(read_touchstone(path).f, network.f)
    assert np.array_equal(Touchstone(path).s, network.s)


@given(st.integers(0, len(VERSION_2)), st.text("[]#!.e-019 \n,R", max_size=4))
def test_damage_gives_a_network_or_a_message(tmp_path_factory, place, junk):
    text = VERSION_2[:place] + junk + VERSION_2[place + 2 :]
    try:
        assert np.isfinite(read(tmp_path_factory.mktemp("s"), text).s).all()
    except InputError as error:
        assert "a.s2p" in str(error)


@pytest.mark.parametrize(
    ("name", "s21"),
    [
        ("measured/wincal.S2P", -0.185189 + 0.176741j),
        ("measured/version2.ts", -3.2862 + 1.39491j),
        ("layouts/indented-option-line.s2p", 0.01 * np.exp(1j * np.radians(178))),
    ],
)
def test_other_laboratories_files(shared_data, name, s21):
    assert read_touchstone(shared_data / name).s[0, 1, 0] == pytest.approx(s21, rel=1e-5)
