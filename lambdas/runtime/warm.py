"""What one copy of a function remembers between invocations. It may be gone at any time."""

from functools import lru_cache
from typing import Any, TypeVar

from lambdas.runtime import aws

_T = TypeVar("_T")


def kept(kind: type[_T]) -> _T:
    """The one instance of a class."""
    instances = _instances(aws.client("dynamodb"))
    if kind not in instances:
        instances[kind] = kind()
    instance: _T = instances[kind]
    return instance


def forget() -> None:
    """As a cold start does."""
    _instances.cache_clear()


@lru_cache(maxsize=1)
def _instances(client: object) -> dict[type, Any]:
    """Tied to a client, so that they are forgotten with it when the account changes."""
    return {}
