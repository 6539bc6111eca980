"""The monitor handler's CPU time and AWS calls, on 2 s frames from many devices.

    python -m benchmarks.handler [PATIENTS ...] [--seconds 30] [--against OTHER]

All the patients are on one shard, which is polled each second, so a batch has half of them. Every
invocation starts with no state in memory. Each call to AWS takes 10 ms. OTHER is a checkout of
another version. It runs in a process of its own, and the two take turns, a batch each.
"""

import argparse
import json
import os
import subprocess
import sys
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any
from unittest import mock

from benchmarks._aws import CALL_S
from benchmarks._ward import Cloud, Shard, running
from ecgwatch.monitor import Monitor

try:
    from lambdas.monitor import batch
    from lambdas.monitor.analysis import Analysis
    from lambdas.runtime.warm import forget
except ModuleNotFoundError:  # release 0.1, as OTHER
    from lambdas.monitoring import batch
    from lambdas.monitoring.analysis import Analysis

    def forget() -> None:
        """It keeps nothing between invocations."""


_SETTLING_S = 4  # in which every display is sent its first rate
_PARTS = ((batch, "decode"), (Analysis, "_restore"), (batch, "push_many"), (Monitor, "save"))

_Batch = tuple[Counter[str], Counter[str]]


def _timed(owner: Any, name: str, cloud: Cloud) -> Any:
    whole = getattr(owner, name)

    def timed(*args: Any) -> Any:
        started = time.thread_time()
        result = whole(*args)
        cloud.aws.meter[name] += time.thread_time() - started
        return result

    return mock.patch.object(owner, name, timed)


def batches(patients: int, seconds: int) -> Iterator[_Batch]:
    """What each batch used, and its calls."""
    with running(sleeps=True) as cloud:
        shard = Shard(cloud, patients, seconds=_SETTLING_S + seconds)
        with cloud.aws.serving(), ExitStack() as timers:
            for owner, name in _PARTS:
                timers.enter_context(_timed(owner, name, cloud))
            for second in range(_SETTLING_S + seconds):
                cloud.aws.calls.clear()
                forget()
                answer, used = cloud.invoke("monitor", shard.event(shard.next_second()))
                assert not answer["batchItemFailures"]
                if second >= _SETTLING_S:
                    yield used, cloud.aws.calls.copy()


def batches_of(tree: Path, patients: int, seconds: int) -> Iterator[_Batch]:
    """The same, by this file with another checkout's imports."""
    command = [sys.executable, "-P", __file__, str(patients), f"--seconds={seconds}", "--follow"]
    variables = os.environ | {"PYTHONPATH": str(tree.resolve())}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "bufsize": 1, "text": True}
    with subprocess.Popen(command, cwd=tree, env=variables, **pipes) as child:
        for line in child.stdout:
            yield json.loads(line)
            child.stdin.write("\n")


def report(patients: int, measured: tuple[_Batch, ...]) -> float:
    """Print a mean batch, and return the patients a core."""
    used, calls = Counter[str](), Counter[str]()
    for one in measured:
        for total, own in zip((used, calls), one, strict=True):
            total.update({name: value / len(measured) for name, value in own.items()})
    own_s = used["cpu_s"] - used["boto_cpu_s"]
    parts = (f"{name.strip('_')} {2000 * used[name] / patients:.2f}" for _, name in _PARTS)
    print(
        f"{patients} patients: {2000 * own_s / patients:.2f} ms of CPU a frame, so "
        f"{patients / own_s:.0f} patients a core; {patients / used['cpu_s']:.0f} with boto3\n"
        f"  of which, in ms: {', '.join(parts)}\n"
        f"  {used['s3_bytes'] / patients / 500:.1f} KB to S3 for a frame\n"
        f"  a batch of {patients // 2}: {calls.total():.1f} calls, "
        f"{used['waited_s'] / CALL_S:.1f} in series; {used['cpu_s']:.2f} s of CPU, "
        f"{used['wall_s']:.2f} s by the clock\n  "
        + ", ".join(f"{count:.1f} {name}" for name, count in calls.most_common())
    )
    return patients / own_s


def main() -> None:
    """Print a paragraph for each number of patients and each version."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("patients", type=int, nargs="*", default=[100, 500, 1000])
    parser.add_argument("--seconds", type=int, default=30)
    parser.add_argument("--against", type=Path, metavar="OTHER")
    parser.add_argument("--follow", action="store_true", help=argparse.SUPPRESS)
    args = parser.parse_args()
    for patients in args.patients:
        own = batches(patients, args.seconds)
        if args.follow:
            for one in own:
                print(json.dumps(one), flush=True)
                input()
        elif args.against:
            turns = zip(own, batches_of(args.against, patients, args.seconds), strict=True)
            this, other = (report(patients, each) for each in zip(*turns, strict=True))
            print(f"this version, the first, does {this / other:.2f}× as many as the other")
        else:
            report(patients, tuple(own))


if __name__ == "__main__":
    main()
