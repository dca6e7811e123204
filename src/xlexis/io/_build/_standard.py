"""A standard curve of deaths by age. Smoothers work on the ratio to it, which is nearly flat."""

import numpy as np
from scipy.special import logit

_SLOPE, _HAZARD_AT_80, _BACKGROUND = 0.115, 0.06, 5e-4


def share_above(ages: np.ndarray) -> np.ndarray:
    """Survival to exact ages, under Kannisto's law with a constant hazard added."""
    odds = logit(_HAZARD_AT_80) + _SLOPE * (ages - 80.0)
    return np.exp(-np.logaddexp(0, odds) / _SLOPE - _BACKGROUND * ages)
