"""Finding plugins, broken ones included, in a fresh interpreter."""

import json
import os
import subprocess
import sys

HEAVY = {
    "casadi",
    "cvxpy",
    "dask",
    "h5py",
    "highspy",
    "matplotlib",
    "numba",
    "pandas",
    "pyomo",
    "scipy",
}
SQUATTER = """
from relsim_framework import StrategyPlugin, hookimpl

class Mine(StrategyPlugin):
    "Mine."

@hookimpl
def relsim_strategies():
    return {"crude": Mine, "mine": Mine, "wrong": int}
"""


def python(*arguments, path=""):
    environment = os.environ | {"PYTHONPATH": str(path)}
    return subprocess.run(
        [sys.executable, *arguments], env=environment, capture_output=True, text=True, check=True
    )


def install(folder, name, source):
    (folder / f"{name}.py").write_text(source)
    (info := folder / f"{name}-1.0.dist-info").mkdir()
    (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {name}\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text(f"[relsim]\n{name} = {name}\n")


def test_broken_plugins_are_reported_and_leave_the_others_working(tmp_path):
    install(tmp_path, "a_crash", "import no_such_solver")
    install(tmp_path, "a_squatter", SQUATTER)
    install(tmp_path, "a_typo", SQUATTER.replace("relsim_strategies", "relsim_strategy"))
    finished = python("-m", "relsim_framework", "plugins", "--json", path=tmp_path)
    listed = json.loads(finished.stdout)
    assert listed["strategies"]["crude"]["package"] == "relsim-montecarlo"
    assert listed["strategies"]["mine"]["package"] == "a_squatter"
    assert len(listed["problems"]) == 4
    for words in "no_such_solver", "relsim-montecarlo has that name", "not a subclass", "a_typo":
        assert words in finished.stderr


def test_listing_the_plugins_imports_no_solver_and_no_numba():
    lines = python("-X", "importtime", "-m", "relsim_framework", "plugins").stderr.splitlines()
    imported = {line.rpartition("|")[2].strip().partition(".")[0] for line in lines}
    assert "relsim_dc_opf" in imported or "relsim_capacity" in imported
    assert not imported & HEAVY
