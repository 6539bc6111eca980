"""A real arrest under many seeded schedules of mishaps, judged by who was told what, and when.

    python -m benchmarks.faults [--schedules 2000] [--first 0]

Each schedule mixes VF or asystole with lost frames, a reboot, backlog or a reassignment; an outage
of one service; and throttling, crashes, duplicates and reordering. Then bugs are put into the code,
one at a time, and the judge must catch each. The exit status is 1 if either part fails.
"""

import argparse
import time
from collections import Counter
from pathlib import Path

import numpy as np
from rich.progress import track

from benchmarks._simulation.bugs import BUGS, Bug
from benchmarks._simulation.judge import PHONE, faults_of, judged, pages
from benchmarks._simulation.schedules import Schedule, run_schedule
from benchmarks._ward import data_folder


def is_caught(bug: Bug, data: Path) -> bool:
    """Whether the judge makes the complaint that the bug should cause."""
    with bug.patch():
        return any(
            each.startswith(bug.fault) for each in faults_of(run_schedule(bug.schedule, data))
        )


def main() -> int:
    """Print each schedule that broke a promise, and the totals."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--schedules", type=int, default=2000)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    args, data = parser.parse_args(), data_folder()
    struck, failed, delays_s, started_s = Counter[str](), 0, [], time.process_time()
    for seed in track(range(args.first, args.first + args.schedules), description="Schedules"):
        run, broken = judged(Schedule.draw(seed), data)
        struck.update(run.faults)
        if run.schedule.mishap in ("none", "lost frames", "reboot"):
            delays_s += [message.at - run.onset_at for message, _ in pages(run, PHONE)[:1]]
        if broken:
            failed += 1
            print(f"{run.schedule}: {'; '.join(dict.fromkeys(broken))}", flush=True)
    each_s = (time.process_time() - started_s) / args.schedules
    print(f"{args.schedules - failed} of {args.schedules} schedules kept every promise")
    print(f"{each_s:.2f} CPU-seconds a schedule")
    median_s, worst_s = np.percentile(delays_s or [np.nan], (50, 100))
    print(
        f"from a live arrest's onset to the SMS: median {median_s:.0f} s, at worst {worst_s:.0f} s"
    )
    print("faults:", ", ".join(f"{count} {kind}" for kind, count in sorted((+struck).items())))
    missed = [name for name, bug in BUGS.items() if not is_caught(bug, data)]
    print(f"{len(BUGS) - len(missed)} of {len(BUGS)} seeded bugs caught", *missed, sep="; missed: ")
    return int(bool(failed or missed))


if __name__ == "__main__":
    raise SystemExit(main())
