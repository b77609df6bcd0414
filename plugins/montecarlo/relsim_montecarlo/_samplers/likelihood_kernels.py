"""The compiled loops of `likelihood.py`."""

import numpy as np

from relsim_framework import Floats, Ints
from relsim_framework.compiling import kernel

_NEGLIGIBLE = -40.0
"""The log of a share that adds nothing to a sum in double precision."""
_LEAST_SHARE = 1e-35
"""Such a share is given as this, so that a mixture component's total is never zero."""


@kernel(error_model="numpy")
def mix(
    changes: tuple[Ints, Ints, Floats], slopes: Floats, usual: Floats, shares: Floats
) -> Floats:
    """Return each row's log likelihood, and fill in its `shares` if they have rows.

    `changes` are compressed sparse rows, and `usual` is each mixture component's log without any.
    """
    ends, column, change = changes
    logs, joint = np.empty(len(ends) - 1), np.empty(len(usual))
    for row in range(len(logs)):
        for each in range(len(joint)):
            joint[each] = usual[each]
        for at in range(ends[row], ends[row + 1]):
            own, amount = slopes[column[at]], change[at]
            for each in range(len(joint)):
                joint[each] += amount * own[each]
        top, total = -np.inf, 0.0
        for each in range(len(joint)):
            top = max(top, joint[each])
        for each in range(len(joint)):
            below = joint[each] - top
            joint[each] = np.exp(below) if below > _NEGLIGIBLE else _LEAST_SHARE
            total += joint[each]
        logs[row] = top + np.log(total)
        if len(shares):
            scale = 1 / total
            for each in range(len(joint)):
                shares[row, each] = joint[each] * scale
    return logs
