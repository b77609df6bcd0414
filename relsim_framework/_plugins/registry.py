"""Finds the installed plugins. One that is broken is noted and leaves the others working."""

import sys
from collections.abc import Iterator, Mapping
from functools import lru_cache
from importlib import metadata
from pathlib import Path
from typing import Any

import pluggy
from attrs import field, frozen

from relsim_framework._common.errors import InputError, suggest
from relsim_framework._plugins import bases, hooks

KINDS: dict[str, tuple[str, type | None]] = {
    "model": ("models", bases.ModelPlugin),
    "evaluator": ("evaluators", bases.EvaluatorPlugin),
    "sampler": ("samplers", bases.SamplerPlugin),
    "strategy": ("strategies", bases.StrategyPlugin),
    "case": ("cases", bases.CasePlugin),
    "reader": ("readers", bases.ReaderPlugin),
    "recorder": ("recorders", bases.RecorderPlugin),
    "executor": ("executors", bases.ExecutorPlugin),
    "command": ("commands", None),
}
CORE = "relsim-framework"


@frozen
class Entry:
    """One registered name."""

    kind: str
    name: str
    plugin: Any
    package: str


@frozen(eq=False)
class Registry:
    """What is registered, by kind and name."""

    versions: dict[str, str] = field(factory=dict)
    """Each package's version."""
    problems: list[str] = field(factory=list)
    """What could not be registered, and why."""
    _entries: dict[tuple[str, str], Entry] = field(factory=dict)

    @classmethod
    def installed(cls) -> "Registry":
        """Load every package in the entry-point group `relsim`."""
        registry = cls()
        for point, package, release in _entry_points(tuple(map(_stamp, sys.path))):
            try:
                registry.add(point.load(), package, release)
            except (Exception, SystemExit) as error:
                registry.problems.append(
                    f"The plugin package {package} failed to load ({type(error).__name__}: "
                    f"{error}). Reinstall or uninstall it."
                )
        return registry

    def add(self, module: object, package: str, version: str = "") -> None:
        """Register everything that the hooks of `module` return."""
        manager = pluggy.PluginManager("relsim")
        manager.add_hookspecs(hooks)
        manager.register(module, package)
        manager.check_pending()
        entries = [
            Entry(kind, name.lower(), plugin, package)
            for kind, (plural, _) in KINDS.items()
            for plugins in getattr(manager.hook, f"relsim_{plural}")()
            for name, plugin in plugins.items()
        ]
        self.versions[package] = version
        for entry in entries:
            if fault := self._fault(entry):
                self.problems.append(f"The {entry.kind} '{entry.name}' of {package} {fault}")
            else:
                self._entries[entry.kind, entry.name] = entry

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self).installed, ()  # a worker has its own

    def __iter__(self) -> Iterator[Entry]:
        return iter(self._entries.values())

    def of_kind(self, kind: str) -> Mapping[str, Any]:
        """Return the plugins of one kind, by name."""
        return {entry.name: entry.plugin for entry in self if entry.kind == kind}

    def get(self, kind: str, name: str) -> Any:
        """Return the plugin of that kind and name, or explain how to get it."""
        if entry := self._entries.get((kind, name.strip().lower())):
            return entry.plugin
        other = [f"'{name}' is a {each.kind}." for each in self if each.name == name]
        raise InputError(
            " ".join(
                [
                    f"no {kind} named '{name}' is installed.",
                    *other,
                    suggest(name, self.of_kind(kind)),
                    "If it belongs to a plugin, install that package: from a relsim checkout, "
                    "`pip install . plugins/NAME`.",
                    *self.problems,
                ]
            )
        )

    def name_of(self, plugin: object) -> str:
        """Return the name under which an instance's class is registered, or else its own."""
        names = (entry.name for entry in self if entry.plugin is type(plugin))
        return next(names, type(plugin).__qualname__)

    def _fault(self, entry: Entry) -> str | None:
        base = KINDS[entry.kind][1]
        if first := self._entries.get((entry.kind, entry.name)):
            return f"is ignored, because {first.package} has that name. Rename or uninstall it."
        if base and not (isinstance(entry.plugin, type) and issubclass(entry.plugin, base)):
            return f"is ignored, because it is not a subclass of {base.__name__}."
        return None


def _stamp(folder: str) -> tuple[str, int]:
    """Return what changes when a package is installed into `folder`, or removed."""
    try:
        return folder, Path(folder).stat().st_mtime_ns
    except OSError:
        return folder, 0


@lru_cache(maxsize=1)
def _entry_points(_stamps: object) -> list[tuple[metadata.EntryPoint, str, str]]:
    """Return each entry point, package and version. Finding them takes as long as a short run."""
    version = metadata.version(CORE)
    found = [
        (point, *((point.dist.name, point.dist.version) if point.dist else (point.name, "")))
        for point in metadata.entry_points(group="relsim")
    ]
    # The core and the packages released with it come first, so that none can take their names.
    return sorted(found, key=lambda each: (each[1] != CORE, each[2] != version, each[1]))
