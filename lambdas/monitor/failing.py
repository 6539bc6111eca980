"""Keeps a failing table, or one device's failing items, from holding up the rest of a shard."""

from collections.abc import Callable, Iterable, Sequence

from botocore.exceptions import ConnectTimeoutError, ReadTimeoutError

from lambdas.runtime import aws
from lambdas.store.batch_states import Loaded

TIMEOUTS = ConnectTimeoutError, ReadTimeoutError

_PARTS = 16
_SUSPECT_S = 300.0
_REST_TIMES, _LONGEST_REST_S = 2, 20.0


class Failing:
    """The devices that this copy of the function has lately had to give up on.

    A call that hangs takes seconds to fail, and the trigger tries each batch seven times. So such
    a device rests for twice the time that it cost: its frames go straight to the stand-by monitor.
    """

    def __init__(self) -> None:
        self._rests_until: dict[str, float] = {}

    def rests(self, device: str) -> bool:
        """Whether the table is not to be tried for it yet."""
        return aws.now() < self._rests_until.get(device, 0)

    def note(self, tried: Iterable[str], failed: Iterable[str], cost_s: float) -> None:
        """Remember how an attempt ended."""
        now = aws.now()
        if self._rests_until:
            done, before = set(tried), self._rests_until.items()
            self._rests_until = {
                d: at for d, at in before if d not in done and now < at + _SUSPECT_S
            }
        self._rests_until |= dict.fromkeys(failed, now + min(_REST_TIMES * cost_s, _LONGEST_REST_S))

    def load(
        self, load: Callable[[Sequence[str]], list[Loaded]], devices: Sequence[str]
    ) -> tuple[list[Loaded], dict[str, Exception]]:
        """Those that can be read, and why not for the others.

        Devices are read together, so one can fail them all. A part that fails is split, and the
        pieces are read at the same time, until it is clear that the trouble is not one device's.
        """

        def attempt(part: Sequence[str]) -> list[Loaded] | Exception:
            try:
                return load(part)
            except Exception as error:
                return error

        well = [each for each in devices if each not in self._rests_until]
        parts = [well] * bool(well) + _split([d for d in devices if d in self._rests_until])
        loaded: list[Loaded] = []
        errors: dict[str, Exception] = {}
        while parts:
            answers, smaller = aws.in_parallel(attempt, parts), []
            hopeless = len(parts) > 1 and all(isinstance(each, aws.FAILURES) for each in answers)
            for part, answer in zip(parts, answers, strict=True):
                if not isinstance(answer, Exception):
                    loaded += answer
                elif hopeless or len(part) == 1:
                    errors |= dict.fromkeys(part, answer)
                else:
                    smaller += _split(part)
            parts = smaller
        return loaded, errors


def _split(devices: Sequence[str]) -> list[list[str]]:
    return [list(devices[at::_PARTS]) for at in range(min(_PARTS, len(devices)))]
