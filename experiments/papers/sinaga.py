"""The main comparison of Sinaga et al., under both readings of the KDE."""

import functools

import numpy as np

import jaxpbo as pbo
from experiments.papers import plots
from experiments.papers.lab import Lab, milliseconds
from experiments.papers.page import Page
from jaxpbo.results import Results
from jaxpbo.results._statistics import Cells, average, final, ranks

RHO = 10
TWINS = [("hb-anpei", "hb-ei"), ("hb-rahbo", "hb-ucb"), ("laplace-raeubo", "laplace-eubo")]


def density(lab: Lab, page: Page) -> None:
    """Figures 2 and S2 to S4 and Table S1 of Sinaga et al., from `configs/sinaga.toml`: 30 seeds of
    150 rounds, or of 100 on Candy and Ackley. The KDE is a density with a free bandwidth.
    """
    results = lab.run("sinaga")
    compare(page, results.cells("risk_value"), results.cells("value"), results.cells("query_noise"))
    page.table("Milliseconds per round, on one core", milliseconds(results))


def unit_kernel(lab: Lab, page: Page) -> None:
    """The main comparison of Sinaga et al. with k(0) = 1 and a bandwidth from 1 to 2, from
    `configs/sinaga-unit-kernel.toml`: 30 seeds of 150 rounds, or of 100 on Candy and Ackley.
    The n of f − 10 n is that map too, so its values are not those of the other reading.
    """
    results = lab.run("sinaga-unit-kernel")
    compare(page, _adjusted(lab, results), results.cells("value"), results.cells("query_noise"))


def _adjusted(lab: Lab, results: Results) -> Cells:
    """f − 10 n, under the map that the config's own options make."""
    options = lab.settings("sinaga-unit-kernel").options

    @functools.cache
    def noise(problem: str) -> pbo.noise.AnchorKDE:
        bounds, anchors = (np.array(results.facts[problem][key]) for key in ("bounds", "anchors"))
        return pbo.methods.get("default", bounds, anchors, **options).risk

    plain = results.cells("value")
    return {
        pair: plain[pair] - RHO * np.asarray(noise(pair[0])(x))
        for pair, x in results.cells("recommendations").items()
    }


def compare(page: Page, adjusted: Cells, plain: Cells, noise: Cells) -> None:
    """The paper's three metrics, and the ranks by the first two."""
    values = {"Risk-adjusted value, f − 10 n": adjusted, "Plain value, f": plain}
    page.figure("The three metrics", plots.metrics(values | {"Noise of the queries": noise}))
    losses = {name: {pair: -v for pair, v in own.items()} for name, own in values.items()}
    by_round = {f"Rank by {name.split(', ')[1]}": ranks(own, 0) for name, own in losses.items()}
    page.figure("Mean ranks", plots.metrics(by_round), "-ranks")
    contests = TWINS + [("default", averse) for averse, _ in TWINS]
    for name in values:
        page.table(f"{name}, at the end", final(values[name]))
        page.ranks(name, final(losses[name]))
        page.contests(name, final(losses[name]), contests)
    page.table("The judge's noise variance at the queries, over all rounds", average(noise))
    page.contests("Quieter queries", average(noise), TWINS)
