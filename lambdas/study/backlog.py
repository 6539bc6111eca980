"""A stream's episodes, once backlog has filled its gaps.

The live monitor reports a gap as unreadable signal, and ends every episode at it. A copy of the
monitor then reads the backlog, but it cannot take back what the live one has stored.
"""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from ecgwatch.findings import Episode, Kind, Update
from ecgwatch.report import kinds

_EDGE_S = 1.5  # unreadable signal begins and ends at a whole second
_LOOK_AHEAD_S = 4  # a stretch's readable time may lie this far before its own samples
_RESUMES_S = 10  # after a gap, a rhythm that goes on is found again with an onset this near
_EVENTS = (*kinds.PAUSES, kinds.SYMPTOM)  # two of these in a row are two


class Reading(NamedTuple):
    """What one stretch reported, and where in the stream it stops."""

    stop_s: float
    found: Update


def mended(episodes: list[Episode], readings: Sequence[Reading], start_s: float) -> list[Episode]:
    """What the backlog read is not unreadable, and an episode that went on through it is one.

    Both lists are in order of time, and the first reading begins at `start_s`.
    """
    edges_s = [start_s, *(each.stop_s for each in readings)]
    kept, seams_s = list[Episode](), list[float]()
    for each in episodes:
        if each.kind is Kind.UNREADABLE and each.end_s is not None:
            from_s = each.start_s
            for read_s, stop_s in _read_after_all(each.start_s, each.end_s, readings, edges_s):
                if read_s - from_s > _EDGE_S:
                    kept.append(Episode(each.kind, from_s, read_s))
                from_s = stop_s
            if from_s != each.start_s and each.end_s - from_s <= _EDGE_S:
                seams_s.append(from_s)
                continue
            kept.append(replace(each, start_s=from_s))
        else:
            kept.append(each)
    kept.sort(key=lambda each: each.start_s)
    return _joined(kept, sorted(seams_s))


def _read_after_all(
    start_s: float, end_s: float, readings: Sequence[Reading], edges_s: list[float]
) -> Iterator[tuple[float, float]]:
    """The stretches that found readable signal though they lie inside an unreadable episode."""
    first = max(bisect_right(edges_s, start_s + _LOOK_AHEAD_S), 1)
    for place in range(first, bisect_right(edges_s, end_s + _EDGE_S)):
        stop_s, found = readings[place - 1]
        # A long stretch is stored in pieces, which share their stop.
        from_s = edges_s[max(bisect_right(edges_s, stop_s - 1e-6) - 1, 0)]
        own_ends_s = [
            each.end_s
            for each in found.episodes
            if each.kind is Kind.UNREADABLE and each.start_s == start_s
        ]
        # The gap may have begun in real noise, whose end the backlog has found.
        ended_s = max((each for each in own_ends_s if each is not None), default=start_s)
        if found.readable_s and None not in own_ends_s and ended_s < min(end_s, stop_s):
            yield max(from_s, ended_s), stop_s


def _joined(episodes: list[Episode], seams_s: list[float]) -> list[Episode]:
    joined: list[Episode] = []
    latest: dict[Kind, int] = {}
    for each in episodes:
        place = latest.get(each.kind)
        if place is not None and _goes_on(joined[place], each, seams_s):
            joined[place] = replace(joined[place], end_s=each.end_s)
        else:
            latest[each.kind] = len(joined)
            joined.append(each)
    return joined


def _goes_on(before: Episode, after: Episode, seams_s: list[float]) -> bool:
    if before.end_s is None or after.kind.technical or after.kind in _EVENTS:
        return False
    place = bisect_right(seams_s, before.end_s + _EDGE_S)
    cut = place > 0 and before.end_s - seams_s[place - 1] < _EDGE_S
    return cut and -_EDGE_S < after.start_s - before.end_s < _RESUMES_S
