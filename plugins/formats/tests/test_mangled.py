"""Whatever is done to a file, reading it gives a system or one of our own errors."""

import io
import re
import shutil
import tempfile
from contextlib import suppress
from datetime import datetime
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from relsim_formats import write_tables
from scipy.io import savemat

from plugins.formats.tests.helpers import DATA, EXAMPLES, folder_of, read
from plugins.formats.tests.test_downloads import UNITS, balance, old_entsoe
from plugins.formats.tests.test_gmlc import gmlc_folder
from plugins.formats.tests.test_matpower import CASE, MATRICES, opal_tables
from relsim_framework import InputError

PIECES = (
    *(b"", b"0", b"-1", b"1e308", b"1e-320", b"inf", b"nan", b"9" * 400, b"1,234", b"1.5", b"null"),
    *(
        b",",
        b";",
        b"\t",
        b"\n",
        b'"',
        b"'",
        b"[",
        b"]",
        b"(",
        b"{}",
        b"=",
        b":",
        b"%",
        b"...",
        b"*",
    ),
    *(
        b"\0",
        b"\xff",
        b"\xc2\xb2",
        b"true",
        b"load",
        b"time",
        b"year",
        b"Total",
        b"31/12/9999 24:00",
    ),
)
EDITS = st.lists(
    st.tuples(
        st.integers(0, 10**6), st.integers(0, 2), st.sampled_from(PIECES) | st.binary(max_size=3)
    ),
    min_size=1,
    max_size=3,
)
TYPED = {
    "units": "Unit;Capacity;FOR;MTTR;Units;profile\n;MW;%;d;;\nA;1.200;0,5;2;2;\n"
    "W;80;;;;wind\nTotal;2480;;;;",
    "load": "Hour,2018,2019\n1,900,950\n2,1400,1300",
    "series": "year,month,day,hour,minute,Wind (%)\n2019,1,1,0,0,5\n2019,1,1,0,30,9\n"
    "2019,1,1,1,0,7\n2019,1,1,1,30,8",
    "series_more": "Start,duration_h,A_mwh\n00:00,0.5,600\n00:30,1.5,900",
}
KINDS = (
    "valley",
    "written",
    "typed",
    "entsoe",
    "eia",
    "opal",
    "gmlc",
    "delta",
    "odd.m",
    "case.mat",
    "harbour.json",
    "book.xlsx",
)


@pytest.fixture(scope="module")
def samples(tmp_path_factory):
    folder = tmp_path_factory.mktemp("samples")
    shutil.copytree(EXAMPLES / "valley", folder / "valley")
    shutil.copytree(DATA / "delta", folder / "delta")
    shutil.copy(DATA / "harbour.json", folder)
    folder_of(folder / "typed", **TYPED)
    folder_of(folder / "entsoe", units=UNITS, load=old_entsoe(datetime(2031, 3, 30), 4))
    folder_of(folder / "eia", units=UNITS, load=balance(datetime(2031, 11, 2), 3))
    opal_tables(folder / "opal")
    gmlc_folder(folder / "gmlc")
    conversions = (EXAMPLES / "feeder.m").read_text().rpartition("];")[2]
    (folder / "odd.m").write_text(CASE + conversions.replace("(1, BASE_KV)", "(2, BASE_KV)"))
    savemat(data := io.BytesIO(), {"mpc": MATRICES})
    (folder / "case.mat").write_bytes(data.getvalue())
    write_tables(read(DATA / "delta"), folder / "written")
    write_tables(read(EXAMPLES / "feeder.m"), folder / "book.xlsx")
    assert all(read(folder / kind).generators for kind in KINDS)
    return folder


def mangled(data, edits):
    """Replace whole words and numbers, or the marks between them."""
    tokens = re.findall(rb"[\w.]+|.", data, re.DOTALL)
    for place, count, piece in edits:
        start = place % (len(tokens) + 1)
        tokens[start : start + count] = [piece]
    return b"".join(tokens)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=60)
@given(choice=st.integers(0, 100), edits=EDITS)
def test_mangled_files_give_only_our_errors(samples, kind, choice, edits):
    with tempfile.TemporaryDirectory() as scratch:
        copy = shutil.copytree if (samples / kind).is_dir() else shutil.copy
        path = Path(copy(samples / kind, Path(scratch, kind)))
        files = sorted(path.rglob("*.csv")) or [path]
        file = files[choice % len(files)]
        file.write_bytes(mangled(file.read_bytes(), edits))
        with suppress(InputError):
            assert read(path).buses
