"""From what a user names and sets to a checked study."""

import secrets
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias, TypedDict, Unpack, cast

from attrs import evolve, frozen

from relsim_framework._common.errors import InputError, located, suggest
from relsim_framework._common.options import from_table, option, option_fields
from relsim_framework._plugins.bases import (
    EvaluatorPlugin,
    ModelPlugin,
    SamplerPlugin,
    StrategyPlugin,
)
from relsim_framework._plugins.compatibility import refusal, unmet
from relsim_framework._plugins.protocols import Chronological
from relsim_framework._plugins.registry import KINDS, Registry
from relsim_framework._study.sources import load_system
from relsim_framework._study.study import Output, Stop, Study
from relsim_framework._study.tables import apply_setting, as_table, read_tables, tidied
from relsim_framework._system.system import System

_DEFAULTS = {
    "model": "two-state",
    "evaluator": "dc-opf",
    "sampler": "sequential",
    "strategy": "crude",
}
Origin: TypeAlias = str | PathLike[str] | System | Mapping[str, Any]


class Choices(TypedDict, total=False):
    """What may be chosen on top of a source. A plugin is a name, a table or an instance."""

    evaluator: str | Mapping[str, Any] | EvaluatorPlugin | None
    sampler: str | Mapping[str, Any] | SamplerPlugin | None
    strategy: str | Mapping[str, Any] | StrategyPlugin | None
    models: Sequence[Mapping[str, Any] | ModelPlugin]
    settings: Mapping[str, Any]
    """By dotted key, as with `--set`: `{"system.load": "peak"}`."""
    cov: float | None
    seed: int | None
    registry: Registry


@frozen
class _Seed:
    seed: int = option(ge=0)


def load_study(source: Origin, **choices: Unpack[Choices]) -> Study:
    """Make a study from a case's name, a study file, a system's path, a `System`, or tables."""
    for key in choices.keys() - Choices.__annotations__:
        raise TypeError(f"unknown argument '{key}'. {suggest(key, Choices.__annotations__)}")
    registry = choices.get("registry") or Registry.installed()
    tables, file = _tables_of(source, registry)
    with located(file) if file else nullcontext():
        _choose(tables, dict(choices))
        folder, given = (
            file.parent if file else Path(),
            source if isinstance(source, System) else None,
        )
        system, system_table = load_system(tables.get("system", {}), folder, registry, given)
        return _assemble(tables, system, system_table, registry)


def _tables_of(source: Origin, registry: Registry) -> tuple[dict[str, Any], Path | None]:
    if isinstance(source, System):
        return {}, None
    if isinstance(source, Mapping):
        return tidied(source), None
    cases, path = registry.of_kind("case"), Path(source)
    if isinstance(source, str) and source.lower() in cases:
        return {"system": {"case": source.lower()}}, None
    if path.suffix.lower() == ".toml":
        return read_tables(path), path
    if path.suffix or len(path.parts) > 1 or path.exists():
        return {"system": {"path": path}}, None
    remedy = suggest(str(source), cases) if cases else "Install plugins/cases for built-in cases."
    raise InputError(f"'{source}' is neither a built-in case nor a file or folder. {remedy}")


def _choose(tables: dict[str, Any], choices: dict[str, Any]) -> None:
    for kind in "evaluator", "sampler", "strategy":
        choice, before = choices.get(kind), tables.get(kind, {})
        if isinstance(choice, str) and isinstance(before, dict):
            # Another plugin's own options do not carry over; those that all of its kind share do.
            same = str(before.get("name", choice)).lower() == choice.lower()
            shared = option_fields(KINDS[kind][1] or object)
            tables[kind] = {k: v for k, v in before.items() if same or k in shared} | {
                "name": choice
            }
        elif choice is not None:
            tables[kind] = as_table(choice, kind)
    added = [as_table(model, "model") for model in choices.get("models", ())]
    tables["model"] = tables.get("model", []) + added
    shortcuts = {"stop.cov": choices.get("cov"), "seed": choices.get("seed")}
    for key, value in choices.get("settings", {}).items():
        apply_setting(tables, key, value)
    for key, value in shortcuts.items():
        if value is not None:
            apply_setting(tables, key, value)


def _assemble(
    tables: dict[str, Any], system: System, system_table: dict[str, Any], registry: Registry
) -> Study:
    defaults = tidied(system.defaults)

    def build(kind: str, table: Any) -> Any:
        return _build(kind, table, defaults.get(kind, {}), registry)

    evaluator, strategy = (build(kind, tables.get(kind, {})) for kind in ("evaluator", "strategy"))
    own = [_build("model", table, {}, registry) for table in tables["model"]]
    usual: list[dict[str, Any]] = (
        [{}] if any(c.repair_rate_per_h for c in system.components) else []
    )
    usual += [{"name": "storage"}] if system.storages else []
    models = (*(_build("model", t, {}, registry) for t in (*usual, *system.models)), *own)
    stop, output = (
        _section(name, kind, defaults.get(name, {}) | tables.get(name, {}))
        for name, kind in (("stop", Stop), ("output", Output))
    )
    if not (stop.cov or stop.max_samples or stop.max_seconds):
        raise InputError("[stop]: with cov = 0 the run would never end. Set stop.max_samples.")
    needy = [*models, strategy]
    while isinstance(inner := getattr(needy[-1], "inner", None), StrategyPlugin):
        needy.append(inner)

    table = tables.get("sampler", {})
    if isinstance(table, dict) and "name" not in table:
        first = defaults.get("sampler", {}).get("name", _DEFAULTS["sampler"])
        prefers = [each for plugin in needy for each in getattr(plugin, "prefers", ())]
        samplers = []
        for name in dict.fromkeys([first, *registry.of_kind("sampler")]):
            try:
                samplers.append(build("sampler", table | {"name": name}))
            except InputError:
                continue
        sampler = min(
            samplers or [build("sampler", table)],
            key=lambda each: (
                len(_refusals(evaluator, each, needy, stop, registry)),
                sum(wish not in each.provides for wish in prefers),
            ),
        )
    else:
        sampler = build("sampler", table)
    if refusals := _refusals(evaluator, sampler, needy, stop, registry):
        raise InputError(refusals[0])
    drawn: Any = None if "seed" in tables else secrets.randbits(32)
    return Study(
        system=system,
        models=models,
        evaluator=evaluator,
        sampler=sampler,
        strategy=strategy,
        stop=stop,
        output=output,
        seed=_Seed(tables.get("seed", drawn)).seed,
        drawn_seed=drawn,
        registry=registry,
        source={"system": system_table, "model": own},
    )


def _section(name: str, kind: type, table: Mapping[str, Any]) -> Any:
    with located(f"[{name}]"):
        return from_table(kind, table)


def _build(kind: str, table: Any, defaults: Mapping[str, Any], registry: Registry) -> Any:
    if not isinstance(table, Mapping):
        base = KINDS[kind][1] or object
        if not isinstance(table, base):
            raise InputError(f"the {kind} must be a name, a table or a {base.__name__} instance.")
        if isinstance(name := getattr(table, "inner", None), str):
            return evolve(cast("Any", table), inner=_build(kind, {"name": name}, {}, registry))
        return table
    usual = defaults.get("name", _DEFAULTS[kind])
    name = str(table.get("name", usual))
    plugin = registry.get(kind, name)
    fields = option_fields(plugin)
    inherited = fields if name.lower() == usual else option_fields(KINDS[kind][1] or object)
    options = {key: value for key, value in defaults.items() if key in inherited} | dict(table)
    options.pop("name", None)
    if "inner" in fields and isinstance(
        inner := options.get("inner", fields["inner"].default), str | Mapping
    ):
        options["inner"] = _build(kind, as_table(inner, kind), {}, registry)
    with located(f"{kind} '{name}'"):
        return from_table(plugin, options)


def _refusals(
    evaluator: Any, sampler: Any, others: Sequence[Any], stop: Stop, registry: Registry
) -> list[str]:
    lacking = [(f"'{registry.name_of(p)}'", need) for p, need in unmet(evaluator, sampler, *others)]
    of_paths = stop.basis not in ("LOLE", "EENS")
    if of_paths and Chronological not in sampler.provides:
        lacking.append((f"stop.index = {stop.index}", Chronological))
    pair = f"Evaluator '{registry.name_of(evaluator)}' with sampler '{registry.name_of(sampler)}'"
    return [f"{pair} will not do: {refusal(registry, who, need)}" for who, need in lacking]
