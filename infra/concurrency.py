"""Lambda's concurrency: what a stage needs of the account's, and what it reserves."""

import math

from infra.settings import PATIENTS_PER_SHARD, Capacity

ALWAYS_UNRESERVED = 100  # Lambda refuses a reservation that would leave fewer

_ON_DEMAND_SHARDS = 4  # that such a stream starts with
# A reservation is also a cap. So the monitor's has room for the watchdog's requests, and for a
# stream that has grown before the function is updated.
_MONITOR_SPARE = 50
_WATCHDOG = 5
_WATCHDOGS_A_SHARD = 2  # a large round starts its shares all at once
_SMALL_FUNCTIONS = 3  # the watchdog, housekeeping and review, one each


def needed(capacity: Capacity) -> int:
    """How many functions may run at once on an ordinary day."""
    shards = _shards(capacity)  # each has a recorder and an archiver as well as its monitors
    return shards * (capacity.batches_per_shard + 2) + capacity.classifiers + _SMALL_FUNCTIONS


def reservations(capacity: Capacity) -> dict[str, int]:
    """By handler. The page's is there as a cap, which leaves the rest to the other functions."""
    shards = _shards(capacity)
    return {
        "monitor": 2 * shards * capacity.batches_per_shard + _MONITOR_SPARE,
        "watchdog": _WATCHDOG + _WATCHDOGS_A_SHARD * shards,
        "review": 40 + 2 * shards,
    }


def reserved(capacity: Capacity) -> dict[str, int]:
    """Those that are made."""
    return reservations(capacity) if capacity.reserve_concurrency else {}


def quota_to_reserve(capacity: Capacity) -> int:
    """The least concurrency with which the reservations can be made and the rest still runs."""
    return sum(reservations(capacity).values()) + max(ALWAYS_UNRESERVED, needed(capacity))


def _shards(capacity: Capacity) -> int:
    expected = math.ceil(capacity.patients / PATIENTS_PER_SHARD)
    return capacity.frames_shards or max(2 * expected, _ON_DEMAND_SHARDS)
