"""An arrest is paged although the table hangs, or fails for one device or patient."""

from itertools import cycle
from unittest.mock import Mock

import pytest

from lambdas.monitor import standby
from lambdas.runtime import warm
from local_cloud import HANG_S, QuickCloud, failure, hang
from tests.cloud.rig import DEVICE, DOCTOR, PHONE, TECHNICIAN, frames, received


@pytest.mark.parametrize(("refusals", "links"), [(2, [True]), (1000, [False, True])])
def test_a_throttled_partition_does_not_hold_an_arrest_back(refusals, links):
    left = iter(range(refusals))

    def throttle(call, proceed):
        own = call.operation == "TransactWriteItems" and "ALERT#" in str(call.params)
        if own and next(left, None) is not None:
            raise failure(call, "ThrottlingException")
        return proceed(call)

    with QuickCloud() as cloud:
        cloud.admit(DEVICE, "p-1")
        cloud.intercept = throttle
        cloud.stream(frames("vf", 36, 24, end=False), at_once=1)
        assert len(received(cloud, PHONE, kind="vf", late=False)) == 1
        cloud.intercept = None
        cloud.advance(90)
        assert [bool(each["link"]) for each in received(cloud, PHONE, kind="vf")] == links


BEDS = [DEVICE, "bed-2", "bed-3"]


@pytest.fixture
def ward():
    """Three patients, 16 s before the first and the second arrest."""
    with QuickCloud() as cloud:
        for bed in BEDS:
            cloud.admit(bed, f"in-{bed}")
            cloud.send(sent(bed)[:8])
        cloud.drain()
        yield cloud


def sent(bed):
    return frames("healthy" if bed == BEDS[-1] else "vf", 60, 32, device=bed, end=False)


def stream_on(cloud):
    """Devices do not wait for the monitor. Returns how long each arrest took to reach the phone."""
    started, waiting = cloud.now, list(zip(*(sent(bed)[8:] for bed in BEDS), strict=True))
    for number, group in enumerate(waiting, start=1):
        if (at := started + 2 * number) > cloud.now:
            cloud.drain()
            cloud.now = max(cloud.now, at)
        cloud.send(group, at=at)
    cloud.drain()
    pages = [
        (each, one) for each in cloud.messages()[::-1] if each.to == PHONE for one in each.alerts
    ]
    return {one["device"]: each.at - started - 16 for each, one in pages}


@pytest.mark.parametrize("calls", ["", "Update Transact Put"], ids=["all", "writes"])
def test_the_stand_by_monitor_keeps_up_while_the_table_hangs(ward, calls):
    def hanging(call, proceed):
        if call.service == "dynamodb" and any(w in call.operation for w in calls.split(" ")):
            ward.now += HANG_S
            raise hang()
        return proceed(call)

    ward.intercept = hanging
    delays_s = stream_on(ward)
    assert delays_s.keys() == set(BEDS[:2])
    assert max(delays_s.values()) <= 15


@pytest.mark.parametrize("hangs", [False, True])
def test_a_device_whose_items_cannot_be_read_is_stood_by_for_and_holds_nobody_up(ward, hangs):
    def unreadable(call, proceed):
        if f"DEVICE#{DEVICE}'" in str(call.params):
            ward.now += HANG_S * hangs
            raise hang() if hangs else failure(call, "ThrottlingException")
        return proceed(call)

    warm.forget()
    ward.intercept = unreadable
    assert max(stream_on(ward).values()) <= 15
    linked = {each["device"]: bool(each["link"]) for each in received(ward, PHONE)}
    assert linked == {DEVICE: False, "bed-2": True}
    assert len(received(ward, PHONE, device=DEVICE)) == 1
    ward.advance(300)
    assert {each["device"] for each in received(ward, TECHNICIAN)} == set(BEDS[1:])


def test_a_stand_by_page_is_owed_until_the_sms_has_gone_too(ward):
    refused = []

    def broken(call, proceed):
        sms = call.service == "sns" and ":sms" in str(call.params) and len(refused) < 2
        if sms or call.service == "dynamodb":
            refused.extend([call] * sms)
            raise failure(call, "InternalError", status=500)
        return proceed(call)

    ward.intercept = broken
    assert stream_on(ward).keys() == set(BEDS[:2])
    assert len(refused) == 2
    assert len(received(ward, PHONE)) == len(received(ward, DOCTOR)) == 2


def test_an_outages_frames_are_analysed_in_one_round_though_some_calls_still_fail(ward):
    failing = cycle([True])

    def broken(call, proceed):
        if call.caller == "monitor" and call.service == "dynamodb" and next(failing):
            raise failure(call, "ThrottlingException")
        return proceed(call)

    ward.intercept = broken
    stream_on(ward)
    failing = cycle([True] + [False] * 15)
    ward.advance(60)
    assert {each["device"] for each in received(ward, PHONE) if each["link"]} == set(BEDS[:2])


def test_teams_whose_stand_by_pages_keep_failing_do_not_block_another(monkeypatch):
    def owing(store, device):
        return standby._Stream(unsent=[{"team": device, "protocols": ["sms"]}])

    refusing, teams = Mock(return_value=["sms"]), list("abcde")
    monkeypatch.setattr(standby, "_page", refusing)
    monkeypatch.setattr(standby, "Standby", Mock())
    for turn in range(2):
        monkeypatch.setattr(standby.aws, "now", Mock(return_value=turn * standby._TURN_S))
        assert standby._page_all(Mock(), teams, owing) == []
    assert {call.args[1] for call in refusing.call_args_list} == set(teams)
