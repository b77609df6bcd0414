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
from relsim_framework._study.conditions import applied
from relsim_framework._study.sources import read_system
from relsim_framework._study.study import Output, Stop, Study, plain, unconditioned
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
        folder = file.parent if file else Path()
        system, conditions, table = read_system(tables.get("system", {}), folder, registry)
        return _assemble(tables, applied(conditions, system), table, registry)


def load_system(source: Origin, **settings: Any) -> System:
    """Return the system that a study would simulate, with the study's models as its own.

    `source` is as for `load_study`, but no method need be installed. Keywords are keys of [system],
    such as `load_scale=1.1`; others go by their dotted keys, alone or in a mapping `settings`.
    """
    registry = settings.pop("registry", None) or Registry.installed()
    dotted = dict(settings.pop("settings", {}))
    dotted |= {key if "." in key else f"system.{key}": value for key, value in settings.items()}
    tables, file = _tables_of(source, registry)
    with located(file) if file else nullcontext():
        _choose(tables, {"settings": dotted})
        folder = file.parent if file else Path()
        system, conditions, _ = read_system(tables.get("system", {}), folder, registry)
        defaults = dict(unconditioned(system).defaults)
        # A system's own default of peak load stays a default, so that its series are kept.
        if system.defaults.get("system", {}).get("load") == conditions.load:
            defaults["system"] = {"load": conditions.load}
            conditions = evolve(conditions, load="profile")
        system = applied(conditions, system)
        own = plain([_build("model", table, {}, registry) for table in tables["model"]], registry)
        return evolve(system, models=(*system.models, *own), defaults=defaults)


def _tables_of(source: Origin, registry: Registry) -> tuple[dict[str, Any], Path | None]:
    if isinstance(source, System):
        return {"system": {"data": source}}, None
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
    with located("[stop]"):
        stop = from_table(Stop, defaults.get("stop", {}) | tables.get("stop", {}))
    with located("[output]"):
        output, recorders = _output(defaults.get("output", {}) | tables.get("output", {}), registry)
    if not (stop.cov or stop.max_samples or stop.max_seconds):
        raise InputError("[stop]: with cov = 0 the run would never end. Set stop.max_samples.")
    needy = [*recorders.values(), *models, strategy]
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
        loaded=system,
        recorders=recorders,
    )


def _output(table: dict[str, Any], registry: Registry) -> tuple[Output, dict[str, Any]]:
    """Return the core's own options, and the recorders that the other keys ask for."""
    kinds, own, recorders = registry.of_kind("recorder"), option_fields(Output), {}
    for key in [key for key in table if key not in own]:
        if key not in kinds:
            raise InputError(f"unknown option '{key}'. {suggest(key, [*own, *kinds])}")
        value, first = table.pop(key), next(iter(option_fields(kinds[key])), key)
        with located(key):
            options = value if isinstance(value, Mapping) else {first: value}
            recorders[key] = from_table(kinds[key], options)
    return from_table(Output, table), recorders


def _build(kind: str, table: Any, defaults: Mapping[str, Any], registry: Registry) -> Any:
    if not isinstance(table, Mapping):
        base = KINDS[kind][1] or object
        if not isinstance(table, base):
            raise InputError(f"the {kind} must be a name, a table or a {base.__name__} instance.")
        inner = _inner(kind, getattr(table, "inner", None), registry)
        return evolve(cast("Any", table), **inner) if inner else table
    usual = defaults.get("name", _DEFAULTS[kind])
    name = str(table.get("name", usual))
    plugin = registry.get(kind, name)
    fields = option_fields(plugin)
    inherited = fields if name.lower() == usual else option_fields(KINDS[kind][1] or object)
    options = {key: value for key, value in defaults.items() if key in inherited} | dict(table)
    options.pop("name", None)
    if "inner" in fields:
        options |= _inner(kind, options.get("inner", fields["inner"].default), registry)
    with located(f"{kind} '{name}'"):
        return from_table(plugin, options)


def _inner(kind: str, inner: Any, registry: Registry) -> dict[str, Any]:
    """Return the option `inner` as a built plugin, if it is still a name or a table."""
    if not isinstance(inner, str | Mapping):
        return {}
    return {"inner": _build(kind, as_table(inner, kind), {}, registry)}


def _refusals(
    evaluator: Any, sampler: Any, others: Sequence[Any], stop: Stop, registry: Registry
) -> list[str]:
    lacking = [(f"'{registry.name_of(p)}'", need) for p, need in unmet(evaluator, sampler, *others)]
    of_paths = stop.basis not in ("LOLE", "EENS")
    if of_paths and Chronological not in sampler.provides:
        lacking.append((f"stop.index = {stop.index}", Chronological))
    pair = f"Evaluator '{registry.name_of(evaluator)}' with sampler '{registry.name_of(sampler)}'"
    return [f"{pair} will not do: {refusal(registry, who, need)}" for who, need in lacking]
