"""Installing from wheels and from git, into clean environments outside the checkout."""

import json
import shutil
import subprocess

import pytest

from plugins.powsybl.tests import psse_files
from tests.support import ROOT

pytestmark = [pytest.mark.slow, pytest.mark.skipif(not shutil.which("uv"), reason="needs uv")]

BASE = "components", "montecarlo", "capacity", "cases"
SMALL = "rbts --evaluator capacity --cov 0.1"
BATTERY = ROOT / "docs" / "examples" / "battery.toml"
LEAD_TIME = f"{SMALL} --set sampler.hours=1 --set sampler.start=in-service --set system.load=peak"
USES = {
    "ac": [
        "run rbts --evaluator ac-opf --sampler snapshot --set stop.max_samples=99",
        "run three-node-wind --set stop.max_samples=9",
    ],
    "ageing": ["run four-bus-ageing --evaluator capacity --set stop.max_samples=999"],
    "areas": ["run rbts --evaluator transport --cov 0.1"],
    "dask": [f"run {SMALL} --executor dask --workers 2"],
    "dc-opf": ["run rbts --cov 0.1 --set evaluator.sharing=proportional"],
    "formats": ["convert rbts grid.xlsx", "run grid.xlsx --evaluator capacity --cov 0.1"],
    "foresight": [f"run {BATTERY} --evaluator capacity --cov 0.2 --set model.dispatch=foresight"],
    "planning": [f"target {SMALL} --index LOLE --value 2"],
    "powsybl": [
        "convert grid.raw tables",
        "run grid.raw --evaluator capacity --set stop.max_samples=9",
    ],
    "report": [f"run {SMALL} --out kept", "report kept"],
    **{name: [f"run {SMALL}"] for name in BASE},
    **{
        name: [f"run {SMALL} --strategy {name}"]
        for name in (
            "anchored",
            "auto",
            "cross-entropy",
            "enumeration",
            "gp-vm",
            "multilevel",
            "subspace",
        )
    },
    **{name: [f"run {LEAD_TIME} --strategy {name}"] for name in ("splitting", "tssis")},
}
IMPORT_ALL = """
import importlib, pkgutil, sys
for each in pkgutil.walk_packages(importlib.import_module(sys.argv[1]).__path__, sys.argv[1] + "."):
    importlib.import_module(each.name)
"""


def call(*command, cwd):
    done = subprocess.run(command, cwd=cwd, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


class Environment:
    def __init__(self, folder):
        self.folder, self.python = folder, folder / "env" / "bin" / "python"
        call("uv", "venv", "env", cwd=folder)

    def install(self, *what):
        call("uv", "pip", "install", "--python", self.python, *what, cwd=self.folder)

    def relsim(self, line):
        return call(self.python.with_name("relsim"), *line.split(), cwd=self.folder)


@pytest.fixture(scope="module")
def wheels(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheels")
    call("uv", "build", "--all-packages", "-o", folder, cwd=ROOT)
    return "--find-links", folder


def pinned(*names):
    return [f"relsim-{name}==0.1.0+repo" for name in names]


@pytest.mark.parametrize("name", sorted({p.name for p in ROOT.glob("plugins/*")} - {"all"}))
def test_a_plugin_works_with_only_what_it_declares(tmp_path, wheels, name):
    clean = Environment(tmp_path)
    clean.install(*wheels, *pinned(name))
    listed = json.loads(clean.relsim("plugins --json"))
    assert (listed["problems"], f"relsim-{name}" in listed["versions"]) == ([], True)
    call(clean.python, "-c", IMPORT_ALL, f"relsim_{name.replace('-', '_')}", cwd=tmp_path)
    clean.install(*wheels, *pinned(*BASE))
    (tmp_path / "grid.raw").write_text(psse_files.raw(psse_files.grid()))
    for line in USES[name]:
        assert clean.relsim(line)
    has_pyomo = bool(list(tmp_path.glob("env/lib/*/site-packages/pyomo")))
    assert has_pyomo == (name in ("dc-opf", "foresight"))


def test_everything_installs_from_git(tmp_path):
    clean = Environment(tmp_path)
    clean.install(f"git+{ROOT.as_uri()}#subdirectory=plugins/all")
    assert json.loads(clean.relsim("run rts79 --cov 0.1 --json"))["converged"]
