"""The utility models of Wang et al. by themselves: Tables 1 to 3 and Figure 2."""

import time
from typing import Any

import jax
import numpy as np
from scipy import special, stats

import jaxpbo as pbo
from experiments.papers.lab import Lab
from experiments.papers.page import Page
from jaxpbo.results import _panels
from jaxpbo.results._statistics import with_overall

MODELS = {"GP": pbo.bope.PreferenceGP(), "MoNNE": pbo.bope.MoNNE(), "BMNN": pbo.bope.BMNN()}
_TESTS = 200
_ALONG = np.linspace(0, 10, 101)
_SLICES = {
    "y₁ + y₂ = 10": np.stack([_ALONG, 10 - _ALONG], axis=1),
    "y₂ = 2.5": np.stack([_ALONG, np.full_like(_ALONG, 2.5)], axis=1),
    "y₁ = 2.5": np.stack([np.full_like(_ALONG, 2.5), _ALONG], axis=1),
}


def tables(lab: Lab, page: Page) -> None:
    """Tables 1 to 3 of Wang et al., over 50 seeds. Each draws 160 Sobol designs (320 above five
    inputs), has the noisy judge answer 10 random pairs of their outcomes (20), fits, and predicts
    200 further pairs. The uncertainty score is the probability given to the true preference, with
    each utility an independent normal, as IEUBO takes it.
    """
    seeds = [0, *range(lab.size(50, 2))]  # the first compiles
    trials = {
        (entry.name, name): lab.kept(
            f"{name} on {entry.name}",
            lambda problem=entry.name, model=MODELS[name]: {
                "rows": [_trial(pbo.problems.get(problem), model, seed) for seed in seeds][1:]
            },
        )["rows"]
        for entry in lab.settings("wang").problems
        for name in lab.size(list(MODELS), ["GP"])
    }
    for column, title in enumerate(("Uncertainty score", "Accuracy", "Milliseconds for a fit")):
        page.table(title, with_overall({pair: rows[:, column] for pair, rows in trials.items()}))


def picture(lab: Lab, page: Page) -> None:
    """Figure 2 of Wang et al.: each model after 15 noise-free duels from the line y₁ + y₂ = 10. The
    picture is of seed 0, and the tables of 20 seeds. They give Kendall's τ between the mean and the
    truth along each slice.
    """
    names = lab.size(["GP", "MoNNE"], ["GP"])
    figure, grid = _panels.panels(2, 1 + len(names))
    for row, (title, utility) in zip(grid, (("Linear", _linear), ("Wavy", _wavy)), strict=True):
        row[0].set(title="Truth", ylabel=title)
        for label, y in _SLICES.items():
            row[0].plot(_ALONG, utility(y), label=label)
        orders = {}
        for axes, name in zip(row[1:], names, strict=True):
            fits = [_on_the_line(MODELS[name], utility, seed) for seed in range(lab.size(20, 2))]
            axes.set_title(f"{name}: mean ± 1 sd")
            for label, y in _SLICES.items():
                mean, sd = fits[0].mean(y), np.sqrt(fits[0].variance(y))
                axes.plot(_ALONG, mean)
                axes.fill_between(_ALONG, mean - sd, mean + sd, alpha=0.2)
                taus = [stats.kendalltau(fit.mean(y), utility(y)).statistic for fit in fits]
                orders[label, name] = np.array(taus)
        page.table(f"{title} utility", orders)
    for axes in grid[-1]:
        axes.set_xlabel("y₁, or y₂ where y₁ is fixed")
    page.figure("True and fitted utilities along three slices", _panels.legend(figure))


def _linear(y: np.ndarray) -> np.ndarray:
    return y[..., 0] + 1.5 * y[..., 1]


def _wavy(y: np.ndarray) -> np.ndarray:
    y1, y2 = y[..., 0], y[..., 1]
    return np.sqrt(y1) + 0.9 * np.sin(y1) + np.log(y2 + np.exp(y1)) + 4.5 * np.sqrt(y2)


def _on_the_line(model: Any, utility: Any, seed: int) -> pbo.bope.Utility:
    first = np.random.default_rng(seed).uniform(0, 10, (15, 2))
    pairs = np.stack([first, 10 - first], axis=-1)
    duels = pbo.Duels.from_ranks(pairs, np.argsort(-utility(pairs), axis=1))
    return model.fit(jax.random.key(seed), duels)


def _trial(problem: pbo.problems.OutcomeProblem, model: Any, seed: int) -> list[float]:
    rng, dim = np.random.default_rng(seed), problem.bounds.shape[1]
    designs, count = (160, 10) if dim <= 5 else (320, 20)
    unit = stats.qmc.Sobol(dim, seed=seed).random(512)[:designs]
    y = np.asarray(problem.outcomes(stats.qmc.scale(unit, *problem.bounds)))
    truth = np.asarray(problem.utility(y))
    pairs = np.array([rng.choice(designs, 2, replace=False) for _ in range(count + _TESTS)])
    gaps = truth[pairs] @ [1, -1]
    ranks = np.where((gaps[:count] + rng.normal(0, 0.1, count))[:, None] > 0, [0, 1], [1, 0])
    duels, key = pbo.Duels.from_ranks(y[pairs[:count]], ranks), jax.random.key(seed)
    start = time.perf_counter()
    fitted = jax.block_until_ready(model.fit(key, duels))
    seconds = time.perf_counter() - start
    mean, variance = (np.asarray(f(y))[pairs[count:]] for f in (fitted.mean, fitted.variance))
    lead = np.sign(gaps[count:]) * (mean @ [1, -1])
    score = special.ndtr(lead / np.sqrt(variance.sum(axis=1) + 1e-30)).mean()
    return [score, np.mean(lead > 0), 1e3 * seconds]
