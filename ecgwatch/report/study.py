"""The figures of a report, from daily summaries and a reviewer's edits."""

import hashlib
import json
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ecgwatch.errors import InputError
from ecgwatch.limits import Limits
from ecgwatch.report import kinds
from ecgwatch.report.beats import Beats, Run
from ecgwatch.report.edits import (
    ARTEFACT,
    Edit,
    EpisodeEdit,
    Findings,
    GroupEdit,
    edit_to_dict,
    edited,
    standing,
)
from ecgwatch.report.shapes import GROUPS, Group, Shapes, find_groups
from ecgwatch.report.spans import (
    Floats,
    Span,
    Spans,
    clipped,
    contain,
    covered_s,
    lengths_s,
    longest,
    total_s,
    union,
    without,
)
from ecgwatch.report.summary import Raised, Summary
from ecgwatch.report.words import DAY_S
from ecgwatch.signal.hrv import variability

RATE_BEATS = 8  # the lowest and highest rates are means over so many intervals in a row
RUN_BEATS = 3
AROUND_SYMPTOM_S = 30
_UNCOUNTED_MS = 850  # in VT, so long an interval holds beats too fast or varied to be counted


@dataclass(frozen=True)
class Period:
    """The figures of a part of the study. An episode counts where it begins."""

    span: Span
    readable_s: float
    beats: int
    ventricular: int
    supraventricular: int
    mean_bpm: float | None
    slowest: Run | None
    fastest: Run | None
    af_s: float
    pauses: int
    symptoms: int


class Ectopy(NamedTuple):
    """How the beats of one class are grouped. Unreadable signal ends a group."""

    singles: Spans
    couplets: Spans
    runs: Spans
    longest: Run | None
    fastest: Run | None


class Tally(NamedTuple):
    """The episodes of one kind."""

    spans: Spans
    longest: Span
    percent: float | None  # of the analysable time
    rates: Floats  # start, end, intervals and rate of each that has one
    extreme: Run | None  # the fastest or the slowest, for a kind in which the rate matters

    @property
    def mean_bpm(self) -> float | None:
        """Over all their intervals."""
        intervals, bpm = self.rates[:, 2:].T
        return float(intervals.sum() / (intervals / bpm).sum()) if len(bpm) else None


class Study:
    """One patient's findings over a span, which is the time that the monitoring was ordered for.

    What no summary covers counts as not worn. `monitor` has the findings as they were made, and
    `found` has them after the edits. Every figure is of `found`.
    """

    def __init__(
        self,
        summaries: Iterable[Summary],
        span: Span,
        edits: Sequence[Edit] = (),
        limits: Limits | None = None,
    ) -> None:
        days = sorted(summaries, key=lambda day: day.span)
        if any(day.span.end_s > after.span.start_s for day, after in pairwise(days)):
            raise InputError("two daily summaries overlap; give each day once")
        if span.length_s < 0:
            raise InputError("a study must end after it starts")
        days = [d for d in days if d.span.start_s <= span.end_s and d.span.end_s >= span.start_s]
        seams = [day.span.start_s for day in days]

        def joined(parts: Iterable[Spans]) -> Spans:
            return clipped(union(*parts, seams=seams), span)

        names = {kind for day in days for kind in day.episodes}
        by_kind = {k: joined(d.episodes[k] for d in days if k in d.episodes) for k in sorted(names)}
        if "pause" in by_kind and "asystole" in by_kind:  # a pause that grew is one event
            by_kind["pause"] = by_kind["pause"][
                covered_s(by_kind["asystole"], by_kind["pause"]) == 0
            ]
        beats = Beats.joined(
            [day.beats[slice(*day.beats.time_s.searchsorted(span))] for day in days]
        )
        self.span = span
        self.monitor = Findings(beats, by_kind)
        self.edits = [edit for edit in edits if self._concerns(edit)]
        self.reviewed = standing(self.edits)
        found = edited(self.monitor, self.edits, limits or Limits())
        self.found = Findings(found.beats, {k: clipped(v, span) for k, v in found.by_kind.items()})
        self.beats, self.episodes = self.found.beats, self.found.episodes
        self.alerts = sorted(
            e for e in _alerts(days) if e.onset_s <= span.end_s and e.raised_s >= span.start_s
        )
        self.model_versions = [*dict.fromkeys(v for day in days for v in day.model_versions)]
        self.worn = without(joined(day.received for day in days), self.episodes(*kinds.NOT_WORN))
        self.readable = without(self.worn, self.episodes(*kinds.UNREAD, ARTEFACT))
        self.unread = without(union(span), self.readable)
        self.worn_s, self.readable_s = total_s(self.worn), total_s(self.readable)
        self._shapes = Shapes.joined([day.shapes for day in days])
        self._days, self._limits = days, limits

    def within(self, span: Span) -> "Study":
        """A part of this one."""
        return Study(self._days, span, self.edits, self._limits)

    def groups(self, count: int = GROUPS) -> list[Group]:
        """The beats of the whole study by shape, with the monitor's labels."""
        return find_groups(self.monitor.beats, self._shapes, count)

    @cached_property
    def fingerprint(self) -> str:
        """Changes with the findings or the edits, so it tells whether a report is out of date."""
        edits = [edit_to_dict(self._clipped(edit)) for edit in self.edits]
        digest = hashlib.sha256(json.dumps([self.span, self.alerts, edits]).encode())
        for kind, spans in [*sorted(self.monitor.by_kind.items()), ("worn", self.worn)]:
            if len(spans):  # a kind may be there only for an episode outside the study
                digest.update(kind.encode() + spans.tobytes())
        digest.update(self.monitor.beats.time_s.tobytes() + self.monitor.beats.label.tobytes())
        return digest.hexdigest()[:16]

    def review_of(self, kind: str, time_s: float) -> EpisodeEdit | None:
        """What a reviewer said of the monitor's episode of this kind at this time."""
        same = kinds.PAUSES if kind in kinds.PAUSES else (kind,)
        own = (edit for edit in self.reviewed if edit.kind in same)
        return next((edit for edit in own if edit.start_s - 0.01 <= time_s < edit.end_s), None)

    def percent_of_time(self, length_s: float) -> float | None:
        """As a share of the whole span."""
        return 100 * length_s / self.span.length_s if self.span.length_s else None

    def count(self, label: str) -> int:
        """How many beats have this label."""
        return int(self.beats.are(label).sum())

    def percent(self, label: str) -> float | None:
        """The share of all beats that have this label."""
        return 100 * self.count(label) / len(self.beats) if len(self.beats) else None

    @cached_property
    def rhythms(self) -> dict[str, Tally]:
        """Each kind of finding of the heart that occurred, the gravest first."""
        others = {*kinds.TECHNICAL, *kinds.COUNTED_FROM_BEATS, kinds.SYMPTOM, ARTEFACT}
        tallies = {}
        for kind in kinds.gravest_first(self.found.by_kind.keys() - others):
            if span := longest(spans := self.episodes(kind)):
                # An episode can bridge noise, which is no part of its burden.
                seen_s = float(covered_s(self.readable, spans).sum())
                percent = 100 * seen_s / self.readable_s if self.readable_s else None
                rated = spans[:0] if kind in kinds.BEATLESS else spans
                rates = self._rates(rated, _UNCOUNTED_MS if kind == "vt" else np.inf)
                extreme = _pick(rates, kinds.extreme_of(kind))
                tallies[kind] = Tally(spans, span, percent, rates, extreme)
        return tallies

    @cached_property
    def ectopy(self) -> dict[str, Ectopy]:
        """Of the V beats, and of the S beats."""
        found = {}
        for label in "VS":
            spans, counts = self.beats.runs(label)
            runs, long = spans[counts >= RUN_BEATS], counts[counts >= RUN_BEATS]
            most, fastest = (
                _pick(self._rates(own), "fastest")
                for own in (runs[long == long.max(initial=0)], runs)
            )
            found[label] = Ectopy(spans[counts == 1], spans[counts == 2], runs, most, fastest)
        return found

    @property
    def pauses(self) -> Spans:
        """The pauses, those that grew into asystole included."""
        return self.episodes(*kinds.PAUSES)

    @property
    def af_percent(self) -> float | None:
        """The share of the analysable time that was in AF."""
        return 100 * self.whole.af_s / self.readable_s if self.readable_s else None

    @cached_property
    def longest_gap(self) -> Span | None:
        """The longest time without a beat.

        That is the longest pause, which need not lie between two beats, or else the longest RR.
        """
        if pause := longest(self.pauses):
            return pause
        if not self.beats.rr_ms.any():
            return None
        end_s = float(self.beats.time_s[index := self.beats.rr_ms.argmax()])
        return Span(end_s - int(self.beats.rr_ms[index]) / 1000, end_s)

    @cached_property
    def symptoms_s(self) -> list[float]:
        """When the patient marked a symptom."""
        return list(self.episodes(kinds.SYMPTOM)[:, 0].tolist())

    @cached_property
    def at_symptoms(self) -> list[list[str]]:
        """The rhythms around each symptom. Findings that last for hours explain none."""
        around = np.add.outer(self.symptoms_s, [-AROUND_SYMPTOM_S, AROUND_SYMPTOM_S])
        brief = {kind: own for kind, own in self.rhythms.items() if kind not in kinds.LASTING}
        met = {kind: covered_s(own.spans, around) > 0 for kind, own in brief.items()}
        return [[kind for kind in met if met[kind][index]] for index in range(len(around))]

    @cached_property
    def whole(self) -> Period:
        """The figures of the whole span."""
        return self.periods(self.span)[0]

    def periods(self, edges_s: Sequence[float]) -> list[Period]:
        """The figures between each edge and the next."""
        spans = np.array(list(pairwise(edges_s)), np.float64)
        places = [0, *self.beats.time_s.searchsorted(edges_s[1:-1]), len(self.beats)]
        af_s = covered_s(without(self.episodes("af"), self.unread), spans)
        readable_s, found = covered_s(self.readable, spans), []
        pauses, symptoms = (
            np.diff([0, *own[:, 0].searchsorted(edges_s[1:-1]), len(own)]).tolist()
            for own in (self.pauses, self.episodes(kinds.SYMPTOM))
        )
        for index, (first, stop) in enumerate(pairwise(places)):
            own, span = self.beats[first:stop], Span(*spans[index].tolist())
            total_ms = int(own.rr_ms.sum(dtype=np.int64))
            mean_bpm = 60_000 * int(np.count_nonzero(own.rr_ms)) / total_ms if total_ms else None
            counts = len(own), int(own.are("V").sum()), int(own.are("S").sum())
            rates = mean_bpm, *self._extremes(first, stop, span)
            others = float(af_s[index]), pauses[index], symptoms[index]
            found.append(Period(span, float(readable_s[index]), *counts, *rates, *others))
        return found

    def interval_ms(self, name: str) -> list[int] | None:
        """The 5th, 50th and 95th centile of one of `beats.INTERVALS`, over the normal beats."""
        values = getattr(self.beats, name)[self.beats.are("N")]
        if not len(values := values[values > 0]):
            return None
        return list(np.percentile(values, (5, 50, 95), method="inverted_cdf").tolist())

    @cached_property
    def variability(self) -> dict[str, float | None]:
        """Between normal beats outside AF and flutter, where the sinus node sets the intervals."""
        sinus = self.beats.are("N") & ~contain(self.episodes(*kinds.NO_SINUS), self.beats.time_s)
        return variability(self.beats.rr_ms[1:] * (sinus[1:] & sinus[:-1]))

    def _concerns(self, edit: Edit) -> bool:
        if isinstance(edit, GroupEdit):
            return bool(np.isin(self.monitor.beats.shape, edit.shapes).any())
        return edit.start_s < self.span.end_s and edit.end_s > self.span.start_s

    def _clipped(self, edit: Edit) -> Edit:
        """The edit of an episode that outlasts the study may grow with that episode."""
        if isinstance(edit, GroupEdit) or not self.span.length_s:
            return edit
        start_s, end_s = np.clip(edit.span, *self.span).tolist()
        return replace(edit, start_s=start_s, end_s=end_s)

    def _rates(self, spans: Spans, under_ms: float = np.inf) -> Floats:
        """Start, end, intervals and rate of each span that has enough measured intervals."""
        number, total_ms = self.beats.intervals(spans, under_ms)
        rated = number >= RUN_BEATS - 1
        return np.column_stack(
            [spans[rated], number[rated], 60_000 * number[rated] / total_ms[rated]]
        )

    @cached_property
    def _brief(self) -> Floats:
        """The rates of the runs and episodes that may be too short for `RATE_BEATS` to show."""
        runs = [self._rates(own.runs) for own in self.ectopy.values()]
        rates = np.concatenate([*runs, *(own.rates for own in self.rhythms.values())])
        rates = rates[lengths_s(rates) < 60]
        return np.asarray(rates[rates[:, 0].argsort(kind="stable")])

    def _extremes(self, first: int, stop: int, span: Span) -> tuple[Run | None, Run | None]:
        """No episode or run is slower than the minimum, or faster than the maximum."""
        # The intervals that lead up to the first beats count towards their rate.
        own = self.beats[max(first - RATE_BEATS + 1, 0) : stop]
        runs = []
        if len(own) >= RATE_BEATS:
            rr_ms = np.where(own.rr_ms, own.rr_ms, np.nan)
            lasted_s = np.convolve(rr_ms, np.ones(RATE_BEATS), "valid") / 1000
            for find in (np.nanargmax, np.nanargmin) * bool(np.isfinite(lasted_s).any()):
                index = int(find(lasted_s))
                end_s, length_s = float(own.time_s[index + RATE_BEATS - 1]), float(lasted_s[index])
                runs.append(
                    Run(Span(end_s - length_s, end_s), RATE_BEATS + 1, 60 * RATE_BEATS / length_s)
                )
        brief = self._brief[slice(*self._brief[:, 0].searchsorted(span))]
        runs += filter(None, (_pick(brief, which) for which in ("slowest", "fastest")))
        runs.sort(key=lambda run: run.bpm)
        return (runs[0], runs[-1]) if runs else (None, None)


def _alerts(days: Sequence[Summary]) -> Iterable[Raised]:
    """Each once. One that crosses midnight is in both days, whose clocks may differ a little."""
    found: dict[object, Raised] = {}
    for day in days:
        for each in day.alerts:
            crosses = each.onset_s < day.span.start_s or each.raised_s >= day.span.end_s
            delay_s, midnight = round(each.raised_s - each.onset_s, 3), round(each.raised_s / DAY_S)
            same = each.kind, each.priority, each.reason, delay_s, midnight
            found.setdefault(same if crosses else each, each)
    return found.values()


def _pick(rates: Floats, which: str) -> Run | None:
    """The slowest or the fastest of some rates."""
    if not (which and len(rates)):
        return None
    index = rates[:, 3].argmax() if which == "fastest" else rates[:, 3].argmin()
    start_s, end_s, intervals, bpm = rates[index].tolist()
    return Run(Span(start_s, end_s), int(intervals) + 1, bpm)
