"""Estimating a problem's best value, without gradients."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxpbo._math import sobol


def maximum(function: Callable[[Array], Array], bounds: Any, *starts: Any) -> float:
    """The best of many Sobol points and any `starts`, each moved by ever smaller random steps."""
    lower, upper = np.asarray(bounds, float)
    compiled, rng, keep, brood = jax.jit(function), np.random.default_rng(0), 128, 64

    def evaluate(x: np.ndarray) -> np.ndarray:
        batches = np.resize(x, (-(-len(x) // (keep * brood)), keep * brood, len(lower)))
        values = np.concatenate([compiled(jnp.asarray(batch)) for batch in batches])[: len(x)]
        if np.isnan(values).any():
            raise ValueError(f"utility is NaN at {x[np.isnan(values)][0]}")
        return values

    known = [np.clip(p, lower, upper) for p in starts if p is not None]
    x = np.concatenate([*known, lower + (upper - lower) * sobol.fixed(2**15, len(lower))])
    x = x[np.argsort(-evaluate(x))[:keep]]
    for radius in np.geomspace(0.1, 1e-6, 60):
        steps = radius * (upper - lower) * rng.normal(size=(keep, brood, len(lower)))
        # Some steps move few inputs, since at a bound most others lose. The first moves none.
        steps *= rng.random(steps.shape) < np.linspace(0, 2, brood)[:, None]
        trials = np.clip(x[:, None] + steps, lower, upper)
        values = evaluate(trials.reshape(keep * brood, -1)).reshape(keep, brood)
        x = trials[np.arange(keep), values.argmax(axis=1)]
    return float(values.max())
