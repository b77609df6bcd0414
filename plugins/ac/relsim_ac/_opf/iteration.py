"""A compiled primal-dual interior-point iteration, with inertia correction and no line search.

It stops at a point that keeps every limit and either sheds nothing or is a local minimum. It makes
no attempt to recover or to detect infeasibility: such states are left to Ipopt.
"""

from relsim_ac._opf.derivatives import Case, Model, differentiate
from relsim_ac._opf.kkt import ANGLE, LOG_V, P, solve_kkt
from relsim_framework.compiling import inner, kernel

_MAX_STEPS = 120
_FIRST_BARRIER, _TO_BOUNDARY = 0.1, 0.995
_FEASIBLE, _STATIONARY = 1e-9, 1e-8
_PROXIMAL = 1e-7
"""Damps steps, which leaves the solution as it is. Without it, a term's weight near the solution
would be so large that the rest of its block was lost in rounding."""
_MAX_ANGLE_STEP, _MAX_LOG_V_STEP = 0.7, 0.2


@kernel(error_model="numpy", _nrt=False, fastmath={"contract"})
def minimise(model: Model, case: Case, precision: float) -> int:
    """Go from the point and values in `model` to a solution. Return the steps, or 0 if it fails.

    `precision` is the complementarity at which to stop, in pu.
    """
    _move_inside(model)
    regularisation, last, length = 0.0, 0.0, 0.5
    for step in range(1, _MAX_STEPS):
        differentiate(model, case, regularisation)
        infeasible, unstationary, gap, shed = _errors(model)
        optimal = unstationary < _STATIONARY and gap < precision
        if infeasible < 1 and (optimal or shed < 1e5 * precision):
            return step
        if not (unstationary < 1e12 and regularisation < 1e8):
            break
        barrier = max(gap * max(0.03, (1 - length) ** 2), 0.3 * precision)
        _add_barriers(model, barrier, regularisation)
        if solve_kkt(model.kkt) == 2 * len(case.live):
            length = _advance(model, case, barrier)
            regularisation, last = 0.0, regularisation
        else:
            regularisation = 10 * regularisation or max(last / 10, 1e-6)
    return 0


@inner
def _move_inside(model: Model) -> None:
    """Start each term within its limits, and centre its multipliers."""
    for term in model.terms:
        room = min(0.2 * (term.high - term.low), 0.5)
        term.value = min(max(term.value, term.low + room), term.high - room)
        term.z_low = _FIRST_BARRIER / (term.value - term.low) if room > 0 else 0.0
        term.z_high = _FIRST_BARRIER / (term.high - term.value) if room > 0 else 0.0


@inner
def _errors(model: Model) -> tuple[float, float, float, float]:
    """Return the infeasibility over its tolerance, dual error, mean complementarity and cost."""
    primal = dual = gap = cost = 0.0
    count = 0
    for unknown, error in enumerate(model.gradient):
        if unknown % 4 < P:
            dual += abs(error)
        else:
            rounding = 1e-15 * abs(model.kkt.matrix[unknown // 4, ANGLE, P])
            primal = max(primal, abs(error) / (_FEASIBLE + rounding)) + 0 * error  # keeps a NaN
    for index, term in enumerate(model.terms):
        if term.high > term.low:
            if index < model.controls:
                dual += abs(term.residual - term.z_low + term.z_high)
            else:
                excess = max(term.low - term.value - term.residual, 0.0)
                excess = max(term.value + term.residual - term.high, excess)
                primal, dual = (
                    max(primal, excess / _FEASIBLE),
                    dual + abs(term.residual) * (term.z_high + term.z_low),
                )
            gap += term.z_low * (term.value - term.low) + term.z_high * (term.high - term.value)
            cost, count = cost + term.cost * term.value, count + 2
    return primal, dual / len(model.voltage), gap / count, cost


@inner
def _add_barriers(model: Model, barrier: float, regularisation: float) -> None:
    """Eliminate each term from the Newton equations, which leaves a matrix of rank one."""
    side, cells = model.kkt.side, model.kkt.cells
    for unknown in range(len(side)):
        side[unknown] = -model.gradient[unknown]
    for index, term in enumerate(model.terms):
        if term.high > term.low:
            below, above = 1 / (term.value - term.low), 1 / (term.high - term.value)
            weight, push = term.z_low * below + term.z_high * above, barrier * (above - below)
            if index < model.controls:
                damping = _PROXIMAL * abs(model.point[term.at[1]]) + 1e-3 * barrier
                term.weight = -1 / (weight + term.curvature + regularisation + damping)
                term.pull = term.weight * (term.residual + push)
            else:
                damped = 1 / (1 + _PROXIMAL * weight)
                term.weight = damped * weight
                term.pull = damped * (weight * term.residual + push + term.z_low - term.z_high)
            for i in range(term.size):
                side[term.at[i]] -= term.pull * term.slope[i]
                for j in range(term.size):
                    cells[term.cell[i, j]] += term.weight * term.slope[i] * term.slope[j]


@inner
def _advance(model: Model, case: Case, barrier: float) -> float:
    """Step nearly as far as keeps values and multipliers inside. Return the shorter length."""
    step = model.kkt.side
    primal = dual = 1.0  # the reciprocals of the two lengths
    for index, term in enumerate(model.terms):
        if term.high > term.low:
            along = 0.0
            for i in range(term.size):
                along += term.slope[i] * step[term.at[i]]
            term.change = term.pull + term.weight * along
            if index >= model.controls:  # that was the change in its multiplier
                term.change = term.residual + along - _PROXIMAL * term.change
            below, above = 1 / (term.value - term.low), 1 / (term.high - term.value)
            primal = max(primal, max(-term.change * below, term.change * above) / _TO_BOUNDARY)
            # The steps of the two multipliers take the place of `pull` and `weight`.
            term.pull = (barrier - term.z_low * term.change) * below - term.z_low
            term.weight = (barrier + term.z_high * term.change) * above - term.z_high
            dual = max(
                dual, max(-term.pull / term.z_low, -term.weight / term.z_high) / _TO_BOUNDARY
            )
    for end, term in enumerate(model.terms[model.controls + len(case.live) :]):
        if case.rating[end] > 0:
            primal = max(primal, abs(step[term.at[0]] - step[term.at[2]]) / _MAX_ANGLE_STEP)
    for bus in range(len(case.live)):
        primal = max(primal, abs(step[4 * bus + LOG_V]) / _MAX_LOG_V_STEP)
    for term in model.terms:
        if term.high > term.low:
            term.value += term.change / primal
            term.z_low += term.pull / dual
            term.z_high += term.weight / dual
    for unknown in range(len(step)):
        model.point[unknown] += step[unknown] / (primal if unknown % 4 < P else dual)
    return 1 / max(primal, dual)
