"""The real engine, with each answer remembered, since most schedules give it the same signal.

What a monitor does depends only on its saved state, its settings and the call. So the engine
answers each such question once, and everything around it still runs for every schedule.
"""

import hashlib
import pickle
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any
from unittest import mock

from ecgwatch.findings import Update
from ecgwatch.monitor import Monitor
from lambdas.monitor import analysis, batch, standby

_MOST_ANSWERS = 20_000  # about 300 MB
_answers: dict[bytes, tuple[bytes, bytes]] = {}  # the state afterwards, and the pickled answer


class _Remembering:
    """A `Monitor` that is held as its saved state."""

    def __init__(self, rate_hz: float, **named: Any) -> None:
        self._state = Monitor(rate_hz, **named).save()
        self._settings = {name: named.get(name) for name in ("limits", "models", "priorities")}

    @classmethod
    def restore(cls, data: bytes, **settings: Any) -> "_Remembering":
        monitor = cls.__new__(cls)
        monitor._state, monitor._settings = data, settings
        return monitor

    def save(self) -> bytes:
        return self._state

    def __getattr__(self, name: str) -> Any:
        return partial(self._ask, name) if callable(getattr(Monitor, name)) else self._ask(name)

    def _ask(self, name: str, *args: Any) -> Any:
        words = repr((name, sorted(self._settings.items()))).encode()
        given = (each.tobytes() if hasattr(each, "dtype") else repr(each).encode() for each in args)
        key = hashlib.sha1(b"|".join((self._state, words, *given)), usedforsecurity=False).digest()
        if (known := _answers.pop(key, None)) is None:
            real = Monitor.restore(self._state, **self._settings)
            answer = asked(*args) if callable(asked := getattr(real, name)) else asked
            after = real.save()
            known = (self._state if after == self._state else after), pickle.dumps(answer)
            if len(_answers) >= _MOST_ANSWERS:
                del _answers[next(iter(_answers))]
        _answers[key] = known
        self._state = known[0]
        return pickle.loads(known[1])


def _push_many(pushes: Sequence[Any]) -> list[Update]:
    return [monitor.push(*signal) for monitor, *signal in pushes]


@contextmanager
def remembered_engine() -> Iterator[None]:
    """Put it in the monitor function's place."""
    with ExitStack() as stack:
        for module in (analysis, standby):
            stack.enter_context(mock.patch.object(module, "Monitor", _Remembering))
        stack.enter_context(mock.patch.object(batch, "push_many", _push_many))
        yield
