"""Bounds for the hospitals' strips, which have none, from several leads at once.

A heart's waves end at nearly the same time in every lead. Where one lead's T wave is flat, a
network that knows a hundred people takes a U wave or the next P wave for it; another lead shows
the true end. So a first network measures each lead, and what they agree on is taught for all.
"""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ecgwatch.findings import WINDOW_S
from ecgwatch.findings import WORKING_RATE_HZ as RATE
from ecgwatch.models.beat_inputs import CUT, CUT_BEFORE, QRS
from ecgwatch.models.rhythm_inputs import detect
from ecgwatch.models.runtime import Array, sigmoid
from ecgwatch.signal.baseline import remove_baseline
from training.data import ludb
from training.data.augment import read_at, working_leads
from training.data.recordings import Floats
from training.data.strips import LEADS, has_strips, load_strips
from training.models.delineator.examples import COLUMNS, Bounded, as_input

# From II, I, V5 and V1: those four, then III, aVR, and the chest lead that a Holter has.
_VIEWS = np.vstack([np.eye(4), [1, -1, 0, 0], [0.5, 0.5, 0, 0], [0, 0, 1, -1]])
_NORMAL_EVERY = 6  # most strips are normal, and ludb has enough of those
_BLOCKS = frozenset({"LBBB", "RBBB"})
_LEAST_BLOCK = 0.12 * RATE  # a complete block's QRS, by definition
_NO_P = frozenset({"atrial fibrillation", "atrial flutter"})
# A lead can hide the slurred ends of a wide QRS but cannot add to them, so it gets outer bounds.
_WIDE, _OUTER = 0.11 * RATE, 0.3
_MOST_T_SPREAD = 0.03 * RATE
_LEAST_BEATS = 4
_SLOPE_REACH = 12


class Strip(NamedTuple):
    leads: Floats
    beats: Floats  # those of the commonest shape, in samples
    medians: Floats  # of those beats, for each view, in mV
    labels: frozenset[str]


def strips(data: Path, part: str, *, every: int = 1) -> Iterator[Strip]:
    for database in (name for name in ("ptbxl", "chapman") if has_strips(data, name)):
        for number, strip in enumerate(load_strips(data, database, part, every=every)):
            if "normal ECG" in strip.labels and number % _NORMAL_EVERY:
                continue
            leads = working_leads(strip.record)
            if leads.shape == (len(LEADS), WINDOW_S * RATE):
                yield from _with_medians(leads, strip.labels)


def bounded(found: list[Strip], measure: Callable[[Array], Array]) -> Iterator[Bounded]:
    """`measure` is a delineator."""
    medians = np.concatenate([strip.medians for strip in found])
    # The monitor centres a beat on its slopes, in the one lead that it has.
    near = np.diff(medians[:, CUT_BEFORE - _SLOPE_REACH : CUT_BEFORE + _SLOPE_REACH + 1]) ** 2
    lags = near @ (np.arange(-_SLOPE_REACH, _SLOPE_REACH) + 0.5) / (near.sum(axis=1) + 1e-12)
    cuts = [
        read_at(median, np.arange(CUT) + lag) for median, lag in zip(medians, lags, strict=True)
    ]
    said = measure(as_input(np.array(cuts, np.float32)))
    said[:, :-1] += lags[:, None]
    for strip, own in zip(found, said.reshape(len(found), len(_VIEWS), -1), strict=True):
        bounds = np.repeat(strip.beats[:, None], ludb.T_END + 1, axis=1)
        bounds[:, COLUMNS] += agreed(own, strip.medians, strip.labels) - CUT_BEFORE
        yield Bounded(strip.leads, [bounds / RATE] * len(strip.leads))


def agreed(said: Array, medians: Floats, labels: frozenset[str]) -> Floats:
    """One set of bounds from each view's. A view counts by the size of its wave."""
    p_onsets, onsets, ends, t_ends, has_p = said.T
    sizes = np.ptp(medians[:, QRS], axis=1)
    share = _OUTER if _quantile(ends - onsets, sizes, 0.5) > _WIDE else 0.5
    onset, end = _quantile(onsets, sizes, share), _quantile(ends, sizes, 1 - share)
    if labels & _BLOCKS:
        end = max(end, onset + _LEAST_BLOCK)
    t_from = min(round(end) + 6, CUT - 2)
    t_sizes = np.ptp(medians[:, t_from : max(round(np.median(t_ends)), t_from + 2)], axis=1) ** 2
    t_end = _quantile(t_ends, t_sizes, 0.5)
    if _quantile(np.abs(t_ends - t_end), t_sizes, 0.6) > _MOST_T_SPREAD:
        t_end = np.nan
    p_odds = sigmoid(has_p)
    seen = not labels & _NO_P and p_odds.mean() > (0.5 if "paced" in labels else 0.15)
    return np.array([_quantile(p_onsets, p_odds, 0.5) if seen else np.nan, onset, end, t_end])


def _quantile(values: Array, weights: Floats | Array, share: float) -> float:
    order = np.argsort(values)
    ordered = weights[order].astype(np.float64)
    ranks = np.cumsum(ordered) - ordered / 2
    return float(np.interp(share * weights.sum(), ranks, values[order]))


def _with_medians(leads: Floats, labels: frozenset[str]) -> Iterator[Strip]:
    clean = np.array([remove_baseline(lead) for lead in leads])
    tallest = clean[np.argmax(np.ptp(clean[:3], axis=1))]
    beats = detect((tallest / (tallest.std() + 1e-9))[None].astype(np.float32))[0].beats
    beats = beats[(beats > CUT_BEFORE) & (beats < clean.shape[1] - CUT + CUT_BEFORE)]
    if len(beats) < _LEAST_BEATS:
        return
    places = beats[:, None] - CUT_BEFORE + np.arange(CUT)
    cuts = np.array([read_at(lead, places) for lead in clean])
    alike = np.corrcoef(np.hstack(list(cuts[:, :, QRS]))) > 0.9
    members = alike[np.argmax(alike.sum(axis=1))]
    if members.sum() >= _LEAST_BEATS:
        yield Strip(leads, beats[members], _VIEWS @ np.median(cuts[:, members], axis=1), labels)
