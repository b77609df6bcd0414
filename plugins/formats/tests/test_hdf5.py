"""A damaged HDF5 file gives one message, even if the library never returns from it."""

import gzip
import os
import signal
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from relsim_formats import _hdf5

from plugins.formats.tests.helpers import DATA, contents, read, refusal
from relsim_framework import InputError
from tests.pras_files import SMALL, write


@pytest.fixture(params=["pras", "nc"])
def sound(request, tmp_path):
    path = tmp_path / f"grid.{request.param}"
    if request.param == "pras":
        return write(path, **SMALL["test3"])
    path.write_bytes(gzip.decompress((DATA / "delta.nc.gz").read_bytes()))
    return path


def with_a_blank_sector(path):
    """Zero the start of the heap of texts. HDF5 then steps through it by no bytes at a time."""
    data = bytearray(path.read_bytes())
    start = data.index(b"GCOL") + 16
    data[start : start + 512] = bytes(512)
    path.write_bytes(data)
    return path


def in_a_thread(function, *arguments):
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(function, *arguments).result()


def stall(file):
    _hdf5.STALL_S = 0.05
    file.find("regions")
    while True:
        pass


def crash(file):
    os.kill(os.getpid(), signal.SIGTERM)


def test_a_damaged_heap(sound, monkeypatch):
    monkeypatch.setattr(_hdf5, "STALL_S", 0.3)
    monkeypatch.setattr(threading, "active_count", lambda: 1)
    assert f"{sound}: this is not a sound HDF5 file" in refusal(with_a_blank_sector(sound))


@pytest.mark.parametrize("extract", [stall, crash])
@pytest.mark.parametrize("threads", [1, 2])
def test_a_stall_or_crash_ends_in_a_message(tmp_path, monkeypatch, extract, threads):
    monkeypatch.setattr(threading, "active_count", lambda: threads)
    with pytest.raises(InputError, match="stalled or crashed"):
        _hdf5.extracted(write(tmp_path / "a.pras", **SMALL["test1"]), extract, 1 << 20)


def test_a_program_with_threads_reads_the_same(sound):
    assert contents(in_a_thread(read, sound)) == contents(read(sound))
