"""Means and ratios with their standard errors, to a fixed number of places."""

from typing import Any

import numpy as np

from jaxpbo.results._statistics import standard_error


def estimate(values: Any) -> str:
    return _written(np.mean(values), standard_error(values), digits=3)


def ratio(above: Any, below: Any) -> str:
    """Of the means of paired values, with its error by the delta method."""
    above, below = np.asarray(above, float), np.asarray(below, float)
    if below.mean() < 1e-9:
        return "undefined"
    value = above.mean() / below.mean()
    return _written(value, standard_error(above - value * below) / below.mean(), digits=2)


def _written(value: float, error: float, digits: int) -> str:
    return f"{value:z.{digits}f}" + f" ± {error:.{digits}f}" * bool(np.isfinite(error))
