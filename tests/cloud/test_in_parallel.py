"""Calls that overlap, on threads that are kept between them."""

import threading
import time

import pytest

from lambdas.runtime import aws


def test_calls_within_calls_overlap_and_never_wait_for_a_thread():
    together = threading.Barrier(64)

    def inner(number):
        together.wait(timeout=30)
        return number

    found = aws.in_parallel(lambda at: aws.in_parallel(inner, [at, -at]), range(32))
    assert found == [[at, -at] for at in range(32)]


def test_a_failure_is_raised_only_when_nothing_is_still_running():
    begun, ended = threading.Event(), []

    def work(fails):
        if fails:
            begun.wait(timeout=30)
            raise aws.IncompleteError
        begun.set()
        time.sleep(0.05)
        ended.append(True)

    with pytest.raises(aws.IncompleteError):
        aws.in_parallel(work, [True, False])
    assert ended
