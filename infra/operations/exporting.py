"""All that is held about one patient, as files."""

import hashlib
import json
import sqlite3
import tempfile
from base64 import b64encode
from collections.abc import Iterable, Iterator
from contextlib import closing
from dataclasses import asdict
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import Any
from urllib.parse import quote

from ecgwatch.frame import Frame, decode
from ecgwatch.frame_signal import frame_signal
from ecgwatch.report import annotations
from ecgwatch.report.result import write_result
from ecgwatch.report.signal_files import WRITERS, Trace
from infra.operations.deployment import Deployment
from infra.operations.holdings import Holdings
from infra.operations.redriving import quarantined
from infra.operations.results import StoredStream, stored_streams
from lambdas.runtime import aws
from lambdas.runtime.records import Record
from lambdas.store import signed_reports
from lambdas.store.alerts import Alerts
from lambdas.store.archive import SharedFile, read_file
from lambdas.store.archived_findings import FINDINGS_PREFIX, RHYTHMS
from lambdas.store.objects import fetch, versions
from lambdas.store.quarantine import UNROUTED_PREFIX
from lambdas.store.recent import own_frame
from lambdas.store.registry import Patient
from lambdas.store.table import known_fields
from lambdas.store.verdicts import Verdict
from lambdas.store.windows import WINDOWS_PREFIX, saved_windows

_IN_OTHER_FILES = ("FINDINGS#", "FILED#", "FILE#")
_RHYTHMS = ("RHYTHM#", "LABELS#")  # the older ones are in the archive
_FILES_AT_ONCE = 8


def export_patient(
    deployment: Deployment, patient: Patient, folder: Path, *, signal_format: str = "csv"
) -> int:
    """Write all of it, and return the number of streams.

    patient.json    the patient, their alerts, and the verdicts on those
    stream-N.*      each stream's result, beats and signal
    windows.jsonl   the classified windows
    records.jsonl   every other item of theirs in the table, such as incidents with their notes
    audit.jsonl     who saw or changed what
    frames.jsonl    every record from their device, analysed or not, in the archive's form
    report-*        each signed report, as PDF and FHIR
    objects/        every other object of theirs in the archive

    The export of a shared device has nothing of its other wearers.
    """
    holdings = Holdings(deployment, patient)
    shared = holdings.shared_files()  # first, because it may refuse
    folder.mkdir(parents=True, exist_ok=True)
    alerts = Alerts(deployment.table).of_patient(patient.id)
    skipped = _IN_OTHER_FILES + _RHYTHMS
    items = [each for each in holdings.items() if not each["sk"].startswith(skipped)]
    items += RHYTHMS.items(deployment.table, deployment.archive_bucket, patient.id)
    about = {
        "v": 1,
        "patient": asdict(patient),
        "alerts": [asdict(each) for each in alerts],
        "verdicts": [known_fields(Verdict, x) for x in items if x["sk"].startswith("VERDICT#")],
    }
    (folder / "patient.json").write_text(json.dumps(about, indent=1) + "\n", encoding="utf-8")
    _write_lines(folder / "windows.jsonl", saved_windows(deployment.archive_bucket, patient.id))
    _write_lines(folder / "records.jsonl", items)
    _write_lines(folder / "audit.jsonl", holdings.audit_entries())
    _copy_objects(holdings, folder / "objects")
    for report in signed_reports.signed_reports(deployment.table, patient.id):
        for extension in report.files:
            data = signed_reports.read_file(deployment.table, report, extension)
            (folder / f"report-{report.study}-{report.number}.{extension}").write_bytes(data)
    streams = stored_streams(deployment, patient.id)
    # The archive is in no order, and weeks of frames are too many to sort in memory.
    with (
        tempfile.TemporaryDirectory(dir=folder) as scratch,
        closing(sqlite3.connect(Path(scratch, "frames"))) as frames,
    ):
        try:
            kept = _gather(_records(holdings, shared), streams, frames)
            _write_lines(folder / "frames.jsonl", (record.to_json() for record in kept))
        except sqlite3.OperationalError as error:
            raise OSError(None, str(error)) from error
        for number, stream in enumerate(streams, 1):
            stream.found.alerts = [e.alert for e in alerts if e.stream == stream.first.stream]
            stem = folder / f"stream-{number}"
            _write_findings(stem, stream)
            WRITERS[signal_format](stem, _trace(stream, number, frames))
    return len(streams)


def _write_findings(stem: Path, stream: StoredStream) -> None:
    first = stream.first
    write_result(
        stem.with_suffix(".json"),
        stream.found,
        duration_s=stream.duration_s,
        extra={
            "device": first.device,
            "started_at": first.origin_at,
            "rate_hz": first.rate_hz,
            "model_versions": stream.model_versions,
        },
    )
    with stem.with_suffix(annotations.SUFFIX).open("wb") as file:
        beats = ((beat.time_s, beat.label) for beat in stream.found.beats)
        file.writelines(annotations.annotation_bytes(beats, first.rate_hz))


def _write_lines(path: Path, values: Iterable[Any]) -> None:
    """Bytes are written in base64."""
    with path.open("w", encoding="utf-8") as file:
        for value in values:
            file.write(json.dumps(value, default=lambda data: b64encode(data).decode()) + "\n")


def _copy_objects(holdings: Holdings, folder: Path) -> None:
    bucket = holdings.deployment.archive_bucket
    for prefix in holdings.prefixes():
        if prefix.startswith((FINDINGS_PREFIX, WINDOWS_PREFIX)):  # they are in other files
            continue
        for key in {version.key for version in versions(bucket, prefix)}:
            if found := fetch(bucket, key):
                parts = [prefix.partition("/")[0], *key.removeprefix(prefix).split("/")]
                path = folder.joinpath(*(quote(part).replace("..", "%2E.") for part in parts))
                path.parent.mkdir(parents=True, exist_ok=True)
                path.write_bytes(found[1])


def _records(holdings: Holdings, shared: list[SharedFile]) -> Iterator[Record]:
    """Some may repeat. Whatever is sorted meanwhile is listed, and read, afterwards."""
    read = partial(read_file, holdings.deployment.archive_bucket)
    done: set[str] = set()
    keys = [each.key for each in shared]
    while True:
        new = [key for key in keys if key not in done]
        done.update(new)
        for at in range(0, len(new), _FILES_AT_ONCE):
            for records in aws.in_parallel(read, new[at : at + _FILES_AT_ONCE]):
                yield from filter(holdings.covers, records)
        keys = [each.key for each in holdings.shared_files()]
        keys += [each.object for each in holdings.sorted_files()]
        if done.issuperset(keys):
            break
    for held in quarantined(holdings.deployment):  # it has what never reached the stream
        if held.key.startswith(UNROUTED_PREFIX):
            yield from filter(holdings.covers, (record for record, _ in held.refusals))


def _gather(
    records: Iterable[Record], streams: list[StoredStream], frames: sqlite3.Connection
) -> Iterator[Record]:
    """Pass each record on once. Keep each stream's frames, by its number and their first index."""
    frames.execute("CREATE TABLE frames (stream, first, data, PRIMARY KEY (stream, first))")
    frames.execute("CREATE TABLE seen (digest PRIMARY KEY) WITHOUT ROWID")
    for record in records:
        digest = hashlib.sha256(record.data).digest()[:16]
        if not frames.execute("INSERT OR IGNORE INTO seen VALUES (?)", (digest,)).rowcount:
            continue
        yield record
        if frame := own_frame(record.data, record.sender):
            for number, stream in enumerate(streams, 1):
                first = stream.first
                same_boot = (frame.device, frame.boot) == (first.device, first.boot)
                if same_boot and first.origin <= frame.first_index < stream.stop:
                    row = (number, frame.first_index - first.origin, record.data)
                    frames.execute("REPLACE INTO frames VALUES (?, ?, ?)", row)


def _trace(stream: StoredStream, number: int, frames: sqlite3.Connection) -> Trace:
    def own() -> Iterator[tuple[int, Frame]]:
        query = "SELECT first, data FROM frames WHERE stream = ? ORDER BY first"
        return ((index, decode(data)) for index, data in frames.execute(query, (number,)))

    scales = {(each.gain, each.zero, each.calibrated) for _, each in own()}
    gain, zero, _ = max(scales, key=lambda scale: abs(scale[0]), default=(1.0, 0.0, False))
    return Trace(
        rate_hz=stream.first.rate_hz,
        n_samples=stream.stop - stream.first.origin,
        calibrated=all(calibrated for *_, calibrated in scales),
        gain=abs(gain),
        zero=zero if gain > 0 else -zero,
        start_time=datetime.fromtimestamp(stream.first.origin_at, UTC),
        pieces=lambda: ((index, frame_signal(frame)) for index, frame in own()),
    )
