"""The files that `analyze` writes beside its result, when it is asked to."""

import argparse
import json
from collections.abc import Iterable, Iterator
from contextlib import suppress
from datetime import datetime, tzinfo

import numpy as np

from ecgwatch.findings import Update
from ecgwatch.readers import Recording, read_spans
from ecgwatch.terminal import printable
from ecgwatch_cli.inputs import Job

_SHORTEST_GAP_S = 1  # a few lost samples are unreadable signal, not time without the device


def add_report_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the options that ask for these files."""
    add = parser.add_argument
    add("--report", action="store_true", help="also write a Holter report, <stem>.html")
    add("--pdf", action="store_true", help="also write that report as <stem>.pdf")
    add("--fhir", action="store_true", help="also write a FHIR R4 Bundle, <stem>.fhir.json")
    add("--annotations", action="store_true", help="also write WFDB beat labels, <stem>.ecgw")
    add(
        "--start",
        type=_start_time,
        metavar="TIME",
        help="when the recording began, for the reports, such as 2026-03-01T09:30+01:00",
    )
    add(
        "--time-zone",
        type=_zone,
        metavar="NAME",
        help="the zone of --start and of the reports, such as Europe/Berlin",
    )


def _start_time(text: str) -> datetime:
    with suppress(ValueError, OverflowError):
        if 1900 <= (time := datetime.fromisoformat(text)).year < 9999:
            return time
    raise argparse.ArgumentTypeError(f"{text!r} is not like 2026-03-01T09:30+01:00")


def _zone(name: str) -> tzinfo:
    from zoneinfo import ZoneInfo

    with suppress(ValueError, KeyError, OSError):
        return ZoneInfo(name)
    raise argparse.ArgumentTypeError(f"{name!r} is not a time zone, such as Europe/Berlin")


def _local(start: datetime | None, zone: tzinfo | None) -> datetime | None:
    """With no zone at all, it is this computer's."""
    if start and zone:
        return start.astimezone(zone) if start.tzinfo else start.replace(tzinfo=zone)
    return start.astimezone() if start and not start.tzinfo else start


class Reports:
    """Takes a recording's updates, and then gives the files that were asked for."""

    def __init__(self, job: Job, args: argparse.Namespace) -> None:
        self._job, self._args, self._summariser = job, args, None
        if args.report or args.pdf or args.fhir or args.annotations:
            from ecgwatch.report.summary import Summariser

            self._summariser = Summariser()

    def add(self, update: Update) -> None:
        """Take the next update."""
        if self._summariser:
            self._summariser.add(update)

    def files(
        self, model_versions: list[str], classified: str
    ) -> Iterator[tuple[str, Iterable[bytes]]]:
        """Each file's suffix and content."""
        if not self._summariser:
            return
        from ecgwatch.report import annotations, document, excerpts, fhir, html, paper, spans
        from ecgwatch.report.particulars import Particulars
        from ecgwatch.report.study import Study

        args, recording, limits = self._args, self._job.recording, self._job.limits
        whole, reporting = spans.Span(0, recording.duration_s), args.report or args.pdf or args.fhir
        received = spans.without(spans.union(whole), spans.union([*_gaps(recording)] * reporting))
        summary = self._summariser.summary(whole, received=received, model_versions=model_versions)
        if args.annotations:
            beats = zip(summary.beats.time_s, map(bytes.decode, summary.beats.label), strict=True)
            yield annotations.SUFFIX, annotations.annotation_bytes(beats, recording.rate_hz)
        if not reporting:
            return
        study = Study([summary], whole, limits=limits)
        strips = read_spans(recording, (each.span for each in excerpts.choose_excerpts(study)))
        lead = paper.Lead(lambda *span: strips[span], recording.rate_hz, recording.calibrated)
        changed = [f"limit {key} = {value:g}" for key, value in limits.to_dict().items()]
        particulars = Particulars(
            subject=printable(recording.stem),
            start_time=_local(args.start, args.time_zone),
            source=printable("; ".join([recording.description, *recording.notes, *changed])),
            classified=classified,
        )
        content = document.compose(study, lead, particulars)
        if args.report:
            yield ".html", [html.as_html(content).encode()]
        if args.pdf:
            from ecgwatch.report.pdf import as_pdf

            yield ".pdf", [as_pdf(content)]
        if args.fhir:
            bundle = fhir.fhir_bundle(study, lead, particulars)
            yield ".fhir.json", [json.dumps(bundle, indent=1).encode(), b"\n"]


def _gaps(recording: Recording) -> Iterator[tuple[float, float]]:
    """Where the file has no samples."""
    done = seen = 0
    for chunk in recording.chunks():
        if not chunk.is_gap:
            places = np.r_[
                seen - 1, done + np.flatnonzero(~np.isnan(chunk.samples) | chunk.lead_off)
            ]
            for at in np.flatnonzero(np.diff(places) > _SHORTEST_GAP_S * recording.rate_hz):
                yield (places[at] + 1) / recording.rate_hz, places[at + 1] / recording.rate_hz
            seen = int(places[-1]) + 1
        done += len(chunk.samples)
    yield seen / recording.rate_hz, recording.duration_s
