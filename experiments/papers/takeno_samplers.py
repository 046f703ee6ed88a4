"""Gibbs sampling against LinESS: Figure 2 and Table 1 of Takeno et al."""

import time

import jax
import numpy as np

import jaxpbo as pbo
from experiments.papers.lab import Lab
from experiments.papers.page import Page
from jaxpbo.results import _panels

_DUELS, _LAGS = 50, 100


def samplers(lab: Lab, page: Page) -> None:
    """Figure 2 and Table 1 of Takeno et al.: one chain of 1,000 steps for the felt differences of
    50 uniform duels on Hartmann6, with the model of `configs/takeno.toml`, over 20 seeds. Both
    chains start from a draw of EP, whose time is included. The figure is of the first duel.
    """
    steps = lab.size(1000, 120)
    figure, (row,) = _panels.panels(1, 3)
    measured = {}
    for index, kind in enumerate((pbo.inference.Gibbs, pbo.inference.LinESS)):
        name, sampler = kind.__name__, kind(steps, num_chains=1, burn_in=0, thinning=1)
        runs = lab.kept(name, lambda sampler=sampler: _chains(lab, sampler))
        chains = runs["chains"].transpose(1, 0, 2)[None]  # (1, steps, seeds, duels)
        correlation = np.asarray(pbo.inference.autocorrelation(chains))[:_LAGS, :, 0].T
        sizes = np.median(pbo.inference.effective_sample_size(chains), axis=1)
        row[index].plot(runs["chains"][0, :, 0], f"C{index}", linewidth=0.6)
        row[index].set(title=f"{name}, seed 0", xlabel="Step")
        _panels.band(row[2], np.arange(_LAGS), correlation, name, index)
        measured |= {
            ("Autocorrelation at lag 10", name): correlation[:, 10],
            ("Effective draws, median over the duels", name): sizes,
            ("Milliseconds", name): 1e3 * runs["seconds"],
        }
    row[2].set(title="Autocorrelation", xlabel="Lag")
    page.figure("Traces and autocorrelations", _panels.legend(figure))
    page.table(f"In {steps:,} steps", measured)


def _chains(lab: Lab, sampler: pbo.inference.Gibbs | pbo.inference.LinESS) -> dict[str, list]:
    problem, settings = pbo.problems.get("hartmann6"), Lab(lab.runs).settings("takeno")
    (entry,) = (entry for entry in settings.problems if entry.name == "hartmann6")
    model = pbo.methods.get("hb-ei", problem.bounds, **settings.options | entry.options).model
    chains, seconds = [], []
    for seed in [0, *range(lab.size(20, 2))]:  # the first compiles
        pairs = np.random.default_rng(seed).uniform(size=(_DUELS, 2, 6))
        ranks = np.argsort(-problem.utility(pairs), axis=1)
        duels, key = pbo.Duels.from_ranks(pairs, ranks), jax.random.key(seed)
        start = time.perf_counter()
        chains.append(np.asarray(pbo.condition(model, duels, sampler, key).chains)[0])
        seconds.append(time.perf_counter() - start)
    return {"chains": chains[1:], "seconds": seconds[1:]}
