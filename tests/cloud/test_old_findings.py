"""Old findings move from the table to the archive, and read the same from there."""

from functools import partial

import pytest

from lambdas.runtime import aws
from lambdas.store.archived_findings import findings_marks
from lambdas.store.findings import stretches
from lambdas.store.registry import ARCHIVING_QUEUE
from lambdas.store.rhythms import regular_rhythms
from lambdas.store.table import DAY_S
from local_cloud import failure
from tests.cloud.rig import DEVICE, frames, mend


def wear(cloud, *, device=DEVICE, boot=1):
    """Two stretches."""
    cloud.stream(frames(duration_s=130, device=device, boot=boot))


def pass_days(cloud, days):
    cloud.now += days * DAY_S
    cloud.stream(frames(duration_s=2, onset_s=1, device="nobodys", boot=int(cloud.now)))


def read(cloud, patient, *period):
    return stretches(cloud.deployment.table, cloud.deployment.archive_bucket, patient, *period)


def in_table(cloud, patient):
    return len([*cloud.deployment.table.between(f"PATIENT#{patient}", "FINDINGS#", "FINDINGS#~")])


def test_old_days_leave_the_table_and_read_the_same(cloud, patient):
    wear(cloud)
    old, result = read(cloud, patient), cloud.result(patient)
    marked = partial(findings_marks, cloud.deployment.table, patient, range(10**5))
    labelled = partial(
        regular_rhythms, cloud.deployment.table, cloud.deployment.archive_bucket, patient
    )
    marks, rhythms = marked(), labelled()
    pass_days(cloud, 1.99)
    assert in_table(cloud, patient) == len(old) > 1
    pass_days(cloud, 1.01)
    assert in_table(cloud, patient) == 0
    assert read(cloud, patient) == old
    assert cloud.result(patient)[0].beats == result[0].beats
    assert labelled() == rhythms != {}
    assert not [*cloud.deployment.table.between(f"PATIENT#{patient}", "RHYTHM#", "RHYTHM#~")]
    assert marked() == marks != {}  # so those days are not summarised again

    wear(cloud, boot=2)
    pass_days(cloud, 1)
    both = read(cloud, patient)
    assert both[: len(old)] == old
    assert in_table(cloud, patient) == len(both) - len(old) > 1
    assert read(cloud, patient, old[-1].stop_at, both[len(old)].stop_at) == both[len(old) - 1 :][:2]


@pytest.mark.parametrize("operation", ["PutObject", "PutItem", "BatchWriteItem"])
def test_a_failure_loses_nothing_doubles_nothing_and_holds_nobody_else_up(cloud, operation):
    patients = [cloud.admit(f"bed-{number}") for number in (1, 2)]
    for number in (1, 2):
        wear(cloud, device=f"bed-{number}")
    before = [read(cloud, each) for each in patients]
    broken = []

    def fail_once(call, proceed):  # and not the sorting of the archive, which runs first
        own = any(name in str(call.params) for name in ("findings/", "FINDINGS#"))
        if (call.caller, call.operation) == ("filer", operation) and own and not broken:
            broken.append(call)
            raise failure(call, "InternalFailure", status=500)
        return proceed(call)

    cloud.services.intercept = fail_once
    pass_days(cloud, 3)
    assert broken
    assert sorted(bool(in_table(cloud, each)) for each in patients) == [False, True]
    assert [read(cloud, each) for each in patients] == before
    pass_days(cloud, 1 / 23)
    assert [in_table(cloud, each) for each in patients] == [0, 0]
    assert [read(cloud, each) for each in patients] == before


def test_a_day_that_was_half_deleted_is_read_once(cloud, patient):
    wear(cloud)
    before = read(cloud, patient)

    def delete_one(call, proceed):
        if call.operation != "BatchWriteItem":
            return proceed(call)
        (requests,) = call.params["RequestItems"].values()
        del requests[1:]
        proceed(call)
        raise failure(call, "InternalFailure", status=500)

    cloud.services.intercept = delete_one
    pass_days(cloud, 3)
    assert 0 < in_table(cloud, patient) < len(before)
    mend(cloud)
    pass_days(cloud, 1 / 23)
    assert in_table(cloud, patient) == 0
    assert read(cloud, patient) == before


def test_a_discharged_patient_is_archived_and_then_left_alone(cloud, patient):
    wear(cloud)
    cloud.ward.discharge(patient)
    pass_days(cloud, 31)
    assert read(cloud, patient)
    assert in_table(cloud, patient) == 0
    assert not [*cloud.deployment.table.due(ARCHIVING_QUEUE, cloud.now + 1000 * DAY_S)]


def test_days_that_have_expired_are_left_out(cloud, patient):
    wear(cloud)
    pass_days(cloud, 3)
    wear(cloud, boot=2)
    pass_days(cloud, 3)
    s3, bucket = aws.client("s3"), cloud.deployment.archive_bucket
    first, *_ = cloud.deployment.table.between(f"PATIENT#{patient}", "FILED#", "FILED#~")
    whole = read(cloud, patient)
    s3.delete_object(Bucket=bucket, Key=first["object"])
    assert 0 < len(read(cloud, patient)) < len(whole)
    cloud.now += cloud.settings.retention.data_days * DAY_S
    assert read(cloud, patient) == []
