"""One patient's arrest under a seeded mix of mishaps, and all that came of it."""

import logging
import random
import re
from collections import Counter
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.signal import resample_poly

from benchmarks._simulation.engine import remembered_engine
from device_client.framing import FRAME_S, Framer
from ecgwatch.frame import encode
from infra.operations.ward import command_actor
from lambdas.alerts.actions import Worklist
from lambdas.runtime import warm
from local_cloud import HANG_S, Call, Crash, Faults, Message, QuickCloud, failure, hang
from training.data.recordings import Floats, load

DEVICE, PATIENT, NEXT_PATIENT, NEIGHBOUR = "bed-1", "p-1", "p-next", "p-well"
ARREST_S = 44
MISHAPS = ("none", "lost frames", "reboot", "backlog", "no clock", "reassigned")
OUTAGES = ("none", "dynamodb", "s3", "sns", "kinesis", "iot-data", "lambda")
MANNERS = ("fails", "hangs", "one device")  # of the table's outage

_RATE_HZ = 125
# After the device has stopped and the outage is over:
_SHORT_S = 420  # until the arrest has been escalated
_LONG_S = 2400  # until the silence has reached the care team
_BEFORE_S, _AFTER_S = 24, 12
_REBOOT_S = 6
_SILENT_BEDS = 14
_FAULT_SCALE = 0.2  # of the usual schedule's rates, so that most calls of a round get through


@dataclass(frozen=True, kw_only=True)
class Schedule:
    """What befalls the patient. Times count from the onset of the arrest."""

    seed: int = 0
    arrest: str = "vf"  # or asystole
    mishap: str = "none"
    mishap_s: int = 0
    outage: str = "none"  # a service that fails every call, for longer than any retries last
    outage_s: tuple[int, int] = (-10, 60)
    manner: str = "fails"
    cold: bool = False  # the function loses what it had in memory when the outage starts
    hiccups: bool = False  # throttling, crashes, duplicates and reordering
    taken_after_s: int | None = None  # from the first page
    crowd: bool = False  # a healthy neighbour streams too, and a ward's Wi-Fi has failed
    long: bool = True  # or else it ends once the arrest has been escalated

    @classmethod
    def draw(cls, seed: int) -> "Schedule":
        chance = random.Random(seed)
        start_s = chance.randrange(-14, 20)
        return cls(
            seed=seed,
            arrest=chance.choice(("vf", "asystole")),
            mishap=chance.choice(MISHAPS),
            mishap_s=chance.randrange(-4, 6, 2),
            outage=chance.choice(("none", "none", *OUTAGES)),
            outage_s=(start_s, start_s + chance.choice((15, 50, 130, 400))),
            hiccups=chance.random() < 0.4,
            taken_after_s=chance.choice((None, 20, 200)),
            crowd=chance.random() < 0.15,
            manner=chance.choice(MANNERS),
            cold=chance.random() < 0.5,
            long=chance.random() < 0.1,
        )


@dataclass(kw_only=True)
class Run:
    """What happened, in Unix time."""

    schedule: Schedule
    onset_at: float
    visible_at: float = 0.0  # from when the cloud had the arrest's signal, without a break
    stopped_at: float = 0.0
    ended_at: float = 0.0
    taken_at: float | None = None
    messages: list[Message] = field(default_factory=list)
    published: list[dict[str, Any]] = field(default_factory=list)
    suspended: list[str] = field(default_factory=list)
    rounds_at: set[float] = field(default_factory=set)
    hiccups_at: list[float] = field(default_factory=list)  # each call that failed or crashed
    crashes_at: list[float] = field(default_factory=list)
    faults: Counter[str] = field(default_factory=Counter)

    @property
    def outage_at(self) -> tuple[float, float]:
        start_s, end_s = self.schedule.outage_s
        return self.onset_at + start_s, self.onset_at + end_s


@cache
def signals(data: Path) -> dict[str, Floats]:
    """Real sinus rhythm, VF and asystole, of three people whom the models may have learnt from."""

    def cut(database: str, name: str, start_s: float, end_s: float) -> Floats:
        record = load(data, database, name)
        rate_hz = round(record.rate_hz)
        lead = record.leads[0, round(start_s * rate_hz) : round(end_s * rate_hz)]
        return resample_poly(
            np.nan_to_num(lead - np.nanmedian(lead)), _RATE_HZ, rate_hz, padtype="line"
        )

    still = cut("cinc2015", "a442s", 77.6, 81.5)
    return {
        "sinus": cut("mitdb", "122", 0, 200),
        "vf": cut("vfdb", "422", 1560, 1560 + ARREST_S),
        "asystole": np.resize(np.r_[still, still[::-1]], ARREST_S * _RATE_HZ),
    }


class _Sent(NamedTuple):
    """A frame, encoded once for all the schedules."""

    device: str
    first_index: int
    data: bytes


def _frames(samples: Floats, boot: int, device: str = DEVICE, *, old: bool = False) -> list[_Sent]:
    return list(_framed(samples.astype(float).tobytes(), boot, device, old))


@cache
def _framed(samples: bytes, boot: int, device: str, old: bool) -> list[_Sent]:
    framer = Framer(device, _RATE_HZ, calibrated=True, gain=1000, boot=boot)
    frames = framer.push(np.round(np.frombuffer(samples), 3))
    return [_Sent(device, each.first_index, encode(each.replace(backlog=old))) for each in frames]


def _devices_in(call: Call) -> list[str]:
    """Those whose own items a call to the table names, or whose lines it changes."""
    return re.findall(r"'(?:DEVICE#|@)([\w-]+)'", str(call.params))


def run_schedule(schedule: Schedule, data: Path) -> Run:
    logging.disable()  # nobody reads the functions' log here
    try:
        with QuickCloud() as cloud, remembered_engine():
            return _Player(cloud, schedule, signals(data)).play()
    finally:
        logging.disable(logging.NOTSET)


class _Player:
    def __init__(self, cloud: QuickCloud, schedule: Schedule, parts: dict[str, Floats]) -> None:
        self._cloud, self._schedule, self._sinus = cloud, schedule, parts["sinus"]
        self._chance = random.Random(schedule.seed)
        self._faults = Faults(schedule.seed, scale=_FAULT_SCALE) if schedule.hiccups else None
        cloud.advance(self._chance.randrange(60))  # so that the rounds fall anywhere
        self._run = Run(schedule=schedule, onset_at=cloud.now + _BEFORE_S)
        self._at = cloud.now  # the device's time: it does not wait for a function that is slow
        self._unread: list[tuple[_Sent, float]] = []  # while the stream cannot be read
        self._is_warm = True
        before, after = (self._sinus[: each * _RATE_HZ] for each in (_BEFORE_S, _AFTER_S))
        self._samples = np.r_[before, parts[schedule.arrest], after]
        self._neighbours = iter(_frames(self._sinus, 1, "bed-well") if schedule.crowd else ())

    def play(self) -> Run:
        cloud, run, schedule = self._cloud, self._run, self._schedule
        cloud.admit(DEVICE, PATIENT)
        if schedule.crowd:
            cloud.admit("bed-well", NEIGHBOUR, team="clinic")
            for bed in range(_SILENT_BEDS):
                cloud.admit(f"bed-silent-{bed}", f"p-silent-{bed}")
        cloud.intercept = self._intercept
        self._wear()
        run.stopped_at = self._at
        quiet_at = max(run.stopped_at, run.outage_at[1] * (schedule.outage != "none"))
        while cloud.now < quiet_at + (_LONG_S if schedule.long else _SHORT_S):
            self._wait(20)
        run.ended_at = cloud.now
        run.messages, run.published = cloud.messages(), cloud.inbox.alerts
        run.suspended = cloud.inbox.cut_off()
        run.faults.update(self._faults.counts if self._faults else {})
        return run

    def _wear(self) -> None:
        run, mishap = self._run, self._schedule.mishap
        whole, at_s = _frames(self._samples, 1), _BEFORE_S + self._schedule.mishap_s
        at = round(at_s / FRAME_S)
        run.visible_at = run.onset_at
        if mishap == "none":
            self._stream(whole)
        elif mishap == "lost frames":
            self._stream(whole[:at])
            self._wait(2 * FRAME_S)
            run.visible_at = max(run.onset_at, self._at)
            self._stream(whole[at + 2 :])
        elif mishap == "reboot":
            self._stream(whole[:at])
            self._wait(_REBOOT_S)
            run.visible_at = max(run.onset_at, self._at)
            self._stream(_frames(self._samples[(at_s + _REBOOT_S) * _RATE_HZ :], 2))
        else:
            self._offline(whole, mishap)

    def _offline(self, whole: list[_Sent], mishap: str) -> None:
        """The arrest comes and goes with no link, and is sent once the link is back."""
        cloud, lost = self._cloud, round((_BEFORE_S - 8) / FRAME_S)
        self._stream(whole[:lost])
        away_s = (len(whole) - lost) * FRAME_S + 60
        self._wait(away_s)
        if mishap == "backlog":
            padded = np.r_[self._samples, self._sinus[: 76 * _RATE_HZ]]
            backlog, live = _frames(padded, 1, old=True)[lost:-8], _frames(padded, 1)[-8:]
        else:
            backlog = _frames(self._samples[lost * round(FRAME_S * _RATE_HZ) :], 2, old=True)
            live = _frames(self._sinus[: 16 * _RATE_HZ], 3)
        if mishap == "reassigned":
            cloud.ward.admit(NEXT_PATIENT, team="clinic")
            cloud.ward.assign(DEVICE, NEXT_PATIENT, move=True)
        self._stream(live[:6])
        self._run.visible_at = self._at
        self._send(backlog)
        self._stream(live[6:])

    def _stream(self, frames: list[_Sent]) -> None:
        pairs = [frames[at : at + 2] for at in range(0, len(frames), 2)]
        unsent = {each.first_index for each in frames}
        for group in self._faults.disturb(frames) if self._faults else pairs:
            fresh = unsent & {each.first_index for each in group}
            unsent -= fresh
            self._wait(len(fresh) * FRAME_S)
            self._send([*group, *(next(self._neighbours) for _ in fresh if self._schedule.crowd)])

    def _send(self, frames: list[_Sent]) -> None:
        """If the monitor is still busy, they wait for its next batch."""
        if self._is_out("kinesis"):
            self._run.faults["kinesis outage"] += 1
            self._unread += [(each, self._at) for each in frames]
            return
        for each in frames:
            self._cloud.put(each.device, each.data, at=self._at)
        if self._at >= self._cloud.now:
            self._cloud.drain()

    def _wait(self, seconds: float) -> None:
        """Meanwhile the doctor may take what they were paged about."""
        cloud, run, after_s = self._cloud, self._run, self._schedule.taken_after_s
        self._at += seconds
        if self._unread and self._at >= run.outage_at[1]:
            cloud.advance(max(run.outage_at[1] - cloud.now, 0))
            while self._unread:
                each, at = self._unread.pop(0)
                cloud.put(each.device, each.data, at=at)
            cloud.drain()
        if self._at > cloud.now:
            cloud.drain()
            cloud.advance(max(self._at - cloud.now, 0))
        if after_s is None or run.taken_at or self._is_out("dynamodb"):
            return
        paged = [each for each in cloud.messages() if each.alert and each.alert["incident"]]
        paged = [each for each in paged if each.alert and each.alert["priority"] == "high"]
        if paged and cloud.now >= paged[0].at + after_s:
            work = Worklist(cloud.deployment.table, command_actor("doctor"))
            for incident in work.open():
                if incident.urgent:
                    work.take(incident)
            run.taken_at = cloud.now

    def _is_out(self, service: str) -> bool:
        start, end = self._run.outage_at
        return service == self._schedule.outage and start <= self._cloud.now < end

    def _intercept(self, call: Call, proceed: Any) -> Any:
        if call.caller is None:
            return proceed(call)
        if call.caller == "watchdog":
            self._run.rounds_at.add(self._cloud.now)
        if self._schedule.cold and self._is_warm and self._cloud.now >= self._run.outage_at[0]:
            self._is_warm = False
            warm.forget()
        manner = self._schedule.manner if call.service == "dynamodb" else "fails"
        if self._is_out(call.service) and (manner != "one device" or DEVICE in _devices_in(call)):
            self._run.faults[f"{call.service} outage"] += 1
            if manner == "hangs":  # the watchdog's waits hold up nobody else
                self._cloud.now += HANG_S * (call.caller == "monitor")
                raise hang()
            raise failure(call, "ServiceUnavailable", status=503)
        if self._faults is None:
            return proceed(call)
        before = self._faults.counts.total()
        try:
            return self._faults(call, proceed)
        except Crash:
            self._run.crashes_at.append(self._cloud.now)
            raise
        finally:
            if self._faults.counts.total() > before:
                self._run.hiccups_at.append(self._cloud.now)
