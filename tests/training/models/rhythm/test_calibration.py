import numpy as np
import pytest
from scipy.special import expit

from training.models.rhythm import truth
from training.models.rhythm.calibration import NEVER, fit_scaling, fit_sure, fit_threshold
from training.models.rhythm.figures import Judged, measure

RNG = np.random.default_rng(0)
LOGITS = RNG.normal(-3, 2.5, 20_000)
TARGETS = (RNG.random(20_000) < expit(LOGITS)).astype(float)


def test_overconfidence_and_a_label_drawn_too_often_are_undone():
    slope, offset = fit_scaling(2 * LOGITS + 2, TARGETS, 0)
    assert (slope, offset) == pytest.approx((0.5, -1), abs=0.06)


def test_a_label_that_nobody_is_known_to_have_or_lack_keeps_what_is_expected():
    assert fit_scaling(LOGITS, TARGETS * np.nan, -0.7) == pytest.approx((1, -0.7), abs=1e-3)


def test_the_threshold_gives_the_best_f1():
    def f1(threshold):
        given = expit(LOGITS) >= threshold
        return 2 * TARGETS[given].sum() / (given.sum() + TARGETS.sum())

    chosen = fit_threshold(expit(LOGITS))
    assert f1(chosen) > max(map(f1, np.arange(0.05, 1, 0.05))) - 0.005


@pytest.mark.parametrize(
    ("targets", "people", "expected"),
    [([1, 1, 1, 1, 1], "abcde", 0.5), ([0, 0, 1, 1, 1], "abcde", 0.55), ([1] * 5, "aaabb", NEVER)],
)
def test_a_label_is_sure_only_where_it_was_precise_in_several_people(targets, people, expected):
    odds = np.array([0.52, 0.62, 0.72, 0.82, 0.92])
    assert fit_sure(odds, np.array(targets), np.array(list(people))) == expected


def test_a_window_whose_truth_is_unknown_counts_neither_way():
    targets = np.array([truth.targets(one) for one in ({"af": 1}, {"af": 1}, {"af": 0}, {})])
    given = np.array([truth.targets(truth.only("af" * said)) == 1 for said in (1, 0, 0, 1)])
    judged = Judged(np.array(list("abcd")), targets, given * 1.0, given, given)
    (found,) = measure(judged)["labels"].values()
    assert (found["sensitivity"], found["precision"], found["f1"]) == (0.5, 1, 0.667)
