"""Who saw or did what, on the review page or by a command, by team and newest first."""

import hashlib
import heapq
from dataclasses import asdict, dataclass, replace
from uuid import uuid4

from lambdas.store.table import Key, Put, Table, known_fields

EVERY_TEAM = "*"  # for what is done to a device, which any team may be given

_SEARCHED = 20_000  # entries that one page of a patient's trail is looked for in
_END_OF_TIME = 10**10  # keys count down from here, so that the newest comes first
_REFRESHES_S = 900


@dataclass(frozen=True, kw_only=True)
class Entry:
    """One view, action or refusal."""

    at: float
    who: str
    action: str
    address: str
    patient: str = ""
    detail: str = ""

    def put(self, team: str, *, expires_at: float) -> Put:
        """The write that adds it to a team's trail."""
        key = Key(f"AUDIT#{team}", f"{_END_OF_TIME - self.at:015.3f}-{uuid4().hex}")
        return Put(key, asdict(self) | {"expires_at": int(expires_at)}, if_revision=0)

    def put_refresh(self, team: str, *, expires_at: float) -> Put:
        """As `put`, but all of a quarter hour's refreshes of one view make one entry: the last."""
        same = hashlib.sha256(repr(replace(self, at=0)).encode()).hexdigest()[:32]
        key = Key(
            f"AUDIT#{team}",
            f"{_END_OF_TIME - self.at // _REFRESHES_S * _REFRESHES_S:015.3f}-{same}",
        )
        entry = replace(self, action=f"{self.action} (kept open)")
        return Put(key, asdict(entry) | {"expires_at": int(expires_at)})


@dataclass(frozen=True, kw_only=True)
class Actor:
    """Who is changing something, from where and when."""

    who: str
    address: str
    now: float
    expires_at: float  # of the entries that they leave

    def record(self, team: str, action: str, *, patient: str = "", detail: str = "") -> Put:
        """The write that adds an action to a team's trail."""
        said = {"action": action, "address": self.address, "patient": patient, "detail": detail}
        return Entry(at=self.now, who=self.who, **said).put(team, expires_at=self.expires_at)


def trail(
    table: Table, team: str, *, start: str, count: int, patient: str = ""
) -> tuple[list[Entry], str | None]:
    """A page of entries, perhaps only one patient's, and where the next page starts."""
    entries: list[Entry] = []
    trails = (
        table.between(f"AUDIT#{each}", start or "0", "~", page=5000 if patient else count + 1)
        for each in ([team] if patient else [team, EVERY_TEAM])
    )
    for number, item in enumerate(heapq.merge(*trails, key=lambda item: item["sk"])):
        if len(entries) == count or number == _SEARCHED:
            return entries, item["sk"]
        if patient in ("", item["patient"]):
            entries.append(Entry(**known_fields(Entry, item)))
    return entries, None
