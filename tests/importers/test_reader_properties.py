"""Any table in any spelling reads back equal, and any damaged file gives a clear error."""

import io
import json

import numpy as np
import openpyxl
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from made_up import GATE, LOOP, amps, pink, rows
from nptdms import ChannelObject, TdmsWriter
from test_layouts import ARRAYS, ONE_DEVICE

from gfetlab.errors import InputError
from gfetlab.experiments.catalogue import analyse
from gfetlab.experiments.noise import NOISE
from gfetlab.experiments.screening import screened
from gfetlab.experiments.summary import summary_of
from gfetlab.importers.datasets import read_files
from gfetlab.results.formatting import without_nan
from gfetlab.setup.options import Options
from gfetlab.tables.formats import read_tables
from gfetlab.tables.table import LARGEST_FILE

NAMES = ["Vg (V)", "Id [µA]", "I_G", "Time/s", "Drain Voltage", "R (Ω)"]
FORMS = ["{!r}", "{:.17g}", "{:.16E}", "{:+.16e}", "{:26.16e}"]
PREAMBLES = ["Chip 7, März", "2026-03-02 10:15:00", "Points: 31", "T = 4.2 K; B = 0 T", "", "12"]

tables = st.integers(2, len(NAMES)).flatmap(
    lambda width: st.lists(
        st.lists(
            st.floats(1e-15, 1e9) | st.floats(-1e9, -1e-15) | st.integers(-99, 99).map(float),
            min_size=width,
            max_size=width,
        ),
        min_size=4,
        max_size=12,
    )
)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("readers")


@settings(max_examples=300)
@given(
    values=tables,
    spelling=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", " .", " ,", "|."]),
    form=st.sampled_from(FORMS),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252"]),
    newline=st.sampled_from(["\n", "\r\n", "\r", "\r\r\n"]),
    preamble=st.lists(st.sampled_from(PREAMBLES), max_size=3, unique=True),
    comment=st.sampled_from(["", "# ", "% ", "! ", "// "]),
    quoted=st.booleans(),
    trailing=st.booleans(),
    minus=st.sampled_from("-−"),
)
def test_any_spelling_reads_back_equal(
    folder, values, spelling, form, encoding, newline, preamble, comment, quoted, trailing, minus
):
    separator, decimal = spelling
    names = NAMES[: len(values[0])]
    if encoding == "cp1252":
        names, minus = [name.replace("Ω", "ohm") for name in names], "-"
    quote = '"' * quoted
    heading = separator.join(f'"{name}"' if quoted or separator == " " else name for name in names)
    lines = [comment + line for line in preamble] + [heading]
    for row in values:
        cells = (form.format(value).replace(".", decimal).replace("-", minus) for value in row)
        lines.append(separator.join(quote + cell + quote for cell in cells) + separator * trailing)
    (path := folder / "table.txt").write_bytes(newline.join(lines).encode(encoding))
    (table,) = read_tables(path)[1]
    assert [column.name for column in table.columns] == names
    assert np.array_equal(np.array([column.values for column in table.columns]).T, values)


def _xlsx(names, values):
    book = openpyxl.Workbook()
    for row in [names, *values]:
        book.active.append(row)
    book.save(stream := io.BytesIO())
    return stream.getvalue()


def _tdms(names, values):
    with TdmsWriter(stream := io.BytesIO()) as writer:
        pairs = zip(names, np.array(values).T.copy(), strict=True)
        writer.write_segment([ChannelObject("g", name, column) for name, column in pairs])
    return stream.getvalue()


def _npy(names, values):
    np.save(stream := io.BytesIO(), np.rec.fromarrays(np.array(values).T, names=names))
    return stream.getvalue()


def _lvm(names, values):
    header = "LabVIEW Measurement\t\n***End_of_Header***\nX_Value\t" + "\t".join(names)
    numbers = rows(*np.array(values).T, separator="\t", form="{:.17g}", start="\t")
    return f"{header}\tComment\n{numbers}".encode()


def _easyexpert(names, values):
    numbers = rows(*np.array(values).T, separator=", ", form="{:.17G}", start="DataValue, ")
    return f"SetupTitle, Test\nDataName, {', '.join(names)}\n{numbers}".encode()


WRITERS = [_xlsx, _tdms, _npy, _lvm, _easyexpert]


@pytest.mark.filterwarnings("ignore:Stored array in format 3.0")
@example(values=[[1.0] * len(NAMES)] * 4, write=_npy)
@given(values=tables, write=st.sampled_from(WRITERS))
def test_any_format_reads_back_equal(folder, values, write):
    names = NAMES[: len(values[0])]
    (path := folder / "table.bin").write_bytes(write(names, values))
    (table,) = read_tables(path)[1]
    assert [column.name for column in table.columns] == names
    # openpyxl writes 16 digits.
    assert np.allclose(np.array([c.values for c in table.columns]).T, values, rtol=1e-15, atol=0)


def samples():
    loop = np.c_[LOOP, amps(LOOP)].tolist()
    frequency = np.linspace(1e6, 2e6, 30)
    line = 1 / (1 + 20j * (frequency / 1.5e6 - 1))
    texts = [layout[0] for layout in (*ONE_DEVICE.values(), *ARRAYS.values())] + [
        "t,Id\n" + rows(np.arange(300) / 100, 1e-5 + pink(300, 100, 1e-18)),
        "f,Si (A^2/Hz),Id\n" + rows(GATE + 1, 1e-18 / (GATE + 1), 1e-5),
        "f,re,im\n" + rows(frequency, line.real, line.imag),
    ]
    return [text.encode() for text in texts if len(text) < 20_000] + [
        write(["Vg", "Id"], loop) for write in WRITERS * 4
    ]


SPLINTERS = [
    b"",
    b"\n",
    b",",
    b'"',
    b"-",
    b"e99",
    b"e-300",
    b"nan",
    b"0",
    b"\0\0\0",
    b"\xff",
    b"\t",
]
damage = st.tuples(
    st.floats(0, 1),
    st.sampled_from([0, 1, 1, 3, 40, 10**6]),
    st.sampled_from(SPLINTERS) | st.binary(max_size=6),
)


def read_without_fitting(path):
    """Everything up to the fit, whose own tests feed it odd curves."""
    try:
        (file,) = read_files([path], Options())
    except InputError as error:
        assert path.name in str(error)
        return
    for each in screened(file.devices)[0]:
        json.dumps(without_nan(summary_of(analyse(each, only=[NOISE])).json), allow_nan=False)
        assert all(np.isfinite(c.vgs + c.vds + c.current)[c.valid].all() for c in each.data.curves)


@settings(max_examples=400)
@given(sample=st.sampled_from(samples()), damages=st.lists(damage, min_size=1, max_size=4))
def test_a_damaged_file_is_read_or_refused_by_name(folder, sample, damages):
    for place, cut, splinter in damages:
        start = int(place * len(sample))
        sample = sample[:start] + splinter + sample[start + cut :]
    (path := folder / "damaged.csv").write_bytes(sample)
    read_without_fitting(path)


@given(
    content=st.binary(max_size=300)
    | st.text('0123456789.,;e-\n\t "#Vgd', max_size=300).map(str.encode)
)
def test_any_bytes_are_read_or_refused_by_name(folder, content):
    (path := folder / "noise.csv").write_bytes(content)
    read_without_fitting(path)


def test_a_file_beyond_the_limit_is_refused_unread(tmp_path):
    with (path := tmp_path / "huge.csv").open("wb") as file:
        file.truncate(LARGEST_FILE + 1)
    with pytest.raises(InputError, match="limit of 256 MB"):
        read_tables(path)


def test_a_pickle_is_never_loaded(tmp_path):
    np.save(path := tmp_path / "objects.npy", np.array([{}, {}, {}]), allow_pickle=True)
    with pytest.raises(InputError, match="holds objects"):
        read_tables(path)
