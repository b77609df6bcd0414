"""What the sampling distribution is fitted to: all the indices that a result will print.

The variance of one index is least under a density in proportion to f(x) h(x), where h is its test
function. A weighted sum of the relative variances of several is least with
h = sqrt(sum_i a_i (h_i / mean_i)^2). That is the `cost` of a sample.
"""

from typing import Any, NamedTuple

import numpy as np

from relsim_framework import Bools, Floats, Ints, Losses, Problem, Samples, Spells, States

_SYSTEM = np.array([1.0, 0.2, 0.2])
"""The square root of a_i for `stop.index`, and for LOLE and EENS if they are not that."""
_EACH_BUS, _ALL_BUSES = 0.08, 0.4
"""The same for one bus's LOLE or EENS, and the most that these add up to over the buses."""
_MOST_BUSES = 24
_SMALLEST_BUS = 1e-7
"""A bus with less than this share of the system's index is not aimed at."""
_COMMON, _MANY_PROCESSES = 0.02, 40
"""Where losses are this likely in a system this large, finding the causes of its rarest buses'
losses would cost far more than the run. Only buses with this share of the index are aimed at."""


class Measured(NamedTuple):
    """The samples of a batch that have a loss of load."""

    rows: Ints
    indices: Any
    """A SciPy sparse array, (rows, `Objective.width`): each one's test functions."""
    worst: States
    """The state in which each sheds most."""


class Objective:
    """`stop.index`, LOLE and EENS, then the LOLE and the EENS of each bus."""

    def __init__(self, problem: Problem, *, stop_index_only: bool) -> None:
        self.problem, self.index = problem, problem.study.stop.basis
        by_bus = {"bus", "area"} & set(problem.study.output.by) and not stop_index_only
        self.buses = len(problem.system.buses) if by_bus and problem.system.buses[1:] else 0
        self.width = 3 + 2 * self.buses
        self._system = _SYSTEM * [
            1,
            *(self.index != n and not stop_index_only for n in ("LOLE", "EENS")),
        ]
        self._scale = np.append(self._system, np.zeros(2 * self.buses))
        """sqrt(a_i) / mean_i, times a constant."""
        self.log_mean_cost = 0.0

    def measure(self, samples: Samples, *, stress: bool) -> tuple[Measured, Floats]:
        """Evaluate `samples`. Also return the highest stress of each, if that is asked for."""
        from scipy.sparse import vstack

        problem, every = self.problem, np.arange(len(samples))
        highest: Floats = np.zeros(len(samples))
        if isinstance(samples, States):
            outcome = problem.evaluate(samples, stress=stress)
            spells = Spells(every, samples, samples.time_h + problem.horizon.hours)
            highest = np.asarray(outcome.stress) if stress else highest
            return self._measured(Losses.among(spells, outcome), on_paths=False), highest
        if stress:
            highest = problem.costs(samples, stress=True)["stress"]
            if not problem.has_memory:  # so only these can have a loss
                every = np.flatnonzero(highest >= min(1.0, highest.max()))
                samples = samples[every]
        found = [self._measured(losses, on_paths=True) for losses in problem.losses(samples)]
        rows, indices, worst = zip(*found, strict=True)
        return Measured(every[np.concatenate(rows)], vstack(indices, "csr"), joined(worst)), highest

    def counted(self, indices: Any) -> Bools:
        """Say which rows of `Measured.indices` have a cost."""
        counted: Bools = indices @ np.append(self._system, np.zeros(2 * self.buses)) > 0
        return counted

    def cost(self, indices: Any) -> Floats:
        """Return the cost of each row of `Measured.indices`."""
        cost: Floats = np.sqrt(indices.power(2) @ self._scale**2)
        return cost

    def of_states(self, states: States) -> Floats:
        """Evaluate `states`, and return the cost of a sample that stayed in each throughout."""
        # An evaluator with memory judges a lone state only when asked for its stress.
        outcome = self.problem.evaluate(states, stress=self.problem.has_memory)
        hours, loss = self.problem.horizon.hours, outcome.loss
        own = {"LOLE": hours, "EENS": hours * outcome.total_mw}
        system = own.get(self.index, 1.0), own["LOLE"], own["EENS"]
        squares = sum((each * scale) ** 2 for each, scale in zip(system, self._scale, strict=False))
        if self.buses:
            scale = (hours * self._scale[3:].reshape(2, -1)) ** 2
            aimed = np.flatnonzero(scale.any(axis=0))
            shed_mw = outcome.shed_mw[:, aimed]
            squares += (shed_mw > outcome.tolerance_mw) @ scale[0, aimed]
            squares += shed_mw**2 @ scale[1, aimed]
        cost: Floats = np.sqrt(squares) * loss
        return cost

    def rescale(self, indices: Any, log_weight: Floats) -> Floats:
        """Take each index's mean from weighted samples, and return their costs."""
        weight = np.exp(log_weight - log_weight.max())
        means = indices.T @ weight
        roots = np.append(self._system, np.zeros(2 * self.buses))
        if self.buses:
            shares = (means[3:].reshape(2, -1) / means[1:3, None].clip(1e-300)).max(axis=0)
            aimed = np.argsort(-shares, kind="stable")[:_MOST_BUSES]
            is_common = np.log(weight.sum()) + log_weight.max() > np.log(_COMMON)
            is_brief = is_common and len(self.problem.processes) > _MANY_PROCESSES
            aimed = aimed[shares[aimed] > (_COMMON if is_brief else _SMALLEST_BUS)]
            roots[3:].reshape(2, -1)[:, aimed] = min(_EACH_BUS, _ALL_BUSES / max(len(aimed), 1))
        self._scale = np.divide(roots, means, out=np.zeros_like(means), where=means > 1e-100)
        cost = self.cost(indices)
        self.log_mean_cost = float(np.log(max(cost @ weight, 1e-300)) + log_weight.max())
        return cost

    def _measured(self, losses: Losses, *, on_paths: bool) -> Measured:
        from scipy.sparse import csr_array

        hours, total_mw = losses.duration_h, losses.shed_mw.sum(axis=1)
        own = {"LOLE": hours, "EENS": hours * total_mw}
        own = self.problem.test_functions(losses) if on_paths else own
        first = np.diff(losses.sample, prepend=-1) != 0
        row = np.cumsum(first) - 1
        spell, bus = np.nonzero(losses.shed_mw[:, : self.buses])
        amounts = [own.get(self.index, hours), own["LOLE"], own["EENS"], hours[spell]]
        amounts.append(hours[spell] * losses.shed_mw[spell, bus])
        rows = np.concatenate([row, row, row, row[spell], row[spell]])
        columns = np.concatenate([np.arange(3).repeat(len(row)), 3 + bus, 3 + self.buses + bus])
        indices = csr_array((np.concatenate(amounts), (rows, columns)), (first.sum(), self.width))
        worst = np.lexsort((-total_mw, losses.sample))[first]
        return Measured(losses.sample[first], indices, losses.states[worst])


def stop_index(indices: Any) -> Floats:
    """Return what each row of `Measured.indices` adds to `stop.index`."""
    added: Floats = indices @ np.eye(1, indices.shape[1])[0]
    return added


def joined(batches: Any) -> States:
    """Put batches of states end to end."""
    fields = "values", "step", "time_h"
    return States(*(np.concatenate([getattr(each, name) for each in batches]) for name in fields))
