"""Seeded fault schedules. benchmarks/faults.py runs many more."""

from contextlib import nullcontext
from functools import cache

import pytest

from benchmarks._simulation.bugs import BUGS
from benchmarks._simulation.judge import faults_of, judged
from benchmarks._simulation.schedules import Schedule, run_schedule
from benchmarks.faults import is_caught
from infra.operations.redriving import redrive_quarantine
from lambdas.store.windows import saved_windows
from local_cloud import Faults, LocalCloud
from tests.cloud.rig import DEVICE, framed, joined


@pytest.mark.parametrize("seed", range(16))
def test_everyone_is_told_what_they_should_be_in_time(data, seed):
    assert judged(Schedule.draw(seed), data)[1] == []


@pytest.mark.parametrize("name", BUGS)
def test_the_judge_catches_a_seeded_bug_and_only_with_the_bug(data, name):
    assert is_caught(BUGS[name], data)
    assert unbroken(BUGS[name].schedule, data) == []


@cache
def unbroken(schedule, data):
    return faults_of(run_schedule(schedule, data))


def test_a_seed_gives_the_same_run_again_whether_or_not_the_engine_is_remembered(data, monkeypatch):
    schedule = Schedule(seed=7, hiccups=True, mishap="reboot", outage="dynamodb", long=False)
    first, again = run_schedule(schedule, data), run_schedule(schedule, data)
    monkeypatch.setattr("benchmarks._simulation.schedules.remembered_engine", nullcontext)
    assert first == again == run_schedule(schedule, data)


def stored(faults):
    sent = framed(joined(("pause", 24, 16), ("vf", 22, 6)))
    with LocalCloud(faults=faults) as cloud:
        patient = cloud.admit(DEVICE, "p-1")
        cloud.stream(sent)
        cloud.settle(patient)
        found, _ = cloud.result(patient)
        cloud.services.intercept = None
        redrive_quarantine(cloud.deployment)
        assert cloud.archived(DEVICE) == sent
        windows = saved_windows(cloud.deployment.archive_bucket, patient)
        return set(found.alerts), found.beats, [window["start_s"] for window in windows]


def test_faults_change_no_alert_beat_or_window_and_lose_no_sample():
    clean = stored(None)
    assert {"vf", "pause"} <= {each.kind for each in clean[0]}
    for seed in range(2):
        assert stored(Faults(seed)) == clean
