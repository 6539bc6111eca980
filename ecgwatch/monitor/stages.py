"""The monitor's inner stages, for the project's own training and review code. Not public."""

from ecgwatch.monitor._context import Described, stacked
from ecgwatch.monitor._finder import describe
from ecgwatch.monitor._intake import DUE_S
from ecgwatch.monitor._judge import ANOMALOUS, judge, model_inputs

__all__ = ["ANOMALOUS", "DUE_S", "Described", "describe", "judge", "model_inputs", "stacked"]
