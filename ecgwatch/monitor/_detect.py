"""Runs the detector over hops, and reads its output as peaks and probabilities."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ecgwatch.findings import WORKING_RATE_HZ as RATE
from ecgwatch.models import detector_inputs as detector
from ecgwatch.models.runtime import Array, run, session, sigmoid, softmax
from ecgwatch.monitor._intake import AHEAD, BLOCKS, DUE_S, Hops

_START = detector.WINDOW - AHEAD - RATE  # where the last second under judgement lies in the window
# A peak on the border may fall just outside in both windows, so each looks back a little.
_OVERLAP = RATE // 4
_STEPS = RATE // detector.STEP  # in a second
_LATELY_S = 4
# Trouble is a hint of VT or VF, or no QRS, from the start of a window's last judged second.
_HINT = 0.25
_MAPS = (detector.QRS, detector.P_WAVE, detector.SPIKE)
_MIN_LOGITS = np.log(np.array([0.1 / 0.9, 0.3 / 0.7, 0.3 / 0.7]))[:, None]
# In heat map values. No two beats are closer than 156 ms; an atrial and a ventricular spike can be.
_PEAK_REACH = np.array([10, 10, 5])
_LAGS = np.arange(-10, 11)
_MARGIN = 3 * detector.STEP  # samples, which cover the longest lag
_CENTRE = slice(6, -6)  # of _LAGS
_QRS_REACH = 8  # samples
_NEVER = -20.0  # a logit


class Candidate(NamedTuple):
    """What may be a QRS."""

    time_s: float
    heat: float
    height: float
    classes: list[float]  # the detector's own opinion, for each of its classes


class Wave(NamedTuple):
    """A P wave or a pacing spike."""

    time_s: float
    heat: float
    height: float


class Reading(NamedTuple):
    """What the detector says of one second."""

    candidates: list[Candidate]
    p_waves: list[Wave]
    spikes: list[Wave]
    vf: float
    af: float
    noisy: float
    unreadable: float
    vt: float  # VT or VF
    not_ecg: float  # over the last 5 s
    unreadable_lately: float  # the same
    vf_ahead: float  # over what is in view after the second
    peaks: list[float]  # of each block, from one before the second to one before its end
    sees_waves: bool  # a detector that version 0.1 trained finds no P waves or spikes
    due_s: float  # how much signal its pass needed
    troubled: bool  # its pass saw what may be the start of an arrest


class _Pass(NamedTuple):
    """The detector's run over some windows, a row for each."""

    windows: Array
    logits: Array
    sees_waves: bool
    troubled: list[bool]


def detect(models: Path, batch: Sequence[Hops]) -> list[Reading]:
    """A reading for each second of each stream, in order.

    The window of an odd second serves the even one before it too. An even second has a window of
    its own after trouble, so that an alert does not wait, and at the end of a stream.
    """
    seconds = [(hops, second) for hops in batch for second in hops.seconds]
    odd = [place for place, (_, second) in enumerate(seconds) if second % 2]
    found: dict[int, Reading] = {}
    if odd:
        done = _run(models, [seconds[place] for place in odd])
        found.update(zip(odd, _read(done, [seconds[place][1] for place in odd]), strict=True))
        earlier = _read(done, [seconds[place][1] for place in odd], back_s=1)
        for place, reading in zip(odd, earlier, strict=True):
            hops, second = seconds[place]
            if second > hops.first:
                urgent = found[place - 2].troubled if second - 1 > hops.first else hops.urgent
                if not urgent:
                    found[place - 1] = reading
    if alone := [place for place in range(len(seconds)) if place not in found]:
        done = _run(models, [seconds[place] for place in alone])
        found.update(zip(alone, _read(done, [seconds[place][1] for place in alone]), strict=True))
    return [found[place] for place in range(len(seconds))]


def _run(models: Path, seconds: list[tuple[Hops, int]]) -> _Pass:
    windows = np.array([hops.view(second)[-detector.WINDOW :] for hops, second in seconds])
    logits, sees_waves = _logits(models, windows)
    newest = logits[:, _START // detector.STEP :]
    rhythms = newest[:, :, detector.STATES][:, :, [detector.VF, detector.VT_OR_VF]]
    hinted = sigmoid(rhythms.max(axis=(1, 2))) > _HINT
    still = newest[:, :, detector.QRS].max(axis=(1, 2)) < 0
    return _Pass(windows, logits, sees_waves, (hinted | still).tolist())


def _read(done: _Pass, last_seconds: list[int], *, back_s: int = 0) -> list[Reading]:
    """For each window, the second that lies `back_s` before its last one."""
    start = _START - back_s * RATE
    stop = (start + RATE) // detector.STEP
    lately = slice(stop - _LATELY_S * _STEPS, stop + AHEAD // detector.STEP)
    states = sigmoid(np.ascontiguousarray(done.logits[:, lately, detector.STATES].swapaxes(1, 2)))
    own = slice((_LATELY_S - 1) * _STEPS, _LATELY_S * _STEPS)
    means = np.hstack(
        [
            states[:, : detector.NOT_ECG, own].mean(axis=2),
            states.mean(axis=2)[:, [detector.NOT_ECG, detector.UNREADABLE]],
            states[:, detector.VF, None, own.stop :].mean(axis=2),
        ]
    )
    blocks = done.windows[:, start - RATE // BLOCKS :][:, :RATE]
    peaks = np.abs(blocks).reshape(len(blocks), BLOCKS, -1).max(axis=2)
    marks = _marks(done.windows, done.logits, [last - back_s for last in last_seconds], start)
    rows = zip(marks, means.tolist(), peaks.tolist(), last_seconds, done.troubled, strict=True)
    return [
        Reading._make((*waves, *shares, sizes, done.sees_waves, last + DUE_S, troubled))
        for waves, shares, sizes, last, troubled in rows
    ]


def _logits(models: Path, windows: Array) -> tuple[Array, bool]:
    """All outputs, and whether the detector gave them all."""
    path, live = models / "detector.onnx", windows.any(axis=1)
    given = session(path).get_outputs()[0].shape[-1]
    if given == detector.OUTPUTS and live.all():
        return run(path, windows=detector.detector_input(windows)), True
    steps = detector.WINDOW // detector.STEP
    logits = np.full((len(windows), steps, detector.OUTPUTS), _NEVER, np.float32)
    if live.any():
        logits[live, :, :given] = run(path, windows=detector.detector_input(windows[live]))
    if given < detector.OUTPUTS:
        states = logits[:, :, detector.STATES]
        states[:, :, detector.VT_OR_VF] = states[:, :, detector.VF]
    return logits, given == detector.OUTPUTS


def _marks(
    windows: Array, logits: Array, seconds: list[int], start: int
) -> list[tuple[list[Candidate], list[Wave], list[Wave]]]:
    """The peaks of the three heat maps, in each second."""
    first = start - _OVERLAP - _MARGIN
    steps = logits[:, first // detector.STEP : (start + RATE + _MARGIN) // detector.STEP]
    maps = np.stack([steps[:, :, part].reshape(len(logits), -1) for part in _MAPS], axis=1)
    low, high = _MARGIN // detector.QRS_STEP, (_MARGIN + _OVERLAP + RATE) // detector.QRS_STEP
    inside = maps[:, :, low:high]
    rising = inside > np.maximum(maps[:, :, low - 1 : high - 1], _MIN_LOGITS)
    rows, sorts, columns = np.nonzero(rising & (inside >= maps[:, :, low + 1 : high + 1]))
    near = maps[rows[:, None], sorts[:, None], low + columns[:, None] + _LAGS]
    within = np.abs(_LAGS) <= _PEAK_REACH[sorts, None]
    highest = _LAGS[np.where(within, near, _NEVER).argmax(axis=1)] == 0
    rows, sorts = rows[highest], sorts[highest]
    columns = first // detector.QRS_STEP + low + columns[highest]
    heat = sigmoid(near[highest, _CENTRE]).astype(np.float64)
    centres = (columns + (heat * _LAGS[_CENTRE]).sum(axis=1) / heat.sum(axis=1)) * detector.QRS_STEP
    samples = columns * detector.QRS_STEP
    waves = windows[rows[:, None], samples[:, None] + np.arange(-_QRS_REACH, _QRS_REACH + 1)]
    waves[sorts > 0, : _QRS_REACH - 3] = waves[sorts > 0, _QRS_REACH + 4 :] = 0  # a QRS may be near
    found: list[tuple[list[Candidate], list[Wave], list[Wave]]] = [([], [], []) for _ in seconds]
    for row, sort, lag_s, top, height, classes in zip(
        rows.tolist(),
        sorts.tolist(),
        ((centres - start) / RATE).tolist(),
        heat.max(axis=1).tolist(),
        np.abs(waves).max(axis=1).tolist(),
        softmax(logits[rows, samples // detector.STEP, detector.CLASS]).tolist(),
        strict=True,
    ):
        time_s, (candidates, p_waves, spikes) = round(seconds[row] + lag_s, 4), found[row]
        if sort:
            (p_waves if sort == 1 else spikes).append(Wave(time_s, top, height))
        else:
            candidates.append(Candidate(time_s, top, height, classes))
    return found
