"""The comparison of Takeno et al., and the lengthscales that it fixes beforehand."""

import numpy as np
from scipy import linalg, optimize, stats

import jaxpbo as pbo
from experiments.papers import plots
from experiments.papers.lab import Lab, milliseconds
from experiments.papers.page import Page
from jaxpbo.results._statistics import final, labels, ranks, with_overall

GROUPS = {
    "hallucination": ["hb-ei", "hb-ucb"],
    "MCMC": ["duel-ts", "duel-ucb", "eiig"],
    "Laplace": ["laplace-ei", "muc", "ts-muc", "kss"],
}


def comparison(lab: Lab, page: Page) -> None:
    """Figures 1 and 3 of Takeno et al., from `configs/takeno.toml`: 20 seeds of 100 rounds. A run
    is one compiled loop, so its time is spread evenly over its rounds. Times leave out compiling.
    """
    results = lab.run("takeno")
    regret, times = results.cells("regret"), milliseconds(results)
    page.figure("Regret against rounds", plots.regrets(regret, 4))
    seconds = {pair: each / 1e3 for pair, each in times.items()}
    page.figure("Regret against time", plots.regrets(regret, 4, seconds), "-time")
    page.table("Regret at the end", final(regret))
    page.ranks("Regret at the end", final(regret))

    ranked = ranks(final(regret), 0)
    grouped = {
        (problem, group): np.mean([ranked[problem, name] for name in names], axis=0)
        for problem in labels(regret, 0)
        for group, names in GROUPS.items()
        if all((problem, name) in ranked for name in names)
    }
    page.table("The same ranks, averaged within each family", with_overall(grouped))

    equal = {}
    for (problem, method), each in seconds.items():
        share = seconds[problem, "hb-ei"].mean() / each.mean()
        rounds = regret[problem, method].shape[1]
        equal[problem, method] = regret[problem, method][
            :, np.clip(int(share * rounds), 1, rounds) - 1
        ]
    page.ranks("Regret when `hb-ei` has finished", equal)
    page.table("Milliseconds per round, on one core", with_overall(times))


def lengthscales(lab: Lab, page: Page) -> None:
    """Takeno et al. fit the RBF kernel beforehand, by regression on direct values. They give no
    details, so this is our guess: the best marginal likelihood of standardised values at 512 Sobol
    points. The variance of 1, the noise of 1e-4 and the limits of 0.1 and 0.5 are those of their
    later code. `configs/takeno.toml` holds the results.
    """
    found = {}
    for entry in lab.settings("takeno").problems:
        fitted = lab.kept(
            f"lengthscales of {entry.name}",
            lambda name=entry.name: {"shares": _regression(name, lab.size(512, 32))},
        )
        found |= {(f"x{i + 1}", entry.name): v[None] for i, v in enumerate(fitted["shares"])}
    page.table("Lengthscales, as shares of the width", found)


def _regression(name: str, size: int) -> np.ndarray:
    problem = pbo.problems.get(name)
    dim = problem.bounds.shape[1]
    unit = stats.qmc.Sobol(dim, seed=0).random(size)
    y = stats.zscore(np.asarray(problem.utility(stats.qmc.scale(unit, *problem.bounds))))
    squares = (unit[:, None] - unit) ** 2

    def loss(logs: np.ndarray) -> tuple[float, np.ndarray]:
        scaled = squares * np.exp(-2 * logs)
        gram = np.exp(-scaled.sum(axis=-1) / 2)
        factor = linalg.cho_factor(gram + 1e-4 * np.eye(size))
        alpha = linalg.cho_solve(factor, y)
        slope = (linalg.cho_solve(factor, np.eye(size)) - np.outer(alpha, alpha)) / 2
        value = y @ alpha / 2 + np.log(np.diag(factor[0])).sum()
        return value, np.tensordot(slope * gram, scaled)

    limits = np.log([(0.1, 0.5)] * dim)
    return np.exp(optimize.minimize(loss, np.log([0.2] * dim), jac=True, bounds=limits).x)
