"""Entry point of the `ecgwatch` command."""

import argparse
import atexit
import gc
import importlib
import os
import sys
from collections.abc import Sequence
from contextlib import suppress

from ecgwatch.errors import InputError

_COMMANDS = {
    "demo": "run a small ward through the whole pipeline, locally",
    "analyze": "find beats, episodes and alerts in recordings",
    "replay": "stream recordings through the pipeline, local or deployed",
    "evaluate": "measure the monitor on labelled databases",
    "data": "fetch the databases, check your own, and extract the archive's features",
    "train": "train a model, on this computer or in SageMaker",
    "model": "list, compare, approve and roll back trained models",
    "leaderboard": "compare the published methods with their papers' claims",
    "deploy": "deploy the stacks to AWS",
    "check": "check that a deployment can hear its patients and reach their doctors",
    "cost": "estimate the monthly AWS bill for so many patients",
    "device": "enrol, set up and run devices",
    "patient": "admit patients, set their limits, discharge and export them",
    "alert": "list and acknowledge alerts, and run alarm drills",
    "serve": "run the review page locally, with a simulated ward",
    "redrive": "send quarantined or archived frames through the monitor again",
}


def _version(words: Sequence[str]) -> str:
    if words[:1] and words[0] in _COMMANDS:  # it is not asked for, and is slow to look up
        return ""
    from importlib.metadata import version

    return f"ecgwatch {version('ecgwatch')}"


def _tune_for_analysis() -> None:
    """Settings of the whole process, to be made before NumPy is imported."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # more would only spin on such small arrays
    gc.set_threshold(200_000)  # nearly all objects are freed by their reference counts


def _leave_at_once(status: list[int]) -> None:
    """The last of the exit handlers. To take the libraries apart would only cost time."""
    with suppress(OSError, AttributeError):  # a stream is closed: Python reports that itself
        sys.stdout.flush()
        sys.stderr.flush()
        if status:
            os._exit(status[0])


def program() -> int:
    """`main`, in a process that does nothing else."""
    status: list[int] = []
    if sys.argv[1:2] == ["analyze"]:
        _tune_for_analysis()
        atexit.register(_leave_at_once, status)
    status.append(main())
    return status[0]


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command and return its exit status: 2 for bad input."""
    words = list(sys.argv[1:] if argv is None else argv)
    parser = argparse.ArgumentParser(
        prog="ecgwatch",
        description="Remote ECG monitoring. Research software, not a cleared medical device.",
    )
    parser.add_argument("--version", action="version", version=_version(words))
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for name, summary in _COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=summary)
        # Only the chosen command is imported: the CDK and moto take seconds to load.
        if words[:1] == [name]:
            module = importlib.import_module(f"ecgwatch_cli.commands.{name}")
            module.configure(command)
            command.set_defaults(_run=module.run)
    args = parser.parse_args(words)
    try:
        if not vars(args).get("demo"):
            return int(args._run(args))
        from local_cloud.rehearsal import attached

        with attached(args.demo_port) as settings:
            args.stage, args.region = settings.stage, settings.region
            return int(args._run(args))
    except InputError as error:
        print(f"ecgwatch: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130
