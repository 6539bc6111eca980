"""`ecgwatch cost`."""

import json

import pytest

from ecgwatch_cli.cost import USAGE, monthly_bill
from ecgwatch_cli.main import main


def dollars(bill, what):
    (line,) = (line for line in bill.lines if line.what.startswith(what))
    return line.dollars


def test_the_services_add_up_to_the_total_and_the_size_is_the_stacks(capsys):
    assert main(["cost", "--patients", "1001"]) == 0
    _, *services, total, _, size = capsys.readouterr().out.replace(",", "").splitlines()
    assert len(services) == 11
    assert sum(float(row.split()[-2]) for row in services) == pytest.approx(
        float(total.split()[1]), abs=0.06
    )
    assert "frames 5 windows 2" in size


def test_lines_that_can_be_worked_out_by_hand():
    bill, frames = monthly_bill(1000, 1), 1000 * 730 * 1800 * 1.014
    assert dollars(bill, "frames through") == pytest.approx(frames * 0.30 / 1e6)
    assert dollars(bill, "shard hours") == pytest.approx(5 * 730 * 0.015)


def test_stored_data_adds_up_until_it_expires():
    first, year, sixth, tenth = (monthly_bill(1000, month) for month in (1, 12, 72, 120))
    cold = "GB in Glacier"  # all but the newest month
    assert dollars(year, cold) == pytest.approx(11 * dollars(monthly_bill(1000, 2), cold))
    assert dollars(first, cold) == 0 < dollars(year, cold)
    assert first.dollars < year.dollars < sixth.dollars == pytest.approx(tenth.dollars)


def test_everything_that_was_measured_is_billed(tmp_path):
    usage, changed = json.loads(USAGE.read_text()), tmp_path / "usage.json"
    usage["patient_day"]["high_incidents"] = 0  # so that the assumed one is billed
    changed.write_text(json.dumps(usage))
    before = monthly_bill(250, 12, measured=changed).dollars
    full_shard = [by_size["250"] for by_size in usage["shard_second"].values()]
    for measured in (*full_shard, *usage["each"].values()):
        for name, quantity in measured.items():
            measured[name] = 2 * quantity + 1
            changed.write_text(json.dumps(usage))
            assert monthly_bill(250, 12, measured=changed).dollars > before, name
            measured[name] = quantity


@pytest.mark.parametrize(
    ("words", "cause"),
    [(["0"], "from 1 to 1,000,000"), (["10", "--month", "0"], "the first month is 1")],
)
def test_a_number_out_of_range_is_named(capsys, words, cause):
    assert main(["cost", "--patients", *words]) == 2
    assert cause in capsys.readouterr().err
