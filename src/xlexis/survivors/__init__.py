"""Counting the oldest old from their deaths."""

from xlexis.survivors._backtest import backtest, backtest_summary
from xlexis.survivors._census import carry_forward, check_census, oldest_share
from xlexis.survivors._death_ratios import death_ratios
from xlexis.survivors._estimate import estimate_survivors
from xlexis.survivors._methods import METHODS
from xlexis.survivors._reconstruct import reconstruct
from xlexis.survivors._status import Status

__all__ = [
    "METHODS",
    "Status",
    "backtest",
    "backtest_summary",
    "carry_forward",
    "check_census",
    "death_ratios",
    "estimate_survivors",
    "oldest_share",
    "reconstruct",
]
