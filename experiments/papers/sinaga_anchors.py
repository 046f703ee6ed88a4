"""Where the anchors are and how many: Figures 3 and S5 of Sinaga et al."""

import jax
import numpy as np

import jaxpbo as pbo
from experiments.papers import plots
from experiments.papers.lab import Lab
from experiments.papers.page import Page
from experiments.papers.sinaga import RHO, TWINS
from jaxpbo.results._statistics import Cells, average, final

AVERSE = [averse for averse, _ in TWINS] + ["default"]
SPREAD = 0.15
# The centre of the shipped problem's anchors, and the optimum.
ENDS = {
    "hartmann3": ([0.6, 0.45, 0.55], [0.1146, 0.5556, 0.8525]),
    "hartmann4": ([0.55, 0.5, 0.45, 0.55], [0.1874, 0.1942, 0.5579, 0.2648]),
}
PLACES = {"far": 0.0, "halfway": 0.5, "at the optimum": 1.0}


def quality(lab: Lab, page: Page) -> None:
    """Figure 3 (top) of Sinaga et al.: 30 seeds of 100 rounds. Each seed draws its own 30 anchors
    from a normal density p of sd 0.15, and the judge's variance is exp(−p). The centre of p is that
    of the shipped problem (far), the optimum, or halfway between them.
    """
    runs = {
        (f"{name}, {method}", place): _runs(lab, name, method, place, 30)["regret"]
        for name in lab.size(list(ENDS), ["hartmann3"])
        for method in lab.size(AVERSE, AVERSE[:1])
        for place in PLACES
    }
    page.figure("Regret by the place of the anchors", plots.regrets(runs, len(AVERSE)))
    contests = [("at the optimum", "halfway"), ("halfway", "far"), ("at the optimum", "far")]
    page.table("Regret, averaged over the rounds", _flipped(average(runs)))
    page.table("Regret at the end", _flipped(final(runs)))
    page.contests("Regret averaged over the rounds", average(runs), contests)


def count(lab: Lab, page: Page) -> None:
    """Figures 3 (middle) and S5 of Sinaga et al., on Hartmann3: 30 seeds of 100 rounds. Each seed
    draws its own anchors, and the judge is that of `hartmann3-anchors`. The estimated map changes
    with the count, so counts are compared by f − 10 n with the judge's true n.
    """
    methods = lab.size(AVERSE, AVERSE[:1])
    runs = {
        (method, f"{size} anchors"): _runs(lab, "hartmann3", method, "far", size)
        for method in methods
        for size in lab.size([5, 10, 30, 100], [30])
    }
    true, plain = _pick(runs, "true_regret"), _pick(runs, "regret")
    rows = {"Regret in f − 10 n, true n": true, "Regret in f": plain}
    page.figure("Regret by the number of anchors", plots.metrics(rows))
    contests = [
        (f"{a} anchors", f"{b} anchors") for a, b in ((10, 5), (30, 10), (100, 30), (30, 5))
    ]
    for title, cells in rows.items():
        page.table(f"{title}, averaged over the rounds", average(cells))
        page.table(f"{title}, at the end", final(cells))
        page.contests(f"{title}, averaged over the rounds", average(cells), contests)

    size = lab.size(5, 30)
    five = {
        ("", method): _runs(lab, "hartmann3", method, "far", size)
        for method in lab.size([neutral for _, neutral in TWINS], []) + methods
    }
    columns = {
        "Regret in f − 10 n, estimated n": final(_pick(five, "risk_regret")),
        "Regret in f": final(_pick(five, "regret")),
        "Noise of the queries": average(_pick(five, "noise")),
    }
    joined = {(name, pair[1]): v for name, cells in columns.items() for pair, v in cells.items()}
    page.table(f"With {size} anchors, at the end", joined)


def _runs(lab: Lab, name: str, method: str, place: str, size: int) -> dict[str, np.ndarray]:
    problem, (far, optimum) = pbo.problems.get(name), np.array(ENDS[name])
    centre = far + PLACES[place] * (optimum - far)
    noise = pbo.noise.AnchorKDE(centre[None], SPREAD, floor=1e-26)  # of one anchor: exp(-p)
    judge = pbo.judges.Probit(problem.utility, noise)
    # The best risk-adjusted value is taken over these points and a run's own.
    cloud = np.random.default_rng(0).uniform(size=(lab.size(200_000, 100), len(centre)))

    @jax.jit
    def measure(estimate: pbo.noise.AnchorKDE, trace: pbo.Trace) -> dict[str, jax.Array]:
        x = trace.recommendations

        def regret(map_: pbo.noise.AnchorKDE) -> jax.Array:
            ours, others = (problem.utility(at) - RHO * map_(at) for at in (x, cloud))
            return jax.numpy.maximum(ours.max(), others.max()) - ours

        return {
            "regret": problem.optimum - problem.utility(x),
            "risk_regret": regret(estimate),
            "true_regret": regret(noise),
            "noise": noise(trace.queries).mean(axis=-1),
        }

    def seed(number: int) -> dict[str, jax.Array]:
        anchors = np.random.default_rng(number).normal(centre, SPREAD, (size, len(centre)))
        options = {} if method == "default" else {"lengthscale_limits": (0.1, 1.0)}
        built = pbo.methods.get(method, problem.bounds, anchors.clip(0, 1), **options)
        return measure(
            built.risk, pbo.optimize(jax.random.key(number), built, judge, lab.size(100, 3))
        )

    def seeds() -> dict[str, np.ndarray]:
        return jax.tree.map(lambda *rows: np.stack(rows), *map(seed, range(lab.size(30, 2))))

    return lab.kept(f"{method} on {name} with {size} anchors {place}", seeds)


def _pick(runs: dict[tuple[str, str], dict[str, np.ndarray]], name: str) -> Cells:
    return {pair: arrays[name] for pair, arrays in runs.items()}


def _flipped(cells: Cells) -> Cells:
    return {pair[::-1]: values for pair, values in cells.items()}
