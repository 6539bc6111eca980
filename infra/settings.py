"""A stage's settings, read from TOML and checked before anything is built."""

import json
import math
import re
import tomllib
from collections import defaultdict
from pathlib import Path
from typing import Annotated, Any, Literal, Self
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationError, model_validator

from ecgwatch.errors import InputError
from ecgwatch.findings import Priority
from ecgwatch.limits import Limits
from infra.regions import require_region
from lambdas.store.teams import OPS_ROUTE, Audience, route

LOCAL_SETTINGS = Path(__file__).with_name("local.toml")
PHONE_PATTERN = r"^\+[1-9][0-9]{6,14}$"
# Under half of what a core of the monitor can do (benchmarks/handler.py), so that it can catch up.
# If all of them sent short frames at once, they would use half of a shard's 1,000 records a second.
PATIENTS_PER_SHARD = 250
MOST_PATIENTS = 1_000_000

_CORE_MB = 1769
_FEW_PATIENTS = 25  # a monitor with so few mostly waits for AWS, and is billed for waiting
_PATIENTS_PER_CLASSIFIER = 1000  # a shard takes all their windows, even at one each every 10 s
_FILTERS_PER_TOPIC = 200  # SNS's quotas
_VALUES_PER_FILTER = 149  # of 150: one more names the address itself

# Reserved for examples by RFC 2606, and by the North American Numbering Plan.
_EXAMPLE_ADDRESS = re.compile(r"[@.](example(\.(com|net|org))?|invalid|test)$|^\+1\d{3}55501\d\d$")

_LIMIT_SETS_CHARACTERS = 2000  # a function's environment holds 4 KB
_Name = Annotated[str, Field(pattern=r"^[a-z][a-z0-9-]{0,18}[a-z0-9]$")]
Address = tuple[str, str]  # SNS's protocol and endpoint


def _known_zone(name: str) -> str:
    try:
        return ZoneInfo(name).key
    except (KeyError, OSError, ValueError):
        raise ValueError(f"there is no time zone {name!r}; give one like Europe/London") from None


_TimeZone = Annotated[str, AfterValidator(_known_zone)]


class _Model(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)


class Contact(_Model):
    """One address. Unless told otherwise, e-mail gets medium and high incidents, and SMS high."""

    email: Annotated[str, Field(pattern=r"^[^@\s]+@[^@\s]+\.[^@\s]+$")] | None = None
    sms: Annotated[str, Field(pattern=PHONE_PATTERN)] | None = None
    from_priority: Priority | None = None
    name: str = Field("", max_length=40)  # a person's addresses share one, and go on call together

    @model_validator(mode="after")
    def _one_address(self) -> Self:
        if (self.email is None) == (self.sms is None):
            raise ValueError("give either email or sms")
        return self

    @property
    def address(self) -> Address:
        """As SNS takes it."""
        return ("email", self.email) if self.email else ("sms", self.sms or "")

    def takes(self, priority: Priority) -> bool:
        """Whether a clinical alert of this priority is sent here."""
        lowest = self.from_priority or (Priority.MEDIUM if self.email else Priority.HIGH)
        return priority.rank >= lowest.rank


class Team(_Model):
    """The people who look after some patients."""

    contacts: list[Contact]
    escalation: list[Contact] = []  # ops, if there are none
    technical: list[Contact] = []  # likewise
    time_zone: _TimeZone | None = None  # the stage's, if there is none

    @model_validator(mode="after")
    def _someone_is_told(self) -> Self:
        if not any(contact.takes(Priority.MEDIUM) for contact in self.contacts):
            raise ValueError('nobody gets medium alerts; add an email, or from_priority = "medium"')
        return self


class Alerts(_Model):
    """What happens to an incident that nobody takes, counted from its first message."""

    repeat_after_s: int = Field(120, ge=60, le=3600)
    escalate_after_s: int = Field(300, ge=120, le=7200)
    remind_every_s: int = Field(900, ge=60, le=86_400)
    medium_repeat_after_s: int = Field(900, ge=60, le=86_400)
    medium_escalate_after_s: int = Field(3600, ge=120, le=86_400)
    unmonitored_repeat_after_s: int = Field(600, ge=60, le=86_400)
    unmonitored_escalate_after_s: int = Field(1800, ge=120, le=86_400)
    sms_limit_usd: float = Field(1, gt=0)  # the account's, for a month; a new one has $1
    silent_after_s: int = Field(180, ge=60, le=86_400)
    patient_messages: bool = False
    review_url: str = Field("", pattern=r"^(https://[a-z0-9.-]*[a-z0-9])?$", max_length=200)

    @model_validator(mode="after")
    def _repeat_first(self) -> Self:
        for sort in ("", "medium_", "unmonitored_"):
            repeat, escalate = f"{sort}repeat_after_s", f"{sort}escalate_after_s"
            if getattr(self, repeat) >= getattr(self, escalate):
                raise ValueError(f"{repeat} must be less than {escalate}")
        return self


class Retention(_Model):
    """How long things are kept."""

    data_days: int = Field(2190, ge=31, le=36_500)
    signal_days: int = Field(35, ge=1, le=36_500)  # for the review page
    stream_hours: int = Field(24, ge=24, le=8760)
    log_days: Literal[7, 14, 30, 90, 180, 365, 731, 1827, 3653] = 90


def _monitor_mb(capacity: dict[str, Any]) -> int:
    few = capacity.get("patients", MOST_PATIENTS) <= _FEW_PATIENTS
    return _CORE_MB // 2 if few else _CORE_MB


def _needs_windows_stream(capacity: dict[str, Any]) -> bool:
    """A shard would be an eighth of a few patients' bill. Lambda's own queue serves them."""
    return capacity.get("patients", MOST_PATIENTS) > _FEW_PATIENTS or bool(capacity.get("shards"))


class Capacity(_Model):
    """The size of the streams and of the functions, which follows from `patients`."""

    patients: int = Field(125, ge=1, le=MOST_PATIENTS)  # streaming at once
    shards: Annotated[int, Field(ge=1, le=10_000)] | Literal["on-demand"] | None = None
    batches_per_shard: int = Field(1, ge=1, le=10)
    window_every_s: int = Field(300, ge=0, le=86_400)  # of those that serve no alert
    memory_mb: int = Field(default_factory=_monitor_mb, ge=512, le=10_240)
    windows_stream: bool = Field(default_factory=_needs_windows_stream)
    architecture: Literal["x86_64", "arm64"] = "x86_64"
    reserve_concurrency: bool | None = None  # `deploy` reserves it if the account's quota allows

    @property
    def frames_shards(self) -> int | None:
        """None if on demand. Each keeps `batches_per_shard` invocations of the monitor busy."""
        if self.shards == "on-demand":
            return None
        return self.shards or math.ceil(self.patients / PATIENTS_PER_SHARD)

    @property
    def classifiers(self) -> int:
        """The shards of the windows stream, each with one invocation of classify."""
        return math.ceil(self.patients / _PATIENTS_PER_CLASSIFIER)

    @property
    def windows_shards(self) -> int | None:
        """None if on demand, or if there is no such stream."""
        return self.classifiers if self.frames_shards and self.windows_stream else None


class Serverless(_Model):
    """An endpoint that costs nothing while idle, and may take minutes to wake."""

    kind: Literal["serverless"] = "serverless"
    memory_mb: Literal[1024, 2048, 3072, 4096, 5120, 6144] = 2048
    concurrency: Annotated[int, Field(ge=1, le=200)] | None = None  # by default, for the capacity


class Instances(_Model):
    """An endpoint that is always on."""

    kind: Literal["instance"]
    instance_type: str = Field("ml.m5.large", pattern=r"^ml\.[a-z0-9]+\.[a-z0-9]+$")
    count: int = Field(1, ge=1, le=20)


class Settings(_Model):
    """Everything that differs between two deployments."""

    stage: _Name
    region: str
    time_zone: _TimeZone = "UTC"
    ops: list[Contact] = Field(min_length=1)
    teams: dict[_Name, Team] = Field(min_length=1)
    alerts: Alerts = Alerts.model_validate({})
    retention: Retention = Retention.model_validate({})
    capacity: Capacity = Capacity.model_validate({})
    endpoint: Serverless | Instances = Field(Serverless.model_validate({}), discriminator="kind")
    limit_sets: dict[_Name, dict[str, float]] = {}
    records_url: str = Field("", pattern=r"^(https://[^\s\"<>]+)?$", max_length=300)

    @model_validator(mode="after")
    def _usable_limit_sets(self) -> Self:
        if len(self.limit_sets_json()) > _LIMIT_SETS_CHARACTERS:
            raise ValueError(f"limit_sets may have {_LIMIT_SETS_CHARACTERS} characters in all")
        for name, limits in self.limit_sets.items():
            try:
                Limits.from_dict(limits)
            except InputError as error:
                raise ValueError(f"limit_sets.{name}: {error}") from error
        return self

    def with_capacity(self, **changes: Any) -> Self:
        """A copy."""
        return self.model_copy(update={"capacity": self.capacity.model_copy(update=changes)})

    def limit_sets_json(self) -> str:
        """As the review function and the command get them."""
        return json.dumps(self.limit_sets, separators=(",", ":"))

    @model_validator(mode="after")
    def _within_quotas(self) -> Self:
        require_region(self.region)
        routes = self.routes()
        if len(routes) > _FILTERS_PER_TOPIC:
            raise ValueError(f"SNS allows {_FILTERS_PER_TOPIC} addresses; add a second stage")
        if max(map(len, routes.values())) > _VALUES_PER_FILTER:
            raise ValueError("one address serves more teams than an SNS filter can name")
        return self

    def example_addresses(self) -> list[str]:
        """The contacts that can reach nobody, such as those of infra/example.toml."""
        return sorted(to for _, to in self.routes() if _EXAMPLE_ADDRESS.search(to.lower()))

    def routes(self) -> dict[Address, list[str]]:
        """What each address gets. SNS allows it one subscription, however many roles it has."""
        routes: dict[Address, set[str]] = defaultdict(set)
        for name, team in self.teams.items():
            audiences: dict[Audience | Priority, list[Contact]] = {
                priority: [each for each in team.contacts if each.takes(priority)]
                for priority in Priority
            }
            audiences[Audience.TECHNICAL] = team.technical or self.ops
            audiences[Audience.ESCALATION] = team.contacts + (team.escalation or self.ops)
            for audience, contacts in audiences.items():
                for contact in contacts:
                    routes[contact.address].add(route(name, audience))
        for contact in self.ops:
            routes[contact.address].add(OPS_ROUTE)
        return {address: sorted(names) for address, names in routes.items()}


def load_settings(path: Path) -> Settings:
    """Raises InputError, with every setting that is wrong."""
    try:
        return Settings.model_validate(tomllib.loads(path.read_text(encoding="utf-8-sig")))
    except OSError as error:
        raise InputError(
            f"{path}: {error.strerror}; copy infra/example.toml there and edit it"
        ) from error
    except ValidationError as error:
        faults = "; ".join(
            f"{'.'.join(map(str, fault['loc'])) or 'settings'}: "
            + fault["msg"].removeprefix("Value error, ")
            for fault in error.errors()
            if fault["type"] != "default_factory_not_called"
        )
        raise InputError(f"{path}: {faults}") from error
    except ValueError as error:
        raise InputError(f"{path}: it is not TOML ({error})") from error
