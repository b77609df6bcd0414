"""Writes docs/reference.md from the registry: `python -m tests.reference_page`."""

import json
from collections import defaultdict

from relsim_framework import Registry
from relsim_framework._commands.catalogue import catalogue, options_of
from relsim_framework._plugins.bases import ModelPlugin, SamplerPlugin
from relsim_framework._study.conditions import Source
from relsim_framework._study.study import Output, Stop
from tests.support import ROOT

PAGE = ROOT / "docs" / "reference.md"
HEAD = """\
# Reference

Every key of a [study file](studies.md), and every plugin of this repository. `relsim plugins`
shows the same for what you have installed. `python -m tests.reference_page` writes this page.
"""
COMBINING = """\
The evaluators that each strategy and sampler work with. Besides, a strategy that judges states one
by one refuses an evaluator that has memory: any with storage, and `ac-pf` with its last-feasible
rule.
"""
SHARED = {"models": ModelPlugin, "samplers": SamplerPlugin}


def table(heads, rows):
    lines = [heads, ["---"] * len(heads), *rows]
    return "".join(f"| {' | '.join(cell.replace('|', '/') for cell in line)} |\n" for line in lines)


def options(described):
    def default(option):
        if option["required"] or option["default"] is None:
            return "needed" * option["required"]
        return f"`{json.dumps(option['default'])}`"

    rows = [
        [f"`{key}`", default(each), each["type"], each["help"]] for key, each in described.items()
    ]
    return [table(["Key", "Default", "Takes", "Meaning"], rows)] if rows else []


def combinations(described):
    works, every = defaultdict(dict), list(described["evaluators"])
    for each in described["combinations"]:
        names = ", ".join(f"`{name}`" for name in each["evaluators"])
        works[each["strategy"]][each["sampler"]] = "all" if each["evaluators"] == every else names
    samplers = list(described["samplers"])
    rows = [[f"`{name}`", *(row[s] or "none" for s in samplers)] for name, row in works.items()]
    return table(["Strategy", *(f"`{name}`" for name in samplers)], rows)


def page():
    described = catalogue(Registry.installed())
    parts = [HEAD, "## What combines with what\n"]
    parts += [COMBINING, combinations(described)]
    for name, kind in ("system", Source), ("stop", Stop), ("output", Output):
        parts += [f"## `[{name}]`\n", *options(options_of(kind))]
    for kind in (
        "models",
        "evaluators",
        "samplers",
        "strategies",
        "cases",
        "readers",
        "recorders",
        "executors",
    ):
        shared = options_of(SHARED[kind]) if kind in SHARED else {}
        parts += [f"## {kind.title()}\n", *["They all take:\n"] * bool(shared), *options(shared)]
        for name, each in described[kind].items():
            own = {key: o for key, o in each["options"].items() if o != shared.get(key)}
            parts += [
                f"### `{name}`\n",
                f"{each['summary']} From `{each['package']}`.\n",
                *options(own),
            ]
    rows = [
        [f"`{name}`", each["summary"], f"`{each['package']}`"]
        for name, each in described["commands"].items()
    ]
    parts += ["## Commands\n", "Besides `run` and `plugins`. Each explains itself with `--help`.\n"]
    return "\n".join([*parts, table(["Command", "What it does", "From"], rows)])


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
