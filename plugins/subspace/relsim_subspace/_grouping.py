"""Groups losses by their causes, so that each way of failing gets a part of the mixture."""

import numpy as np

from relsim_framework import Bools, Floats

_SURE = 0.98
"""No group is surer than this that a process is a cause."""
_STEPS = 4


def memberships(causes: Bools, most: int) -> Floats:
    """Fit a mixture of independent coins to `causes`, (n, processes). Return (n, groups) shares.

    A group is tried at the losses that the others explain worst, and kept if it pays for its
    parameters by the Bayesian information criterion.
    """
    distinct, row, count = np.unique(causes, axis=0, return_inverse=True, return_counts=True)
    bits, weight, price = distinct.astype(float), count.astype(float), np.log1p(len(causes)) / 2
    member: Floats = np.ones((len(bits), 1))
    own_group = weight * np.log(weight / len(causes)) - price * bits.sum(axis=1)
    for _ in range(min(3 * most, len(bits))):
        if member.shape[1] == most:
            break
        chance, share = _fitted(bits, weight, member)
        fit = _explained(bits, chance, share)[1]
        seed = np.argmax(own_group - weight * fit)
        own_group[seed] = -np.inf
        chance, share = np.vstack([chance, bits[seed]]), np.append(share, 1 / (1 + len(share)))
        for _ in range(_STEPS):
            trial, better = _explained(bits, chance, share)
            chance, share = _fitted(bits, weight, trial)
        if weight @ (better - fit) > price * (chance[-1] > 1 - _SURE).sum():
            member = trial
    return member[row.ravel()]


def _fitted(bits: Floats, weight: Floats, member: Floats) -> tuple[Floats, Floats]:
    mass = weight @ member + 1e-300
    return (member.T * weight) @ bits / mass[:, None], mass / mass.sum()


def _explained(bits: Floats, chance: Floats, share: Floats) -> tuple[Floats, Floats]:
    """Return each row's membership of each group, and its log likelihood."""
    chance = chance.clip((1 - _SURE) / bits.shape[1], _SURE)
    joint = bits @ np.log(chance / (1 - chance)).T + np.log1p(-chance).sum(axis=1) + np.log(share)
    total = np.logaddexp.reduce(joint, axis=1)
    return np.exp(joint - total[:, None]), total
