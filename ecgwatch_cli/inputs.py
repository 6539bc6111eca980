"""The arguments, and the loop over inputs, that `analyze` and `replay` share."""

import argparse
import sys
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from ecgwatch.errors import InputError
from ecgwatch.findings import Update
from ecgwatch.limits import Limits
from ecgwatch.readers import Chunk, Recording, check_choices, files_in, find_recordings
from ecgwatch.terminal import printable, say
from ecgwatch_cli.other_leads import Watcher, choose_lead

if TYPE_CHECKING:
    from ecgwatch.monitor import Monitor

_WRITTEN = (".json", ".html", ".pdf", ".fhir.json")


class Job(NamedTuple):
    """One recording that could be opened."""

    name: str  # of its input, as the user gave it
    recording: Recording
    result_path: Path  # no other recording of this run has the same
    limits: Limits
    updates: Callable[[], Iterator[Update]]  # what the monitor finds in it

    def chunks(self) -> Iterator[Chunk]:
        """The recording's chunks, with a progress bar on a terminal."""
        return _chunks(self.recording)

    @property
    def extra(self) -> dict[str, Any]:
        """The keys of the result that say what was read, and with which limits."""
        keys = ("format", "lead", "rate_hz", "rate_source", "unit", "n_samples", "notes")
        understood = {key: getattr(self.recording, key) for key in keys}
        return {"input": understood, "limits": self.limits.to_dict()}


def add_input_arguments(parser: argparse.ArgumentParser) -> None:
    """Add INPUT..., --out, --lead, --fs, --unit, --partial and --limit."""
    add = parser.add_argument
    add(
        "inputs",
        nargs="+",
        metavar="INPUT",
        help="a file, a folder of files, or a WFDB record with or without .hea",
    )
    add("--out", required=True, type=Path, metavar="DIR", help="gets <input's stem>.json")
    add(
        "--lead",
        metavar="NAME",
        help="the only signal to use, by name or by number from 1 "
        "(default: MLII, II or the first ECG, unless it is unusable)",
    )
    add("--fs", type=float, metavar="HZ", help="the sampling rate, in place of the file's")
    add("--unit", metavar="U", help="V, mV, uV, nV or counts, in place of the file's unit")
    add("--partial", action="store_true", help="read a file even if much of it is missing")
    add(
        "--limit",
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="change an alarm limit, such as bradycardia_bpm=35; may be repeated",
    )


def for_each_input(
    args: argparse.Namespace,
    process: Callable[[Job], None],
    *,
    refused: Callable[[str, InputError], None] = lambda name, error: None,
    models: Path | None = None,
) -> int:
    """Open and process each recording of each input, and return the exit status.

    An InputError, from opening or from `process`, costs one line and stops only that recording.
    `models` is a folder of retrained models for the monitor.
    """
    limits = _limits(args.limit)
    check_choices(rate_hz=args.fs, unit=args.unit)
    inputs = input_files(args)
    try:
        args.out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            printable(f"the folder {args.out} cannot be made ({error.strerror}); change --out")
        ) from error
    paths = _ResultPaths(args.out, inputs)
    watcher = Watcher(partial(_monitor, limits=limits, models=models), _chunks)
    failures = []

    @contextmanager
    def reporting(name: str) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            print(printable(f"ecgwatch: {name}: {error}"), file=sys.stderr)
            refused(name, error)
            failures.append(name)

    choices = {"lead": args.lead, "rate_hz": args.fs, "unit": args.unit, "partial": args.partial}
    for given in inputs:
        bar = _Progress(f"reading {Path(given).name}")
        openers = {}
        with reporting(given), bar:
            openers = find_recordings(given, progress=bar.show, **choices)
        for part, opener in openers.items():
            name = f"{given} ({part})" if len(openers) > 1 else given
            with reporting(name):
                with bar:
                    recording = opener()
                recording, updates = choose_lead(recording, watcher)
                say(f"{name}: {recording.description}")
                for note in recording.notes:
                    say(f"  note: {note}")
                process(Job(name, recording, paths.claim(recording.stem), limits, updates))
    return 2 if failures else 0


def input_files(args: argparse.Namespace) -> list[str]:
    """The inputs, with each folder's files in its place. An empty folder stays, to be refused."""
    files: list[str] = []
    for name in args.inputs:
        try:
            is_folder = Path(name).is_dir() and not Path(f"{name}.hea").is_file()
            files += map(str, (files_in(Path(name)) if is_folder else []) or [name])
        except OSError:
            files.append(name)
    return files


def _monitor(recording: Recording, *, limits: Limits, models: Path | None) -> "Monitor":
    # Imported late: --help and a bad input need not wait for the models.
    from ecgwatch.monitor import Monitor

    return Monitor(
        recording.rate_hz,
        calibrated=recording.calibrated,
        limits=limits,
        stream_id=recording.stem,
        models=models,
    )


def _limits(settings: list[str]) -> Limits:
    values = {}
    for setting in settings:
        name, _, value = setting.partition("=")
        try:
            values[name.strip()] = float(value)
        except ValueError:
            raise InputError(
                f"--limit is {setting!r}; give NAME=NUMBER, such as bradycardia_bpm=35"
            ) from None
    return Limits.from_dict(values)


class _ResultPaths:
    """`stem.json`, or `stem-2.json` and so on. Case is ignored, as some file systems do."""

    def __init__(self, out: Path, inputs: Sequence[str]) -> None:
        paths = list(map(Path, inputs))
        self._out = out
        self._inputs = {path.resolve() for path in paths}
        self._stems = {part.casefold() for path in paths for part in (path.stem, path.name)}
        self._taken: set[str] = set()
        self._tries: Counter[str] = Counter()

    def claim(self, stem: str) -> Path:
        """A path that overwrites no input and no other result of this run."""
        while True:
            self._tries[stem.casefold()] += 1
            number = self._tries[stem.casefold()]
            free = stem if number == 1 else f"{stem}-{number}"
            names = {free.casefold(), f"{free}.fhir".casefold()}
            written = ((self._out / f"{free}{suffix}").resolve() for suffix in _WRITTEN)
            if (
                self._taken.isdisjoint(names)
                and (number == 1 or free.casefold() not in self._stems)
                and self._inputs.isdisjoint(written)
            ):
                self._taken |= names
                return self._out / f"{free}.json"


def _chunks(recording: Recording) -> Iterator[Chunk]:
    with _Progress(f"{recording.stem}, {recording.lead}") as bar:
        done = 0
        for chunk in recording.chunks():
            yield chunk
            done += len(chunk.samples)
            bar.show(done / recording.n_samples)


class _Progress:
    """A bar on a terminal. It appears only for work of several steps, so not for a strip."""

    def __init__(self, label: str) -> None:
        self._label = printable(label)
        self._bar: Any = None

    def __enter__(self) -> "_Progress":
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar:
            self._bar.stop()
        self._bar = None

    def show(self, share: float) -> None:
        """Take the share that is done."""
        if not self._bar and share < 0.5 and sys.stderr.isatty():
            from rich import progress
            from rich.console import Console

            self._bar = progress.Progress(
                progress.TextColumn("{task.description}", markup=False),
                progress.BarColumn(),
                progress.TaskProgressColumn(),
                progress.TimeRemainingColumn(),
                console=Console(stderr=True),
                transient=True,
                redirect_stdout=sys.stdout.isatty(),
            )
            self._bar.add_task(self._label, total=1)
            self._bar.start()
        if self._bar:
            self._bar.update(self._bar.task_ids[0], completed=share)
