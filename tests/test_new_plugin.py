"""`relsim new-plugin`, and the tutorial that builds on it."""

import json
import os
import subprocess
import sys
import tomllib

import pytest

from relsim_framework import Estimate
from tests.support import ROOT, assert_agrees
from tests.test_docs import blocks


def follow_the_tutorial(module):
    source = module.read_text()
    for language, text in blocks(ROOT / "docs" / "writing-plugins.md"):
        if language == "diff":
            lines = text.splitlines(keepends=True)
            old, new = ("".join(x[1:] or x for x in lines if x[0] != sign) for sign in "+-")
            assert source.count(old) == 1
            source = source.replace(old, new)
    module.write_text(source)


def as_if_installed(package):
    """Put the package's own metadata beside it, and return a way to run Python with it."""
    project = tomllib.loads((package / "pyproject.toml").read_text())["project"]
    [(name, module)] = project["entry-points"]["relsim"].items()
    (info := package / f"{module}-0.dist-info").mkdir()
    (info / "METADATA").write_text(f"Name: {project['name']}\nVersion: {project['version']}\n")
    (info / "entry_points.txt").write_text(f"[relsim]\n{name} = {module}\n")

    def python(line):
        environment = os.environ | {"PYTHONPATH": str(package)}
        command = [sys.executable, "-m", *line.split()]
        done = subprocess.run(command, cwd=package, env=environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    return python


def test_the_tutorials_plugin_conforms_and_runs_on_workers(tmp_path, monkeypatch, relsim):
    monkeypatch.chdir(tmp_path)
    assert relsim("new-plugin", "sampler", "dagger").status == 0
    follow_the_tutorial(tmp_path / "relsim-dagger" / "relsim_dagger" / "__init__.py")
    python = as_if_installed(tmp_path / "relsim-dagger")
    assert " passed" in python("pytest -q")
    line = "relsim_framework run rbts --sampler dagger --set system.load=peak --workers 2 --seed 1"
    result = json.loads(python(f"{line} --json"))
    assert_agrees(Estimate(**result["indices"]["LOLP"]), 0.009761302, cov=0.03)


@pytest.mark.parametrize("kind", ["model", "evaluator", "strategy"])
def test_each_kind_is_written_under_its_name(tmp_path, monkeypatch, relsim, kind):
    monkeypatch.chdir(tmp_path)
    relsim("new-plugin", kind, "my-way2")
    names = {"__name__": __name__}
    exec((tmp_path / "relsim-my-way2" / "relsim_my_way2" / "__init__.py").read_text(), names)
    [hook] = (value for name, value in names.items() if name.startswith("relsim_"))
    assert hook() == {"my-way2": names[f"MyWay2{kind.title()}"]}


@pytest.mark.parametrize(
    ("kind", "name", "words"),
    [
        ("samplr", "x", "Did you mean 'sampler'?"),
        ("model", "../up", "will not do as a name"),
        ("strategy", "crude", "Choose another name"),
        ("model", "mine", "relsim-mine: cannot be made"),
    ],
)
def test_nothing_is_written_over_or_misnamed(tmp_path, monkeypatch, relsim, kind, name, words):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "relsim-mine").mkdir()
    status, _, err = relsim("new-plugin", kind, name)
    assert (status, words in err) == (2, True)
    assert [each.name for each in tmp_path.rglob("*")] == ["relsim-mine"]
