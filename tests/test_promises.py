"""Nothing that a release made public goes away. `python -m tests.test_promises` adds to it."""

import inspect
from importlib import import_module

import typer

from relsim_framework import Registry, cli
from relsim_framework._commands.catalogue import catalogue, options_of
from relsim_framework._plugins.registry import KINDS
from relsim_framework._study.conditions import Source
from relsim_framework._study.study import Output, Stop
from tests.support import ROOT
from tests.test_architecture import PACKAGES

LISTED = ROOT / "tests" / "public_names.txt"


def is_private(base):
    package = base.__module__.partition(".")[0]
    ours = package.startswith("relsim") and "._" in base.__module__
    return ours and base.__name__ not in import_module(package).__all__


def parts(thing):
    """Return a function's parameters, or the public attributes that our classes give a class."""
    if inspect.isfunction(thing):
        return list(inspect.signature(thing).parameters)
    if inspect.isclass(thing) and thing.__module__.startswith("relsim"):
        # A public base has a line of its own.
        owners = [thing, *(base for base in thing.__mro__[1:] if is_private(base))]
        names = {n for each in owners for n in (*vars(each), *inspect.get_annotations(each))}
        return sorted(name for name in names if not name.startswith("_"))
    return []


def surface():
    """Return each public thing with its parts: attributes, parameters, options or flags."""
    found, registry = {}, Registry.installed()
    for package in PACKAGES:
        inner = (
            f"{package.name}.{each.stem}"
            for each in package.glob("[a-z]*")
            if each.suffix in ("", ".py")
        )
        for module in map(import_module, [package.name, *inner]):
            found |= {f"{module.__name__}.{n}": parts(getattr(module, n)) for n in module.__all__}
    described = catalogue(registry)
    for kind, (plural, _) in KINDS.items():
        found |= {
            f"{kind} {name}": list(each["options"]) for name, each in described[plural].items()
        }
    for name, section in ("system", Source), ("stop", Stop), ("output", Output):
        found[f"[{name}]"] = list(options_of(section))
    for name, command in typer.main.get_command(cli._application(registry)).commands.items():
        found[f"command {name}"] = [flag for each in command.params for flag in each.opts]
    return found


def promised():
    lines = LISTED.read_text().splitlines()
    return {name: rest.split() for name, _, rest in (line.partition(":") for line in lines)}


def lacking(these, those):
    return [
        f"{n} {part}"
        for n, own in these.items()
        for part in ["", *own]
        if n not in those or part not in ["", *those[n]]
    ]


def test_every_promised_name_is_still_there():
    assert lacking(promised(), surface()) == []


def test_every_public_name_is_promised_on_purpose():
    assert lacking(surface(), promised()) == [], "run: python -m tests.test_promises"


if __name__ == "__main__":
    old, new = promised(), surface()
    merged = {name: dict.fromkeys(old.get(name, []) + new.get(name, [])) for name in old | new}
    LISTED.write_text("".join(" ".join([f"{n}:", *merged[n]]) + "\n" for n in sorted(merged)))
