"""The comparison and the case study of Wu and Gardner."""

import numpy as np
from matplotlib.collections import LineCollection

import jaxpbo as pbo
from experiments.papers import plots
from experiments.papers.lab import Lab
from experiments.papers.page import Page
from jaxpbo.results import _panels
from jaxpbo.results._statistics import final

CONTESTS = [
    ("variational-kg", "variational-eubo"),
    ("variational-kg", "variational-logei"),
    ("variational-kg", "random"),
    ("variational-logei", "variational-eubo"),
    ("default", "variational-kg"),
]
_LATE = 20  # rounds


def comparison(lab: Lab, page: Page) -> None:
    """Figures 2 and 3 of Wu and Gardner, from `configs/wu.toml`: 20 seeds of 100 rounds. Among the
    best 1% of points the judge errs in 10% of the duels (low noise) or in 30% (high).
    """
    regret = lab.run("wu").cells("regret")
    page.figure("Regret against rounds", plots.regrets(regret, 3))
    for level in ("low", "high"):
        own = {
            (problem.partition(",")[0], method): values
            for (problem, method), values in final(regret).items()
            if level in problem
        }
        page.table(f"Regret at the end, {level} noise", own)
        page.ranks(f"Regret, {level} noise", own)
        page.contests(f"Regret, {level} noise", own, CONTESTS)


def levy(lab: Lab, page: Page) -> None:
    """Figure 4 of Wu and Gardner, from `configs/wu-levy.toml`: 20 seeds of 50 noise-free rounds on
    the Levy function in two dimensions. The picture is of seed 0: all its duels, and below them the
    last 20 around the final recommendation.
    """
    results = lab.run("wu-levy")
    queries, best = results.cells("queries"), results.cells("recommendations")
    regret, problem = final(results.cells("regret")), pbo.problems.get("levy2")
    figure, grid = _panels.panels(2, len(queries))
    measured = {}
    for column, (pair, asked) in zip(grid.T, queries.items(), strict=True):
        centre, late = best[pair][0, -1], asked[:, -_LATE:]
        views = (problem.bounds, asked[0]), (centre + np.array([[-1.5], [1.5]]), late[0])
        for axes, (box, duels) in zip(column, views, strict=True):
            mesh = np.stack(np.meshgrid(*np.linspace(*box, 100).T), axis=-1)
            height = -np.log(0.1 - problem.utility(mesh))
            axes.contourf(mesh[..., 0], mesh[..., 1], height, 8, cmap="Greys_r", alpha=0.35)
            axes.add_collection(LineCollection(duels, colors="C0", linewidths=0.4))
            axes.plot(*duels.reshape(-1, 2).T, ".", color="C0", markersize=4, label="duels")
            axes.plot(*centre, "*", color="C3", markersize=9, label="recommendation")
            axes.plot(1, 1, "k+", markersize=9, label="optimum")
            axes.set(xlim=box[:, 0], ylim=box[:, 1], aspect="equal")
        column[0].set_title(pair[1])
        apart = np.linalg.norm(late[:, :, 0] - late[:, :, 1], axis=-1)
        away = np.linalg.norm(late - best[pair][:, -1, None, None], axis=-1)
        measured |= {
            ("Regret", pair[1]): regret[pair],
            ("Median distance within a late duel", pair[1]): np.median(apart, axis=1),
            ("From the recommendation", pair[1]): np.median(away, axis=(1, 2)),
        }
    page.figure("The duels of each method", _panels.legend(figure))
    page.table("At the end", measured)
    page.contests("Regret", regret, [("variational-eubo", "variational-kg"), CONTESTS[-1]])
