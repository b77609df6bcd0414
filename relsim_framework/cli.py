"""The `relsim` command, and the pieces that plugins' commands share with it."""

import atexit
import codecs
import gc
import inspect
import io
import os
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext, redirect_stdout
from functools import wraps
from pathlib import Path
from typing import Annotated, Any, TypeAlias

import typer

from relsim_framework._commands.catalogue import catalogue, print_catalogue, print_plugin
from relsim_framework._commands.display import print_result, print_table
from relsim_framework._commands.progress import progress_bar
from relsim_framework._common.errors import InputError, RunError, suggest
from relsim_framework._common.files import json_text
from relsim_framework._common.options import option_fields
from relsim_framework._plugins.registry import KINDS, Registry
from relsim_framework._simulation.run import Interrupted, run
from relsim_framework._study.loading import load_study
from relsim_framework._study.study import Study
from relsim_framework._study.tables import parse_setting

__all__ = [
    "JsonFlag",
    "StudyLoader",
    "WorkersOption",
    "json_text",
    "main",
    "parse_setting",
    "print_json",
    "print_table",
    "progress_bar",
    "stdout_on_stderr",
    "study_command",
]

JsonFlag: TypeAlias = Annotated[bool, typer.Option("--json", help="Print one JSON object.")]
WorkersOption: TypeAlias = Annotated[int | None, typer.Option(help="Processes to run on.")]
StudyLoader: TypeAlias = Callable[..., Study]
"""Loads the study on the command line. Arguments of `load_study` override or add to it."""
_NO_MEMORY = (
    "there is not enough memory for this study. Use fewer workers, a shorter horizon or fewer "
    "breakdowns (output.by), or a larger machine."
)


def _loader(
    source: Annotated[
        str, typer.Argument(help="A built-in case, a study file, or a system's path.")
    ],
    evaluator: Annotated[
        str | None,
        typer.Option(help="How load curtailment is computed in each system state, such as dc-opf."),
    ] = None,
    sampler: Annotated[
        str | None,
        typer.Option(
            help="How states are sampled, such as sequential, or snapshot (non-sequential)."
        ),
    ] = None,
    strategy: Annotated[
        str | None,
        typer.Option(
            help="How the indices are estimated: crude Monte Carlo, variance reduction or "
            "analytically. auto chooses for you."
        ),
    ] = None,
    settings: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="SECTION.KEY=VALUE", help="Set a study key; repeatable."),
    ] = None,
    cov: Annotated[
        float | None,
        typer.Option(help="Stop at this coefficient of variation (standard error / estimate)."),
    ] = None,
    seed: Annotated[int | None, typer.Option(help="By default a random one.")] = None,
) -> StudyLoader:
    given = {"evaluator": evaluator, "sampler": sampler, "strategy": strategy, "cov": cov}

    def load(**choices: Any) -> Study:
        merged = dict(map(parse_setting, settings or ())) | choices.pop("settings", {})
        chosen: Any = given | {"seed": seed, "settings": merged} | choices
        return load_study(chosen.pop("source", source), **chosen)

    return load


def study_command(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the arguments that choose a study; its first parameter is a `StudyLoader`.

    An argument that the command declares itself, such as `strategy`, is left to it.
    """
    own = list(inspect.signature(command, eval_str=True).parameters.values())[1:]
    shared = dict(inspect.signature(_loader).parameters)
    for parameter in own:
        shared.pop(parameter.name, None)

    @wraps(command)
    def wrapper(**arguments: Any) -> None:
        command(_loader(**{name: arguments.pop(name) for name in shared}), **arguments)

    parameters = [each.replace(kind=each.KEYWORD_ONLY) for each in (*shared.values(), *own)]
    wrapper.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    wrapper.__annotations__ = {each.name: each.annotation for each in parameters}
    return wrapper


def print_json(data: object) -> None:
    """Print `data` as strict JSON, in which a number that is not finite is null."""
    print(json_text(data))


@study_command
def _run(
    load: StudyLoader,
    workers: WorkersOption = None,
    executor: Annotated[str | None, typer.Option(help="Where batches run.")] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this cluster.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Keep the result and a checkpoint here.")
    ] = None,
    resume: Annotated[bool, typer.Option("--resume", help="Go on with the run in DIR.")] = False,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace the run in DIR.")] = False,
    as_json: JsonFlag = False,
) -> None:
    """Estimate a system's reliability indices."""
    status = 0
    try:
        with stdout_on_stderr(), progress_bar(study := load()) as show:
            result = run(
                study,
                workers=workers,
                executor=_cluster(study, executor, scheduler) if scheduler else executor,
                out=out,
                resume=resume,
                overwrite=overwrite,
                progress=show,
            )
    except Interrupted as interrupt:
        result, status = interrupt.result, 130
    except KeyboardInterrupt:
        print("Interrupted, with no estimate to show.", file=sys.stderr)
        raise typer.Exit(130) from None
    if as_json:
        print_json(result.to_dict())
    else:
        print_result(result)
    if status and out:
        print(f"Saved in {out}. Add --resume to go on.", file=sys.stderr)
    raise typer.Exit(status)


def _cluster(study: Study, executor: str | None, scheduler: str) -> dict[str, str]:
    installed = study.registry.of_kind("executor")
    fitting = (name for name in installed if "scheduler" in option_fields(installed[name]))
    if not (name := executor or next(fitting, None)):
        raise InputError("--scheduler needs an executor for clusters. Install plugins/dask.")
    return {"name": name, "scheduler": scheduler}


@contextmanager
def stdout_on_stderr() -> Iterator[None]:
    """Keep what plugins, solvers and workers print out of the result."""
    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        os.dup2(saved, 1)
        os.close(saved)


def _plugins(
    name: Annotated[str | None, typer.Argument(help="Explain this plugin's options.")] = None,
    as_json: JsonFlag = False,
) -> None:
    """List what is installed, its options, and what combines with what."""
    described = catalogue(Registry.installed())
    plugins = {n: each for plural, _ in KINDS.values() for n, each in described[plural].items()}
    if name is not None and name not in plugins:
        raise InputError(f"no plugin named '{name}' is installed. {suggest(name, plugins)}")
    if as_json:
        print_json(plugins[name] if name else described)
    elif name:
        print_plugin(name, plugins[name])
    else:
        print_catalogue(described)


def _application(registry: Registry) -> typer.Typer:
    app = typer.Typer(
        help="Assess a power system's adequacy: how often, and by how much, load is not served.",
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )
    own = {"run": _run, "plugins": _plugins}
    for name, command in own.items():
        app.command(name)(command)
    for name, command in registry.of_kind("command").items():
        try:
            if name in own:
                raise InputError("the core has that name")
            trial = typer.Typer()
            trial.command(name)(command)
            typer.main.get_command(trial)
            app.command(name)(command)
        except Exception as error:
            registry.problems.append(f"The command '{name}' is ignored: {error}.")
    return app


def _spelt_out(error: Any) -> tuple[str, int]:
    return "+-" if error.object[error.start] == "±" else "?", error.start + 1


@contextmanager
def _starting() -> Iterator[None]:
    """Spare a process of our own the garbage collector's walks over modules, and its last one."""
    atexit.register(gc.freeze)
    gc.disable()
    yield
    gc.freeze()
    gc.enable()


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the command line. Exit with 2 on bad input, 1 on a failed run and 130 on an interrupt."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        codecs.register_error("relsim", _spelt_out)  # a plain terminal must not cost a result
        sys.stdout.reconfigure(errors="relsim")
    with _starting() if arguments is None else nullcontext():
        app = _application(registry := Registry.installed())
    for problem in registry.problems:
        print(f"Warning: {problem}", file=sys.stderr)
    try:
        app(arguments, prog_name="relsim")
    except MemoryError:
        print(f"Error: {_NO_MEMORY}", file=sys.stderr)
        sys.exit(1)
    except (InputError, RunError) as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
