"""The monthly bill: `usage.json`, which benchmarks/usage.py measures, at `prices.toml`."""

from ecgwatch_cli.cost._bill import (
    SCREEN_PATIENTS,
    USAGE,
    WINDOWS_TOGETHER,
    Bill,
    Line,
    monthly_bill,
)

__all__ = ["SCREEN_PATIENTS", "USAGE", "WINDOWS_TOGETHER", "Bill", "Line", "monthly_bill"]
