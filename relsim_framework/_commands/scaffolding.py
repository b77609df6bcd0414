"""The command `new-plugin`, which writes a package to start from."""

import re
from collections.abc import Callable
from importlib import metadata, resources
from pathlib import Path
from typing import Annotated

import typer

from relsim_framework._common.errors import InputError, suggest
from relsim_framework._plugins.hooks import hookimpl
from relsim_framework._plugins.registry import CORE, Registry

_KINDS = "model", "evaluator", "sampler", "strategy"
_PROJECT = """\
[project]
name = "relsim-{name}"
version = "0.1.0"
description = "The {kind} {name} for relsim"
readme = "README.md"
requires-python = ">=3.11"
dependencies = ["relsim-framework=={version}"]

[project.optional-dependencies]
test = ["hypothesis", "pytest"]

[project.entry-points.relsim]
{name} = "{module}"

[build-system]
requires = ["hatchling"]
build-backend = "hatchling.build"
"""
_README = """\
# relsim-{name}

The {kind} `{name}` for relsim. Where relsim is installed:

```sh
pip install -e ".[test]"
pytest
relsim run rbts {use}
```
"""
_TEST = """\
import pytest
from relsim_framework import Registry
from relsim_framework.testing import checks

from {module} import {title}


def test_it_is_registered():
    assert Registry.installed().get("{kind}", "{name}") is {title}


@pytest.mark.parametrize("check", checks({title}()))
def test_it_conforms(check):
    check()
"""


def new_plugin(
    kind: Annotated[str, typer.Argument(help=f"One of: {', '.join(_KINDS)}.")],
    name: Annotated[str, typer.Argument(help="What users will call it, such as my-method.")],
) -> None:
    """Write a working plugin package, with its tests, in the new folder relsim-NAME."""
    if kind not in _KINDS:
        raise InputError(f"'{kind}' is no kind of plugin. {suggest(kind, _KINDS)}")
    if not re.fullmatch(r"[a-z][a-z0-9]{0,30}(-[a-z0-9]{1,30}){0,3}", name):
        raise InputError(f"'{name}' will not do as a name. Use a-z, 0-9 and hyphens: my-method.")
    registry, folder = Registry.installed(), Path(f"relsim-{name}")
    if name in registry.of_kind(kind) or name == "all" or folder.name in registry.versions:
        raise InputError(f"an installed {kind} or package is named '{name}'. Choose another name.")
    words = {
        "kind": kind,
        "name": name,
        "module": folder.name.replace("-", "_"),
        "title": name.title().replace("-", "") + kind.title(),
        "version": metadata.version(CORE),
        "use": f"--set model.name={name}" if kind == "model" else f"--{kind} {name}",
    }
    template = (
        resources.files("relsim_framework._commands.templates").joinpath(f"{kind}.py").read_text()
    )
    files = {
        "pyproject.toml": _PROJECT.format(**words),
        "README.md": _README.format(**words),
        f"{words['module']}/__init__.py": re.sub(
            "[Ee]xample", lambda found: name if found[0].islower() else words["title"], template
        ),
        f"tests/test_{name.replace('-', '_')}.py": _TEST.format(**words),
    }
    try:
        folder.mkdir()
        for path, text in files.items():
            (folder / path).parent.mkdir(exist_ok=True)
            (folder / path).write_text(text, encoding="utf-8")
    except OSError as error:
        raise InputError(f"{folder}: cannot be made ({error.strerror}).") from None
    print(f"Wrote {folder}. Its README says how to install, test and run it.")


@hookimpl
def relsim_commands() -> dict[str, Callable[..., None]]:
    """Register `new-plugin`."""
    return {"new-plugin": new_plugin}
