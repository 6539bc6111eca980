"""From the onset of an arrest to its SNS publish, through the monitor handler on a full shard.

    python -m benchmarks.latency [--part test]

The arrests are all those that cudb's and vfdb's annotators marked in one part of the split: VF or
flutter of 10 s or more, and asystole of 4 s or more. Each is streamed from 100 s before it, in the
frames that the firmware would cut, and the shard is polled each second. It is run at several
phases of frame and poll, and again with one frame lost in its first 6 s.

All those runs share one shard, so a hundred arrests begin within 10 s, and the handler takes far
longer than it would in a ward. So its time is measured again on a full shard with five arrests,
and the delays are given with each.
"""

import argparse
import json
import math
import random
from collections import defaultdict
from itertools import pairwise
from statistics import median
from typing import NamedTuple

import numpy as np

from benchmarks._ward import COUNTS_PER_MV, RATE_HZ, Shard, data_folder, running
from device_client.firmware.recorder import Recorder
from device_client.framing import Framer
from ecgwatch.findings import Update
from ecgwatch.frame import encode
from infra.settings import PATIENTS_PER_SHARD
from lambdas.runtime.warm import forget
from training.data.recordings import Floats, load
from training.data.split import people
from training.evaluation.rhythms import arrest_onsets
from training.evaluation.runs import Run

_BEFORE_S, _SPREAD_S, _WITHIN_S = 100, 10, 30
_LOSES_A_FRAME = (False, False, False, True, True)  # an arrest's runs
_LOST_WITHIN_S = 6
_FEW = 5


class Case(NamedTuple):
    arrest: str
    kind: str
    samples: Floats
    onset_s: float
    lost_s: float | None  # the frame with this moment never comes


class Page(NamedTuple):
    kind: str
    raised_s: float
    polled_s: float
    published_s: float


Runs = list[tuple[Case, Page | None]]


def cases(part: str) -> list[Case]:
    chance, found = random.Random(0), []
    margin = (_BEFORE_S + _SPREAD_S + _WITHIN_S) * RATE_HZ
    for database in ("cudb", "vfdb"):
        for name in people(database, part):
            marked = Run(record := load(data_folder(), database, name), 0, Update())
            padded = np.pad(record.leads[0], margin, constant_values=np.nan)
            onsets = {"VF": arrest_onsets(marked), "asystole": arrest_onsets(marked, asystole=True)}
            for kind, at_s in ((kind, at) for kind, own in onsets.items() for at in own):
                for loses in _LOSES_A_FRAME:
                    onset_s = _BEFORE_S + chance.uniform(0, _SPREAD_S)
                    lost_s = onset_s + chance.uniform(0, _LOST_WITHIN_S) if loses else None
                    samples = padded[margin + round((at_s - onset_s) * RATE_HZ) :][:margin]
                    found.append(Case(f"{name} {at_s:.0f}", kind, samples, onset_s, lost_s))
    return found


def frames(case: Case, device: str) -> list[tuple[float, bytes]]:
    """Each with the time at which it is sent."""
    ends = [0]
    recorder = Recorder(
        lambda _: ends.append(recorder.index),
        device="d",
        boot=0,
        rate_hz=RATE_HZ,
        counts_per_mv=None,
    )
    present = np.isfinite(case.samples)
    counts = np.rint(np.nan_to_num(case.samples) * COUNTS_PER_MV).clip(-32_000, 32_000).astype(int)
    for count, taken in zip(counts.tolist(), present.tolist(), strict=True):
        recorder.may_hurry = taken
        recorder.add(count)
    sent = []
    for first, stop in pairwise(ends):
        if case.lost_s is None or not first <= case.lost_s * RATE_HZ < stop:
            length_s = (stop - first) / RATE_HZ
            framer = Framer(device, RATE_HZ, calibrated=True, boot=1, frame_s=length_s)
            (frame,) = framer.push(np.rint(case.samples[first:stop] * 1000) / 1000)
            sent.append((stop / RATE_HZ, encode(frame.replace(first_index=first))))
    return sent


def pages(given: list[Case], seconds: int) -> list[list[Page]]:
    """Each case's high alerts, with times that count from its first sample."""
    found, chance = defaultdict(list), random.Random(0)
    due: dict[int, list[tuple[str, bytes]]] = defaultdict(list)
    ahead_s = {f"case-{number}": chance.random() for number in range(len(given))}  # of the polls
    with running() as cloud:
        shard = Shard(cloud, max(PATIENTS_PER_SHARD - len(given), 0), seconds=seconds)
        with cloud.aws.serving(through_boto=False):
            for (device, phase_s), case in zip(ahead_s.items(), given, strict=True):
                cloud.ward.register(device)
                cloud.ward.assign(device, cloud.ward.admit(team="ward").id, since=cloud.now - 999)
                for at_s, data in frames(case, device):
                    due[max(math.ceil(at_s + phase_s) - _BEFORE_S, 0)].append((device, data))
        for second in range(seconds + 1):
            sent = due[second] + (shard.next_second() if second else [])
            with cloud.aws.serving(through_boto=second > 0):
                forget()  # the batch may go to a copy of the function that has not seen the shard
                started_s = cloud.aws.clock_s
                cloud.invoke("monitor", shard.event(sent))
            for params, at_s in cloud.aws.published:
                if "route" in params.get("MessageAttributes", {}):  # just after the people's
                    alert = json.loads(params["Message"])
                    if alert["priority"] == "high" and alert["device"] in ahead_s:
                        polled_s = _BEFORE_S + second - ahead_s[alert["device"]]
                        published_s = polled_s + at_s - started_s
                        page = Page(alert["kind"], alert["raised_s"], polled_s, published_s)
                        found[alert["device"]].append(page)
            cloud.aws.published.clear()
    return [found[device] for device in ahead_s]


def first_page(case: Case, own: list[Page]) -> Page | None:
    """For asystole, only an alert of that kind counts."""
    near = [page for page in own if abs(page.raised_s - case.onset_s) <= _WITHIN_S]
    fitting = (page for page in near if case.kind == "VF" or page.kind == "asystole")
    return min(fitting, key=lambda page: page.raised_s, default=None)


def report(name: str, runs: Runs) -> None:
    """An arrest's delay is its middle run's, or the worse of two. A miss is infinitely late."""
    delays: dict[str, list[float]] = defaultdict(list)
    parts = []
    for case, page in runs:
        if page and page.raised_s > case.onset_s:
            parts.append(np.diff([case.onset_s, *page[1:]]))
        early = page is not None and page.raised_s <= case.onset_s
        delay_s = 0 if early else page.published_s - case.onset_s if page else math.inf
        delays[case.arrest].append(delay_s)
    each = sorted(sorted(own)[len(own) // 2] for own in delays.values())
    unwarned = [delay_s for delay_s in each if delay_s]
    print(
        f"{name}: {len(each)} arrests, {each.count(0)} paged before their onset, "
        f"{each.count(math.inf)} missed\n  median of all {median(each):.1f} s; without those paged "
        f"before, {median(unwarned or [math.nan]):.1f} s: {', '.join(f'{s:.1f}' for s in unwarned)}"
    )
    if parts:
        engine_s, waiting_s, compute_s = np.median(parts, axis=0)
        print(f"  engine {engine_s:.1f}, frame and poll {waiting_s:.1f}, handler {compute_s:.1f}")


def run(given: list[Case], within_s: int) -> Runs:
    found = zip(given, pages(given, _SPREAD_S + within_s), strict=True)
    return [(case, first_page(case, own)) for case, own in found]


def with_few_at_once(runs: Runs) -> Runs:
    """With the handler's time replaced by the slowest among a few arrests on a full shard."""
    prompt = [case for case, page in runs if page and 0 < page.raised_s - case.onset_s < 8]
    few = run(prompt[:: max(len(prompt) // _FEW, 1)][:_FEW], 10)
    handler_s = max(page.published_s - page.polled_s for _, page in few if page)
    return [
        (case, page and page._replace(published_s=page.polled_s + handler_s)) for case, page in runs
    ]


def main() -> None:
    """Print the delays for each kind of arrest."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--part", choices=("train", "validation", "test"), default="test")
    crowded = run(cases(parser.parse_args().part), _WITHIN_S)
    runs = with_few_at_once(crowded)
    whole = [each for each in runs if each[0].lost_s is None]
    for kind in sorted({case.kind for case, _ in runs}):
        report(kind, [each for each in whole if each[0].kind == kind])
    report("both", whole)
    report("both, with a frame lost", [each for each in runs if each[0].lost_s is not None])
    report(f"both, {len(runs)} at once", [each for each in crowded if each[0].lost_s is None])


if __name__ == "__main__":
    main()
