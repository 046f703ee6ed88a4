"""Our own method in the papers' comparisons, without the hours that their methods take."""

from experiments.papers import sinaga
from experiments.papers.lab import Lab
from experiments.papers.page import Page
from jaxpbo.results._statistics import final


def comparisons(lab: Lab, page: Page) -> None:
    """`default` alone, with the problems, judges, seeds and rounds of `configs/sinaga.toml`,
    `sinaga-unit-kernel.toml`, `takeno.toml` and `wu.toml`. Their own pages have the other methods.
    """
    density = lab.run("sinaga", "default").cells("risk_value")
    page.table("Sinaga et al., as a density: f − 10 n at the end", final(density))
    unit = sinaga.adjusted(lab, lab.run("sinaga-unit-kernel", "default"))
    page.table("Sinaga et al., with k(0) = 1: f − 10 n at the end", final(unit))
    regret = final(lab.run("takeno", "default").cells("regret"))
    page.table("Takeno et al.: regret at the end", regret)
    regret = final(lab.run("wu", "default").cells("regret"))
    by_level = {tuple(problem.split(", ")): values for (problem, _), values in regret.items()}
    page.table("Wu and Gardner: regret at the end", by_level)
