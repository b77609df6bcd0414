"""What may import what, and the public names that are promised to stay."""

import ast
import re
import sys
import tomllib
from importlib import import_module, metadata

import pytest

from tests.support import ROOT

PACKAGES = [ROOT / "relsim_framework", *sorted(ROOT.glob("plugins/*/relsim_*"))]
DISTRIBUTIONS = metadata.packages_distributions()


def normal(name):
    return re.sub(r"[-_.]+", "-", name).lower()


def declared(package):
    """Return the distributions that a package may import: its own, the core's, and its extras."""
    projects = [
        tomllib.loads((f / "pyproject.toml").read_text())["project"] for f in (package.parent, ROOT)
    ]
    extras = projects[0].get("optional-dependencies", {}).values()
    lists = [*(project["dependencies"] for project in projects), *extras]
    return {normal(re.match(r"[\w.-]+", each)[0]) for listed in lists for each in listed}


def imports(package):
    """Yield each file with a module that it imports, and the names that it takes from it."""
    for file in package.rglob("*.py"):
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom):
                yield file, node.module, [alias.name for alias in node.names]
            elif isinstance(node, ast.Import):
                yield from ((file, alias.name, []) for alias in node.names)


@pytest.mark.parametrize("package", PACKAGES, ids=lambda package: package.name)
def test_a_package_imports_only_public_names_of_what_it_declares(package):
    allowed = declared(package)
    for file, module, names in imports(package):
        top = module.partition(".")[0]
        if top == package.name or top in sys.stdlib_module_names:
            continue
        owners = {normal(each) for each in (top, *DISTRIBUTIONS.get(top, ()))}
        assert owners & allowed, f"{file} imports {module}, which its package does not declare"
        if top.startswith("relsim_"):
            assert "._" not in module, f"{file} imports the private module {module}"
            private = set(names) - set(import_module(module).__all__)
            assert not private, f"{file} imports {private}, which {module} does not export"


def test_the_core_depends_on_no_plugin():
    assert not [each for each in declared(PACKAGES[0]) if each.startswith("relsim")]


def test_all_installs_every_plugin():
    plugins = {normal(package.name) for package in PACKAGES}
    assert plugins <= declared(ROOT / "plugins" / "all" / "nothing")
