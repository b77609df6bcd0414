"""The command `compare`: one study under several strategies."""

import tomllib
from collections.abc import Sequence
from typing import Annotated, Any

import typer
from attrs import asdict, evolve

from relsim_framework import (
    Estimate,
    InputError,
    OutOfTime,
    Problem,
    Registry,
    Result,
    Study,
    run,
    time_limit,
)
from relsim_framework.cli import (
    JsonFlag,
    StudyLoader,
    WorkersOption,
    print_json,
    print_table,
    progress_bar,
    study_command,
)
from relsim_montecarlo._crude import Crude

_ENOUGH_HITS = 100
_LEAST_SECONDS = 0.01
_MARKS = {"measured": "", "predicted": "about ", "lower bound": "over "}
_NOTES = {
    "predicted": "its variance is predicted from a weighted run",
    "lower bound": "its variance is bounded below from the chance of a loss",
    None: "no gain can be given",
}


@study_command
def compare(
    load: StudyLoader,
    strategy: Annotated[
        list[str] | None,
        typer.Option(help="A name or an inline TOML table; repeatable. By default, all."),
    ] = None,
    seconds: Annotated[
        float, typer.Option(min=0.01, help="The limit on each run, if the study sets none.")
    ] = 20.0,
    workers: WorkersOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Run one study under several strategies: estimates, cost and gain over crude sampling."""
    studies, refused = _studies(load, strategy or ())
    first = next(iter(studies.values()))
    stop, total = first.stop, first.stop.max_seconds
    if not (stop.max_samples or total):
        stop = evolve(stop, max_seconds=seconds)
    others = {n: study for n, study in studies.items() if not isinstance(study.strategy, Crude)}

    def measured(study: Study, runs_left: int) -> Result:
        run(evolve(study, strategy=Crude(), stop=evolve(stop, max_samples=2)))  # loads its code
        share = max(Problem(study).seconds_left / runs_left, _LEAST_SECONDS)
        own = evolve(stop, max_seconds=share) if total else stop
        with progress_bar(study := evolve(study, stop=own, seed=first.seed)) as show:
            return run(study, workers=workers, progress=show)

    results: dict[str, Result] = {}
    with time_limit(total):  # the runs share it, and what one leaves goes to the rest
        for done, (name, study) in enumerate(others.items()):
            try:
                results[name] = measured(study, len(others) + 1 - done)
            except (InputError, OutOfTime) as error:
                refused[name] = str(error)
        sampled = (
            studies[n] for n, r in results.items() if r.samples and studies[n].sampler.independent
        )
        results = {"crude": measured(evolve(next(sampled, first), strategy=Crude()), 1), **results}
    report = _report(results, stop.index) | {"refused": refused}
    if as_json:
        print_json(report)
    else:
        _print(report)


def _studies(load: StudyLoader, given: Sequence[str]) -> tuple[dict[str, Study], dict[str, str]]:
    """Load the study with each strategy. Return those that fit, and why the others do not."""
    registry, studies, refused = Registry.installed(), {}, {}
    names = [n.strip() for text in given for n in ([text] if "{" in text else text.split(","))]
    for name in dict.fromkeys([*(names or registry.of_kind("strategy")), "crude"]):
        choice = _table(name) if "{" in name else name
        registry.get("strategy", str(choice.get("name")) if isinstance(choice, dict) else name)
        try:
            studies[name] = load(strategy=choice, registry=registry)
        except InputError as error:
            refused[name] = str(error)
    if not studies:
        raise InputError(next(iter(refused.values())))
    refused.pop("crude", None)  # it runs in any case, without the others' options
    return studies, refused


def _table(text: str) -> Any:
    try:
        table = tomllib.loads(f"table = {text}")["table"]
    except (tomllib.TOMLDecodeError, RecursionError):
        table = None
    if not isinstance(table, dict) or "name" not in table:
        raise InputError(
            f"""--strategy {text:.80}: write it as '{{name = "gp-vm", pilot = 3000}}'."""
        )
    return table


def _report(results: dict[str, Result], index: str) -> dict[str, Any]:
    crude, runs = results["crude"], []
    variance, source = _crude_variance(crude, list(results.values()), index)
    for name, result in results.items():
        estimate = result.indices.get(index)
        ratio = None
        if estimate and estimate.std_error and variance and result is not crude:
            ratio = variance / crude.samples / estimate.std_error**2
        runs.append(
            {
                "strategy": name,
                "sampler": result.study["sampler"]["name"] if result.samples else None,
                "indices": {key: asdict(each) for key, each in result.indices.items()},
                **{
                    k: getattr(result, k)
                    for k in ("samples", "evaluations", "seconds", "converged")
                },
                "gain": ratio and ratio * crude.seconds / result.seconds,
                "gain_in_evaluations": ratio and ratio * crude.evaluations / result.evaluations,
                "warnings": result.warnings,
            }
        )
    runs[0] |= {"gain": 1.0, "gain_in_evaluations": 1.0}
    return {"format": 1, "index": index, "seed": crude.seed, "crude_variance": source, "runs": runs}


def _crude_variance(crude: Result, results: list[Result], index: str) -> tuple[float, str | None]:
    """Return the variance of one crude sample, and where it comes from."""
    if crude.diagnostics["hits"] >= _ENOUGH_HITS and index in crude.indices:
        return crude[index].std_error ** 2 * crude.samples, "measured"
    if index == "LOLD":  # a ratio, which neither argument below covers
        return 0.0, None
    others = [r for r in results if r is not crude and index in r.indices and r[index].value]
    others.sort(key=lambda result: result[index].cov)
    for result in others:
        samples = result.diagnostics.get("crude_samples")
        if samples and result.study["sampler"] == crude.study["sampler"]:
            return result[index].std_error ** 2 * samples, "predicted"
    # What is zero but with chance p has a relative variance of at least 1/p - 1.
    chance = "PPC" if "PPC" in crude.indices else "LOLP"
    for result in others:
        if chance in result.indices and result[chance].value:
            return result[index].value ** 2 * max(1 / result[chance].value - 1, 0), "lower bound"
    return 0.0, None


def _print(report: dict[str, Any]) -> None:
    index, source = report["index"], report["crude_variance"]
    rows: list[list[str]] = []
    for each in report["runs"]:
        found, gain = each["indices"].get(index), each["gain"]
        value, error = Estimate(**found).digits() if found else ("", "")
        mark = _MARKS.get(source, "") if rows else ""
        rows.append(
            [
                each["strategy"],
                each["sampler"] or "",
                value,
                error if each["sampler"] else "",
                f"{each['evaluations']:,}",
                f"{each['seconds']:.2f}",
                f"{mark}{float(f'{gain:.2g}'):,g}" if gain else "",
            ]
        )
    print_table(["Strategy", "Sampler", index, "Std error", "Evaluations", "Seconds", "Gain"], rows)
    print(f"Gain is crude's seconds times variance over the strategy's. Seed {report['seed']}.")
    if source != "measured":
        print(f"Crude sampling saw too few losses, so {_NOTES[source]}.")
    for each in report["runs"]:
        for warning in each["warnings"]:
            print(f"Warning, {each['strategy']}: {warning}")
    for name, reason in report["refused"].items():
        print(f"Not run, {name}: {reason}")
