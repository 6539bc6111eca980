"""`ecgwatch cost`: the monthly AWS bill for so many patients."""

import argparse
from itertools import groupby

from ecgwatch.terminal import say
from ecgwatch_cli.cost import monthly_bill
from ecgwatch_cli.text import print_table


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the command's arguments."""
    add = parser.add_argument
    add("--patients", type=int, required=True, metavar="N", help="how many stream all day")
    add("--month", type=int, default=12, help="stored data adds up (default: the 12th month)")
    add("--detail", action="store_true", help="show each quantity that is billed")


def run(args: argparse.Namespace) -> int:
    """Print the bill by service."""
    bill, patients = monthly_bill(args.patients, args.month), args.patients

    def money(dollars: float) -> tuple[str, str]:
        return f"{dollars:12,.2f}", f"{dollars / patients:9.3f}"

    rows = []
    for service, group in groupby(bill.lines, key=lambda line: line.service):
        lines = list(group)
        rows.append((service, *money(sum(line.dollars for line in lines))))
        if args.detail:
            rows += [
                (f"  {each.quantity:,.0f} {each.what}", *money(each.dollars)) for each in lines
            ]
    print_table(("service", "   $ a month", "a patient"), [*rows, ("total", *money(bill.dollars))])
    capacity = bill.capacity
    say(
        f"Month {args.month}, at {bill.region} prices of {bill.priced}. "
        "An estimate from local measurements: see docs/evidence/performance.md."
    )
    say(
        f"With capacity.patients = {patients}, the shards are: frames {capacity.frames_shards}, "
        f"windows {capacity.windows_shards or 0}. Each runs one function at a time for each reader."
    )
    return 0
