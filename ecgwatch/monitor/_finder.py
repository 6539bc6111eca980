"""The first half of the monitor: from hops to judged seconds and described beats."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from ecgwatch.monitor._context import Context, Described
from ecgwatch.monitor._detect import detect
from ecgwatch.monitor._intake import Floats, Hops, Intake
from ecgwatch.monitor._quality import Quality, Second
from ecgwatch.monitor._sightings import outlines

Steps = list[tuple[Second, list[Described]]]


@dataclass
class BeatFinder:
    quality: Quality = field(default_factory=Quality)
    context: Context = field(default_factory=Context)


def advance(
    models: Path, streams: Sequence[tuple[BeatFinder, Hops]], *, end_s: float = math.inf
) -> list[Steps]:
    """For each stream, each second with the beats that became ready in it."""
    readings = iter(detect(models, [hops for _, hops in streams]))
    seen, beats = [], []
    for finder, hops in streams:
        steps = []
        for index in range(hops.first, hops.first + hops.count):
            second = finder.quality.judge(hops, index, next(readings), end_s=end_s)
            ready = finder.context.follow(second, last=index + 1 >= end_s)
            steps.append((second, ready))
            for beat, _ in ready:
                beats.append((hops, beat.time_s))
        seen.append((finder.context.describe, finder.quality.memory.groups, steps))
    cuts = outlines(beats)
    return [
        [(second, [tell(groups, *beat, next(cuts)) for beat in ready]) for second, ready in steps]
        for tell, groups, steps in seen
    ]


def describe(models: Path, samples: Floats, rate_hz: float) -> list[Described]:
    """The monitor's first half, over a whole recording."""
    hops = Intake(rate_hz).take(samples, last=True)
    if hops is None:
        return []
    (steps,) = advance(models, [(BeatFinder(), hops)], end_s=len(samples) / rate_hz)
    return [beat for _, beats in steps for beat in beats]
