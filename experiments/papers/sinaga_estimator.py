"""The error of the anchors' noise map: Figures 3 (bottom) and S1 of Sinaga et al."""

import math

import jax
import numpy as np
from scipy import stats

import jaxpbo as pbo
from experiments.papers.lab import Lab
from experiments.papers.page import Page
from jaxpbo.results import _panels
from jaxpbo.results._statistics import Cells

_TESTS = 500
_MEAN, _SD = 0.5, math.sqrt(20)


def errors(lab: Lab, page: Page) -> None:
    """Figures 3 (bottom) and S1 of Sinaga et al., over 30 seeds. The error is the mean square of
    the estimated map less the true one, exp(−q), at 500 draws from q. The bandwidth is chosen by
    leave-one-out.

    Against the number of anchors, q is N(0.5, 20). Plain rejection sampling gives independent
    draws, so our guess at the paper's dependent process is this: each of a anchors is redrawn while
    it is within sd / a of an earlier one. Against the dimension there are 50 anchors. The paper
    gives no variance there, so q has an sd of 1, or of 0.15 as in our problems.
    """
    seeds = range(lab.size(30, 2))
    sizes, dims = lab.size([5, 10, 20, 50, 100, 200, 500], [5, 50]), lab.size(range(1, 9), [1, 2])
    by_size = {
        label: np.array([[_trial(seed, size, 1, _SD, spaced) for size in sizes] for seed in seeds])
        for label, spaced in (("independent", False), ("rejection-sampled", True))
    }
    by_dim = {
        f"sd {sd}": np.array([[_trial(seed, 50, dim, sd) for dim in dims] for seed in seeds])
        for sd in (1, 0.15)
    }
    figure, (row,) = _panels.panels(1, 4)
    row[0].set(xscale="log", yscale="log", xlabel="Anchors", title="Squared error of n")
    for index, (label, trials) in enumerate(by_size.items()):
        _panels.band(row[0], np.array(sizes), trials[..., 0], label, index)
    page.table("Squared error of n, by the number of anchors", _cells(by_size, sizes, 0))
    titles = (
        "Squared error of n",
        "Relative squared error of q",
        "Bandwidth over the sd",
    )
    for column, (axes, title) in enumerate(zip(row[1:], titles, strict=True)):
        axes.set(yscale="linear" if column else "log", xlabel="Dimension", title=title)
        shown = {"either sd": by_dim["sd 1"]} if column else by_dim  # the last two have no units
        for index, (label, trials) in enumerate(shown.items(), 4 if column else 2):
            _panels.band(axes, np.array(dims), trials[..., column], label, index)
        page.table(f"{title}, by the dimension", _cells(shown, list(dims), column))
    page.figure("The estimator's error", _panels.legend(figure))


def _trial(seed: int, size: int, dim: int, sd: float, spaced: bool = False) -> list[float]:
    rng = np.random.default_rng(seed)
    x, anchors = rng.normal(_MEAN, sd, (_TESTS, dim)), np.empty((0, dim))
    while len(anchors) < size:
        draw = rng.normal(_MEAN, sd, (1, dim))
        if not (spaced and (np.linalg.norm(anchors - draw, axis=1) < sd / size).any()):
            anchors = np.concatenate([anchors, draw])
    bandwidth, noise = map(np.asarray, _estimate(anchors, x))
    truth = stats.norm.pdf(x, _MEAN, sd).prod(axis=1)
    return [
        np.mean((noise - np.exp(-truth)) ** 2),
        np.mean((np.log(noise) + truth) ** 2) / np.mean(truth**2),
        bandwidth / sd,
    ]


@jax.jit
def _estimate(anchors: jax.Array, x: jax.Array) -> tuple[jax.Array, jax.Array]:
    bandwidth = pbo.noise.loo_bandwidth(anchors)
    return bandwidth, pbo.noise.AnchorKDE(anchors, bandwidth, floor=1e-300)(x)


def _cells(trials: dict[str, np.ndarray], steps: list[int], column: int) -> Cells:
    return {
        (str(step), label): rows[:, index, column]
        for label, rows in trials.items()
        for index, step in enumerate(steps)
    }
