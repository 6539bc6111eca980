"""Windows get their class whatever befalls the endpoint."""

import os
from dataclasses import replace
from unittest import mock

import numpy as np

from infra.operations.redriving import quarantined
from infra.settings import LOCAL_SETTINGS, load_settings
from lambdas.classify.windows import classify
from lambdas.runtime import aws
from lambdas.runtime.settings import ClassifyEnvironment
from lambdas.store.quarantine import read_quarantined, without
from lambdas.store.rhythms import regular_rhythms
from lambdas.store.windows import PatientWindow, saved_windows
from local_cloud import LocalCloud, handler_name
from tests.cloud.rig import (
    DEVICE,
    break_calls,
    command,
    frames,
    mend,
    metric,
    reasons,
    stored_alerts,
)
from tests.training.pipeline.registry import next_window, promote, renamed


def test_without_the_endpoint_the_function_gives_the_same_answer_from_the_live_model(cloud):
    version = promote(cloud, "rhythm", renamed("rhythm"))
    served, _ = next_window(cloud)
    assert metric(cloud, "ClassifiedWithoutEndpoint") == 0

    asked = break_calls(cloud, caller="classify", service="sagemaker-runtime")
    for _ in range(2):
        window, _ = next_window(cloud)
        assert (window["prediction"], window["model_version"]) == (served["prediction"], version)
    assert (len(asked), reasons(cloud)) == (1, [])  # a dead endpoint is not waited for each time
    counted = metric(cloud, "ClassifiedWithoutEndpoint")
    assert counted >= 2

    mend(cloud)
    cloud.now += 300
    next_window(cloud)
    assert metric(cloud, "ClassifiedWithoutEndpoint") == counted


def test_an_ordinary_window_after_the_first_hour_keeps_its_labels_but_no_object(cloud, patient):
    functions = cloud.services.resources.of("Lambda::Function")
    (function,) = (each for each in functions if handler_name(each) == "classify")
    with mock.patch.dict(os.environ, function.properties["Environment"]["Variables"]):
        environment = replace(ClassifyEnvironment.read(), window_every_s=300)
    whose = {"patient": patient, "device": "d", "boot": "1", "origin": 0, "start_at": cloud.now}
    samples = np.sin(np.arange(1280, dtype=np.float32))
    cases = {120: (0, []), 3600: (0, []), 3720: (0.9, []), 3840: (0, ["an-alert"])}
    windows = [
        PatientWindow(**whose, start_s=start_s, score=score, alert_ids=ids, samples=samples)
        for start_s, (score, ids) in cases.items()
    ]
    assert not classify(environment, [each.to_record() for each in windows]).retry
    saved = saved_windows(cloud.deployment.archive_bucket, patient)
    assert [each["start_s"] for each in saved] == [120, 3720, 3840]
    rhythms = regular_rhythms(cloud.deployment.table, cloud.deployment.archive_bucket, patient)
    assert len(rhythms["d", 1, 0]) == 4


def test_a_stage_with_no_windows_stream_classifies_them_and_loses_none():
    with LocalCloud(load_settings(LOCAL_SETTINGS).with_capacity(windows_stream=False)) as cloud:
        assert len(cloud.services.resources.of("Kinesis::Stream")) == 1
        patient, sent = cloud.admit(DEVICE), frames("vf", 60, 24)
        cloud.stream(sent[:22])
        assert any(each.rhythm for each in stored_alerts(cloud, patient))
        saved = len(list(saved_windows(cloud.deployment.archive_bucket, patient)))

        break_calls(cloud, caller="classify", service="s3")
        cloud.stream(frames("vf", 40, 24, boot=2))
        mend(cloud)
        (held,) = quarantined(cloud.deployment)
        place = {"Bucket": cloud.deployment.quarantine_bucket, "Key": held.key}
        body, first = aws.client("s3").get_object(**place)["Body"].read(), held.refusals[0]
        erased = without(lambda _, record: record == first.record, held.key, body)
        assert read_quarantined(held.key, erased) == ("windows", held.refusals[1:])

        assert command("redrive", "quarantine") == 0
        now = len(list(saved_windows(cloud.deployment.archive_bucket, patient)))
        assert (now, reasons(cloud)) == (saved + len(held.refusals), [])
