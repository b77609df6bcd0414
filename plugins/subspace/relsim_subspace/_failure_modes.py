"""Clusters losses of load by cause, so that each failure mode gets a mixture component."""

import numpy as np

from relsim_framework import Bools, Floats

_MAX_PROBABILITY = 0.98
"""The highest probability, in any group, that a process is a cause."""
_STEPS = 4


def memberships(causes: Bools, most: int) -> Floats:
    """Fit a Bernoulli mixture to `causes`, (n, processes). Return (n, groups) shares.

    A group is tried at the losses that the others explain worst, and kept if it pays for its
    parameters by the Bayesian information criterion.
    """
    distinct, row, count = np.unique(causes, axis=0, return_inverse=True, return_counts=True)
    bits, weight, penalty = distinct.astype(float), count.astype(float), np.log1p(len(causes)) / 2
    member: Floats = np.ones((len(bits), 1))
    own_group = weight * np.log(weight / len(causes)) - penalty * bits.sum(axis=1)
    for _ in range(min(3 * most, len(bits))):
        if member.shape[1] == most:
            break
        probability, share = _fitted(bits, weight, member)
        fit = _explained(bits, probability, share)[1]
        seed = np.argmax(own_group - weight * fit)
        own_group[seed] = -np.inf
        probability, share = (
            np.vstack([probability, bits[seed]]),
            np.append(share, 1 / (1 + len(share))),
        )
        for _ in range(_STEPS):
            trial, better = _explained(bits, probability, share)
            probability, share = _fitted(bits, weight, trial)
        if weight @ (better - fit) > penalty * (probability[-1] > 1 - _MAX_PROBABILITY).sum():
            member = trial
    return member[row.ravel()]


def _fitted(bits: Floats, weight: Floats, member: Floats) -> tuple[Floats, Floats]:
    mass = weight @ member + 1e-300
    return (member.T * weight) @ bits / mass[:, None], mass / mass.sum()


def _explained(bits: Floats, probability: Floats, share: Floats) -> tuple[Floats, Floats]:
    """Return each row's membership of each group, and its log likelihood."""
    probability = probability.clip((1 - _MAX_PROBABILITY) / bits.shape[1], _MAX_PROBABILITY)
    joint = (
        bits @ np.log(probability / (1 - probability)).T
        + np.log1p(-probability).sum(axis=1)
        + np.log(share)
    )
    total = np.logaddexp.reduce(joint, axis=1)
    return np.exp(joint - total[:, None]), total
