"""What may import what, and the public names that are promised to stay."""

import ast
import re
import sys
import tomllib
from collections import Counter
from graphlib import TopologicalSorter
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


CORE_FOLDERS = [
    "_common",
    "_compiling",
    "_system",
    "_random",
    "_results",
    "_plugins",
    "_study",
    "_simulation",
    "_commands",
]
"""Each imports only from those before it. The public modules come after them all."""
MUTUAL = "relsim_framework._plugins.bases", "relsim_framework._study.problem"
"""The one exception, for annotations: a strategy takes a `Problem`, which holds the strategy."""
MOST_FILES = 15


def module_of(file, package):
    parts = file.relative_to(package.parent).with_suffix("").parts
    return ".".join(parts).removesuffix(".__init__")


def graph(package):
    """Return the modules of its own that each module imports, within functions too."""
    needs = {module_of(file, package): set() for file in package.rglob("*.py")}
    for file, module, names in imports(package):
        targets = {each if (each := f"{module}.{name}") in needs else module for name in names}
        importer = module_of(file, package)
        needs[importer] |= {
            t for t in targets or {module} if t in needs and (importer, t) != MUTUAL
        }
    return needs


@pytest.mark.parametrize("package", PACKAGES, ids=lambda package: package.name)
def test_no_files_import_each_other_in_a_circle(package):
    TopologicalSorter(graph(package)).prepare()  # raises CycleError, which lists the circle


def test_the_folders_of_the_core_keep_their_order():
    def rank(module):
        folder = f"{module}..".split(".")[1]
        private = folder.startswith("_") and folder != "__main__"
        return CORE_FOLDERS.index(folder) if private else len(CORE_FOLDERS)

    for module, needed in graph(PACKAGES[0]).items():
        if ".templates" not in module:  # they are plugins, and import as any plugin does
            later = [each for each in needed if rank(each) > rank(module)]
            assert not later, f"{module} imports {later}, which come after it"


def test_no_folder_holds_too_many_files():
    files = (file for package in PACKAGES for file in package.rglob("*.py"))
    sizes = Counter(file.parent for file in files if file.name != "__init__.py")
    assert {folder: size for folder, size in sizes.items() if size > MOST_FILES} == {}


def test_every_kernel_is_cached_by_the_core():
    files = [file for package in PACKAGES for file in package.rglob("*.py")]
    assert [file for file in files if re.search(r'cache"?[=:] ?True', file.read_text())] == []


def test_the_core_depends_on_no_plugin():
    assert not [each for each in declared(PACKAGES[0]) if each.startswith("relsim")]


def test_all_installs_every_plugin():
    plugins = {normal(package.name) for package in PACKAGES}
    assert plugins <= declared(ROOT / "plugins" / "all" / "nothing")
