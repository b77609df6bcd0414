"""The strategy `auto` and its options."""

import math
from collections.abc import Mapping
from typing import Any

from attrs import frozen
from relsim_montecarlo import Crude

from relsim_auto._candidates import Candidate, Tier, candidate, candidates
from relsim_auto._choice import Choice
from relsim_auto._plan import Chosen, explained, problem_of
from relsim_auto._trial import Trial
from relsim_framework import (
    Answer,
    InputError,
    Plan,
    Problem,
    StrategyPlugin,
    Streams,
    listing,
    located,
    option,
)


@frozen(kw_only=True)
class Auto(StrategyPlugin):
    """Try the strategies that fit, and go on with the one that should reach the target soonest."""

    among: tuple[str, ...] = option((), "The strategies to choose from; by default all installed.")

    def prepare(self, problem: Problem) -> None:
        """Refuse names that are unknown. What to load depends on the choice."""
        with located("strategy.among"):
            for name in self.among:
                if issubclass(problem.study.registry.get("strategy", name), Auto):
                    raise InputError("auto cannot choose itself. Name other strategies.")

    def learn(self, problem: Problem, streams: Streams) -> Plan | Answer:
        """Return what the chosen strategy learns from `streams`, as it would by itself."""
        study = problem.study
        installed = study.registry.of_kind("strategy")
        names = [name.strip().lower() for name in self.among]
        names = names or [name for name, kind in installed.items() if not issubclass(kind, Auto)]
        fitting = candidates(study, list(dict.fromkeys(names)))
        if not fitting:
            raise InputError(
                f"strategy.among: {listing(names)} will not run on this evaluator and sampler with "
                "default options. Name others, or leave it out."
            )
        if len(fitting) == 1:
            only = fitting[0]
            learned = only.strategy.learn(problem_of(problem, only), streams)
            return _with_account(problem, learned, only, f"{only.name} was the only candidate.", {})
        crude = Candidate(study.registry.name_of(Crude()), Crude(), study.sampler, Tier.SUITED)
        others = [each for each in fitting if each.name != crude.name]
        choice = Choice(problem, streams, crude_allowed=len(others) < len(fitting))
        won = choice.winner(crude, others)
        assert won.learned is not None
        trials = {name: _row(each) for name, each in choice.trials.items()}
        reason = _reason(won, choice.trials.get(crude.name))
        return _with_account(problem, won.learned, won.candidate, reason, trials)

    def restore(self, problem: Problem, saved: Mapping[str, Any]) -> Plan | None:
        """Rebuild the chosen strategy's plan, without choosing again."""
        account = saved["account"]
        if (chosen := candidate(problem.study, account["chosen"])) is None:
            return None
        own, strategy = problem_of(problem, chosen), chosen.strategy
        plan = None if saved["plan"] is None else strategy.restore(own, saved["plan"])
        learned = plan or strategy.learn(own, Streams(problem.study.seed).child("learn"))
        return Chosen(learned, chosen, account) if isinstance(learned, Plan) else None


def _with_account(
    problem: Problem,
    learned: Plan | Answer,
    chosen: Candidate,
    reason: str,
    trials: Mapping[str, Any],
) -> Plan | Answer:
    sampler = problem.study.registry.name_of(chosen.sampler)
    account = {"chosen": chosen.name, "chosen_sampler": sampler, "reason": reason, "trials": trials}
    if isinstance(learned, Answer):
        return explained(learned, account)
    return Chosen(learned, chosen, account)


def _row(trial: Trial) -> dict[str, Any]:
    projected = round(trial.work) if math.isfinite(trial.work) else None
    return {"evaluations": int(trial.spent), "projected": projected, "rejected": trial.fault}


def _reason(won: Trial, crude: Trial | None) -> str:
    name = won.candidate.name
    if crude is None or isinstance(won.learned, Answer):
        return f"Chose {name}, which computes the indices without sampling."
    if won.fault:
        return f"Chose {name}: no other strategy's trial was sound, though {won.fault}."
    work = f"it should reach the target in about {float(f'{won.work:.2g}'):,.0f} evaluations"
    if won.candidate is crude.candidate:
        return f"Chose {name}: {work}, and no other strategy would save enough to pay its way."
    if crude.fault:
        return f"Chose {name}: {work}. Crude was passed over, as {crude.fault}."
    return (
        f"Chose {name}: {work}, where crude would need {crude.work / won.work:,.1f} times as many."
    )
