"""A seeded schedule of the faults that the pipeline must ride out."""

import random
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import islice
from typing import Any, TypeVar

from local_cloud._calls import Call, Crash, Proceed, failure

KINDS = (
    "duplicate",
    "reorder",
    "throttle",
    "partial_put",
    "crash_before_write",
    "crash_after_write",
    "sns_failure",
    "endpoint_outage",
)
_Frame = TypeVar("_Frame")  # decoded or not
_OVERTAKING_FRAMES = 4  # frames in flight together, which is what the monitor promises to absorb
_RECENT_FRAMES = 50
# A batch is left alone after so many tries: one that outlasts its retries needs `redrive`.
_FAILING_ATTEMPTS = 4
_HANDLERS = ("monitor", "classify", "watchdog")
_WRITES = {"PutItem", "UpdateItem", "TransactWriteItems", "PutObject", "PutRecords", "Publish"}
_THROTTLES = {
    "dynamodb": "ThrottlingException",
    "kinesis": "ProvisionedThroughputExceededException",
    "s3": "SlowDown",
}


class Faults:
    """An interceptor of calls. `seed` sets where each kind strikes, and with `scale` how often."""

    def __init__(self, seed: int, *, scale: float = 1.0) -> None:
        self.counts: Counter[str] = Counter(dict.fromkeys(KINDS, 0))
        self._random = random.Random(seed)
        self._rates = {kind: scale * self._random.uniform(0.03, 0.15) for kind in KINDS}
        for kind in ("duplicate", "reorder", "sns_failure", "endpoint_outage"):
            self._rates[kind] *= 4  # these have few chances to strike
        self._outage_calls = 0

    def disturb(self, frames: Iterable[_Frame]) -> Iterator[list[_Frame]]:
        """The frames in small groups, some shuffled, and some with frames sent before."""
        source, recent = iter(frames), list[_Frame]()
        while group := list(islice(source, self._random.randint(1, _OVERTAKING_FRAMES))):
            recent = (recent + group)[-_RECENT_FRAMES:]
            if len(group) > 1 and self._strikes("reorder"):
                rest = self._random.sample(group[1:], len(group) - 1)
                rest.insert(self._random.randint(1, len(rest)), group[0])
                group = rest
            if self._strikes("duplicate"):
                group.insert(self._random.randint(0, len(group)), self._random.choice(recent))
            yield group

    def batch_size(self, largest: int) -> int:
        """Where a trigger's next batch is cut."""
        return self._random.choice((1, 2, 3, largest, largest))

    def __call__(self, call: Call, proceed: Proceed) -> Any:
        from_device = call.caller is None and call.operation == "PutRecords"
        if not (from_device or call.caller in _HANDLERS) or call.attempt >= _FAILING_ATTEMPTS:
            return proceed(call)
        if call.service in _THROTTLES and self._strikes("throttle"):
            raise failure(call, _THROTTLES[call.service])
        if call.service == "sns" and self._strikes("sns_failure"):
            raise failure(call, "InternalError", status=500)
        if call.operation == "InvokeEndpoint" and self._endpoint_is_out():
            raise failure(call, "ServiceUnavailable", status=503)
        may_crash = call.operation in _WRITES and not from_device
        if may_crash and self._strikes("crash_before_write"):
            raise Crash
        partial = call.operation == "PutRecords" and self._strikes("partial_put")
        answer = self._put_some(call, proceed) if partial else proceed(call)
        if may_crash and self._strikes("crash_after_write"):
            raise Crash
        return answer

    def _strikes(self, kind: str) -> bool:
        struck = self._random.random() < self._rates[kind]
        self.counts[kind] += struck
        return struck

    def _endpoint_is_out(self) -> bool:
        if self._outage_calls:
            self._outage_calls -= 1
            return True
        if struck := self._strikes("endpoint_outage"):
            self._outage_calls = self._random.randrange(_FAILING_ATTEMPTS)
        return struck

    def _put_some(self, call: Call, proceed: Proceed) -> dict[str, Any]:
        records = call.params["Records"]
        failed = self._random.sample(range(len(records)), self._random.randint(1, len(records)))
        rest = [record for place, record in enumerate(records) if place not in failed]
        answer = proceed(replace(call, params=call.params | {"Records": rest})) if rest else {}
        taken = iter(answer.get("Records", []))
        refusal = {"ErrorCode": _THROTTLES["kinesis"]}
        return {
            "FailedRecordCount": len(failed),
            "Records": [
                refusal if place in failed else next(taken) for place in range(len(records))
            ],
        }
