"""Probabilities that mean what they say, and the thresholds at which labels are given."""

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize

from ecgwatch.models.inference import Array

NEVER = 2.0  # a threshold that no probability reaches

# A rare label has a handful of validation people, so its fit is held near what is expected.
_SLOPE_SPREAD, _OFFSET_SPREAD = 0.1, 0.4
_LEAST_THRESHOLD = 0.15
_SURE_PRECISION, _SURE_PEOPLE = 0.75, 3


def log_odds(targets: Array) -> Array:
    """Of each label, among the windows where it is known."""
    return np.asarray(np.log(((targets == 1).sum(axis=0) + 1) / ((targets == 0).sum(axis=0) + 1)))


def fit_scaling(logits: Array, targets: Array, expected_offset: float) -> tuple[float, float]:
    """The slope and offset of one label's logits that make its targets likeliest: Platt scaling.

    `expected_offset` undoes the label's having been drawn more often than it occurs.
    """
    known = np.isfinite(targets)
    values, signs = logits[known].astype(np.float64), 1 - 2 * targets[known]

    def loss(scaling: NDArray[np.float64]) -> float:
        straying = (scaling - (1, expected_offset)) / (_SLOPE_SPREAD, _OFFSET_SPREAD)
        wrong = np.logaddexp(0, signs * (scaling[0] * values + scaling[1]))
        return float(wrong.sum() + straying @ straying / 2)

    slope, offset = minimize(loss, (1, expected_offset)).x
    return float(slope), float(offset)


def fit_threshold(probabilities: Array) -> float:
    """The threshold with the best expected F1.

    It rests on the calibrated probabilities, which are steadier than a few people's targets.
    """
    ranked = np.sort(probabilities)[::-1]
    scores = ranked.cumsum() / (np.arange(1, len(ranked) + 1) + ranked.sum())
    # One more window helps if its probability is over the best score so far.
    return round(max(float(scores.max(initial=0)), _LEAST_THRESHOLD), 2)


def fit_sure(
    probabilities: Array, targets: Array, people: NDArray[np.str_], least: float = 0.5
) -> float:
    """The lowest probability, from `least`, at which a label is precise enough for a message."""
    for percent in range(round(100 * least), 100, 5):
        given = (probabilities >= percent / 100) & np.isfinite(targets)
        right = given & (targets == 1)
        if len(set(people[right])) >= _SURE_PEOPLE and right.sum() >= _SURE_PRECISION * given.sum():
            return percent / 100
    return NEVER
