"""A patient's beats and episodes, stored about two minutes at a time."""

import json
import math
import zlib
from dataclasses import asdict, dataclass, fields
from operator import attrgetter
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from ecgwatch.findings import Beat, Episode, Kind, Status, Update
from lambdas.store.archived_findings import STRETCHES
from lambdas.store.states import Span
from lambdas.store.table import Put, Table, known_fields

_VERSION = 2  # of what `pack` makes
_BEAT_KEYS = tuple(field.name for field in fields(Beat))
# Steps to a unit, with time first. The engine gives whole milliseconds, and else three decimals.
_STEPS = {key: 1 if key.endswith("_ms") else 1000 for key in _BEAT_KEYS if key != "label"}
_STEPS["group"] = 1
_MOST_STEPS = 2**51
_ECTOPY = (Kind.COUPLET, Kind.BIGEMINY, Kind.TRIGEMINY)
_as_json = json.JSONEncoder(separators=(",", ":"), check_circular=False).encode
_beat_row = attrgetter(*_BEAT_KEYS)


@dataclass(frozen=True, kw_only=True)
class Stretch:
    """What was found in one stream, up to a sample. A stream is one patient's part of a boot."""

    patient: str
    stream: str
    device: str
    boot: int
    rate_hz: float
    origin: int  # the index of the stream's first sample, from which its times count
    origin_at: float
    stop: int
    stop_at: float
    model_version: str | None = None  # of the monitor when it was stored
    found: bytes  # see `pack`
    calibrated: bool = False
    ongoing: list[str] | None = None  # the kinds of the episodes that are open at `stop`
    start: int | None = None  # its first sample, which release 0.1 did not store

    @classmethod
    def of(cls, span: Span, device: str, found: Update, status: Status | None) -> Self:
        """One that ends at a span's next sample."""
        if span.stream is None:
            raise ValueError("the span has no stream")
        return cls(
            patient=span.patient,
            stream=span.stream,
            device=device,
            boot=span.boot,
            rate_hz=span.rate_hz,
            origin=span.origin,
            origin_at=span.time_of(span.origin),
            start=span.stored,
            stop=span.next,
            stop_at=span.time_of(span.next),
            found=pack(found),
            calibrated=span.calibrated,
            ongoing=[kind.value for kind in status.episodes] if status else [],
        )

    def put(self, unique: str, *, expires_at: float) -> Put:
        """The write that saves it, in order of time."""
        key = STRETCHES.key(self.patient, self.stop_at, unique)
        return Put(key, asdict(self) | {"expires_at": int(expires_at)})


def stretches(
    table: Table, bucket: str, patient: str, since: float = 0, until: float = math.inf
) -> list[Stretch]:
    """Those that end between two Unix times, oldest first, from the table and the archive."""
    items = STRETCHES.items(table, bucket, patient, since, until)
    return [Stretch(**known_fields(Stretch, item)) for item in items]


def is_pressing(found: Update) -> bool:
    """Whether it is worth a stretch at once. Some patients have an ectopic pattern each minute."""
    return any(each.kind not in _ECTOPY for each in found.episodes)


def accrue(pending: bytes, found: Update) -> bytes:
    """Add findings to those that wait for a stretch, without reading those."""
    lines: list[object] = [{"episodes": _episode_rows(found)}] if found.episodes else []
    if found.beats or found.readable_s:
        lines.append([found.readable_s, *map(_beat_row, found.beats)])
    return pending + b"".join(map(_json_line, lines))


def accrued(pending: bytes) -> Update:
    """All that `accrue` was given."""
    found = Update()
    for line in map(json.loads, pending.splitlines()):
        if isinstance(line, dict):
            found.episodes += _episodes(line)
        else:
            found.extend(Update([Beat(*row) for row in line[1:]], readable_s=line[0]))
    return found


def pack(found: Update) -> bytes:
    """Compressed: a line of JSON, and then the beats' numbers as the bytes of named columns.

    A time is stored as the step from the one before, and an RR interval less that step. Each column
    is stored less its centre. So two minutes mostly fit in an item of 2 KB.
    """
    rows = np.array([*map(attrgetter(*_STEPS), found.beats)], float).reshape(-1, len(_STEPS))
    steps = np.rint(rows * list(_STEPS.values())).T
    steps[0] = np.diff(steps[0], prepend=0)
    steps[[*_STEPS].index("rr_ms")] -= steps[0]
    known = np.abs(steps) < _MOST_STEPS
    ordered = np.sort(np.where(known, steps, np.inf))
    centres = [
        int(own[n // 2]) if n else 0 for own, n in zip(ordered, known.sum(axis=1), strict=True)
    ]
    steps -= np.array(centres)[:, None]
    head = {
        "v": _VERSION,
        "labels": "".join(beat.label for beat in found.beats),
        "steps": _STEPS,  # "columns" in version 1, whose reader would not look at "v"
        "centres": centres,
        "episodes": _episode_rows(found),
        "readable_s": found.readable_s,
    }
    # The sign goes in the lowest bit, and 0 stands for no value, so the high bytes are all zero.
    codes = np.where(known, 2 * np.abs(steps) + (steps >= 0), 0)
    planes = np.ascontiguousarray(codes, "<u8")[..., None].view(np.uint8).transpose(2, 0, 1)
    return zlib.compress(_json_line(head) + planes.tobytes())


def unpack(data: bytes, *, beats: bool = True) -> Update:
    """The reverse of `pack`. The beats take nearly all of the time, and can be left out."""
    head, body = _opened(data)
    return Update(
        beats=_beats(head, body) if beats else [],
        episodes=_episodes(head),
        readable_s=head["readable_s"],
    )


def unpack_columns(data: bytes, *names: str) -> tuple[str, NDArray[np.float64]]:
    """The beats' labels, and a row for each of the named numbers. A missing one is 0."""
    head, body = _opened(data)
    steps, _ = _numbers(head, body)
    rows = dict(zip(head["columns"], steps, strict=True))
    return head["labels"], np.array([rows[name] / head["columns"][name] for name in names])


def _json_line(value: object) -> bytes:
    return _as_json(value).encode() + b"\n"


def _episode_rows(found: Update) -> list[list[Any]]:
    return [[each.kind, each.start_s, each.end_s] for each in found.episodes]


def _episodes(holder: dict[str, Any]) -> list[Episode]:
    return [Episode(Kind(kind), start, end) for kind, start, end in holder["episodes"]]


def _opened(data: bytes) -> tuple[dict[str, Any], bytes]:
    line, _, body = zlib.decompress(data).partition(b"\n")
    head = json.loads(line)
    if head.get("v", 1) > _VERSION:
        raise ValueError(f"stored findings have version {head['v']}; upgrade ecgwatch")
    return {"columns": head.get("steps")} | head, body


def _numbers(head: dict[str, Any], body: bytes) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    names, beats, data = [*head["columns"]], len(head["labels"]), np.frombuffer(body, np.uint8)
    if "centres" in head:
        planes = data.reshape(8, len(names), beats).transpose(1, 2, 0)
    else:  # release 0.1's, which has the numbers themselves, a column at a time
        planes = data.reshape(len(names), 8, beats).transpose(0, 2, 1)
    codes = planes.copy().view("<i8")[..., 0]
    steps = np.where(codes & 1, codes >> 1, -(codes >> 1))
    if "centres" in head:
        steps += np.array(head["centres"])[:, None]
        steps[names.index("rr_ms")] += steps[0]
        steps[codes == 0] = 0
    steps[0] = np.cumsum(steps[0])
    return steps, codes


def _beats(head: dict[str, Any], body: bytes) -> list[Beat]:
    steps, codes = _numbers(head, body)
    columns = {"label": head["labels"]}
    for (name, per_unit), own, known in zip(head["columns"].items(), steps, codes, strict=True):
        values = own if per_unit == 1 else own / per_unit
        columns[name] = [
            v if has else None for v, has in zip(values.tolist(), known.tolist(), strict=True)
        ]
    nothing = [None] * len(head["labels"])
    return list(map(Beat, *(columns.get(key, nothing) for key in _BEAT_KEYS)))
