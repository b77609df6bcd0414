"""What combines with what, judged from declared capabilities before anything is built."""

from collections.abc import Iterator
from typing import Any

from relsim_framework._common.errors import listing
from relsim_framework._common.options import option_fields
from relsim_framework._plugins.registry import Registry


def unmet(evaluator: Any, sampler: Any, *others: Any) -> Iterator[tuple[Any, type]]:
    """Yield each plugin with each capability that it needs and is not provided."""
    for plugin in evaluator, sampler, *others:
        for need in plugin.needs:
            if need not in (*evaluator.provides, *sampler.provides):
                yield plugin, need


def refusal(registry: Registry, who: str, need: type) -> str:
    """Say what `who` is missing, and which installed plugins would provide it."""
    what = (need.__doc__ or need.__name__).splitlines()[0].rstrip(".")
    fits = [f"--{e.kind} {e.name}" for e in registry if need in getattr(e.plugin, "provides", ())]
    remedy = f"These would fit: {listing(fits)}." if fits else "No installed plugin provides one."
    return f"{who} needs {what[0].lower()}{what[1:]} ({need.__name__}). {remedy}"


def _with_inner(strategy: type, registry: Registry) -> list[type]:
    """Return a strategy, and the one that it wraps by default."""
    inner = getattr(option_fields(strategy).get("inner"), "default", None)
    wrapped = registry.of_kind("strategy").get(inner) if isinstance(inner, str) else None
    return [strategy, wrapped] if wrapped else [strategy]


def combinations(registry: Registry) -> list[dict[str, Any]]:
    """List, for each strategy and sampler, the evaluators that they work with."""
    return [
        {
            "strategy": strategy_name,
            "sampler": sampler_name,
            "evaluators": [
                name
                for name, evaluator in registry.of_kind("evaluator").items()
                if not any(unmet(evaluator, sampler, *_with_inner(strategy, registry)))
            ],
        }
        for strategy_name, strategy in registry.of_kind("strategy").items()
        for sampler_name, sampler in registry.of_kind("sampler").items()
    ]
