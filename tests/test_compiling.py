"""The kernel cache: never stale, and never worse than a compile."""

import os
import subprocess
import sys

import pytest

from relsim_framework._compiling.fingerprint import code_digest, type_digest

FILES = {
    "limits.py": "from typing import NamedTuple\nSCALE = 2.0\nOFFSET = 0.0\n"
    "class Pair(NamedTuple):\n    low: float\n    high: float\n",
    "rule.py": "from relsim_framework.compiling import inner\nfrom limits import SCALE\n"
    "import limits\n@inner\ndef rule(x):\n    return x * SCALE + limits.OFFSET\n",
    "loop.py": "from relsim_framework.compiling import kernel\nfrom rule import rule\n"
    "@kernel(error_model='numpy')\ndef loop(pair):\n    return rule(pair.low)\n",
}
USE = (
    "from loop import loop; from limits import Pair; "
    "print(loop(Pair(low=3.0, high=5.0)), len(loop.stats.cache_hits))"
)
CHANGES = [
    ("rule.py", "x * SCALE", "x * x * SCALE"),
    ("limits.py", "SCALE = 2.0", "SCALE = 4.0"),
    ("limits.py", "OFFSET = 0.0", "OFFSET = 1.0"),
    ("limits.py", "low: float\n    high: float", "high: float\n    low: float"),
    ("loop.py", "'numpy'", "'python'"),
]


@pytest.fixture
def package(tmp_path):
    for name, text in FILES.items():
        (tmp_path / name).write_text(text)
    return tmp_path


def use(folder, **variables):
    """Return the kernel's answer in a new process, and whether it came from the cache."""
    environment = os.environ | {"NUMBA_CACHE_DIR": "", "XDG_CACHE_HOME": str(folder / "home")}
    done = subprocess.run(
        [sys.executable, "-B", "-c", USE],
        cwd=folder,
        env=environment | variables,
        capture_output=True,
        text=True,
    )
    assert (done.returncode, done.stderr) == (0, "")
    value, hits = done.stdout.split()
    return float(value), hits == "1"


def edit(folder, name, old, new):
    (folder / name).write_text((folder / name).read_text().replace(old, new))


def test_the_cache_serves_only_sound_code_made_from_the_present_source(package):
    assert use(package) == (6.0, False)
    assert use(package) == (6.0, True)
    for path in package.glob("__pycache__/*.kernel"):
        data = bytearray(path.read_bytes())
        data[len(data) // 3 : len(data) // 2] = bytes(len(data) // 2 - len(data) // 3)
        path.write_bytes(data)
    assert use(package) == (6.0, False)
    edit(package, *CHANGES[0])
    assert use(package) == (18.0, False)
    assert len(list(package.glob("__pycache__/loop.*"))) == 1


def test_a_cached_kernel_finds_the_symbols_that_only_the_compiler_defines(package):
    edit(package, "rule.py", "x * SCALE", "x * SCALE + (hash('a' * int(x)) == hash('aaa'))")
    edit(package, "rule.py", "inner", "kernel")
    assert use(package) == (7.0, False)
    assert use(package) == (7.0, True)


def test_it_runs_with_nowhere_to_write(package):
    for name in "__pycache__", "home":
        (package / name).write_text("a file, so that no folder can be made")
    assert use(package) == (6.0, False)


@pytest.mark.parametrize("change", CHANGES, ids=lambda change: change[2])
def test_any_change_that_a_kernel_reaches_changes_its_key(package, change, monkeypatch):
    from numba import typeof

    def key():
        names = {}
        exec("from loop import loop; from limits import Pair", names)
        for name in FILES:
            del sys.modules[name.removesuffix(".py")]
        return code_digest(names["loop"]), type_digest((typeof(names["Pair"](1.0, 2.0)),))

    monkeypatch.syspath_prepend(package)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    before = key()
    edit(package, "rule.py", "@inner", "# a comment\n@inner")
    assert key() == before
    edit(package, *change)
    assert key() != before
