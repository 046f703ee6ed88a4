"""Networks sampled by NUTS from pairs: Appendix A.3 of Wang et al."""

from collections.abc import Callable

import jax
import numpy as np
from scipy import stats

import jaxpbo as pbo
from experiments.papers.lab import Lab
from experiments.papers.page import Page
from jaxpbo.results import _panels

_LINE = np.linspace(0, 10, 101)[:, None]


def pairs(lab: Lab, page: Page) -> None:
    """Figures 6 and 7 of Wang et al., at a small size: 3 seeds of noise-free duels. First NUTS
    samples the weights of a plane from duels on x₁ + 2 x₂ in the unit square. Then it samples a
    network from duels on √x + 0.42 sin 2x; the paper's larger set has 2,000 of them.
    """
    seeds = range(lab.size(3, 2))
    plane = pbo.bope.NUTS(hidden=(), num_members=lab.size(400, 5), warmup=lab.size(200, 5))
    measured = {}
    for count in lab.size([20, 40, 100], [20]):
        fits = (_fit(plane, lambda x: x @ [1, 2], (count, 2, 2), 1, seed) for seed in seeds)
        first, second = np.stack([_weights(fit) for fit in fits], axis=1)  # (seeds, draws)
        measured |= {
            (f"{count} duels", "Correlation"): stats.pearsonr(first, second, axis=1).statistic,
            (f"{count} duels", "w₁ / w₂, median"): np.median(first / second, axis=1),
            (f"{count} duels", "w₁ / w₂, interquartile range"): stats.iqr(first / second, axis=1),
        }
    page.table("The two weights of the plane", measured)

    network, counts = lab.size(pbo.bope.NUTS(), plane), lab.size([100, 400], [20])
    figure, (row,) = _panels.panels(1, len(counts))
    orders = {}
    for axes, count in zip(row, counts, strict=True):
        members = lab.kept(
            f"NUTS on {count} duels",
            lambda count=count: {
                "members": [
                    _fit(network, _wave, (count, 2, 1), 10, seed).members(_LINE) for seed in seeds
                ]
            },
        )["members"]
        axes.plot(_LINE, stats.zscore(members[0], axis=1).T, "C0", alpha=0.15, linewidth=0.7)
        axes.plot(_LINE, stats.zscore(_wave(_LINE)), "k", label="truth")
        axes.set(title=f"{count} duels: standardised draws", xlabel="x")
        taus = [stats.kendalltau(own.mean(axis=0), _wave(_LINE)).statistic for own in members]
        orders[f"{count} duels", "Kendall's τ"] = np.array(taus)
    page.figure("Draws of the network, for seed 0", _panels.legend(figure))
    page.table("The network's mean against the truth", orders)


def _weights(plane: pbo.bope.Utility) -> np.ndarray:
    """(2, draws), as sampled. `members` divides each draw by its own sd, which would put the
    weights on an ellipse and their correlation near −1."""
    corners = np.asarray(plane.members(np.array([[0.0, 0], [1, 0], [0, 1]])) * plane._spread)
    return (corners[:, 1:] - corners[:, :1]).T


def _wave(x: np.ndarray) -> np.ndarray:
    return np.sqrt(x[..., 0]) + 0.42 * np.sin(2 * x[..., 0])


def _fit(
    model: pbo.bope.NUTS, utility: Callable, shape: tuple[int, ...], width: float, seed: int
) -> pbo.bope.Utility:
    options = np.random.default_rng(seed).uniform(0, width, shape)
    duels = pbo.Duels.from_ranks(options, np.argsort(-utility(options), axis=1))
    return model.fit(jax.random.key(seed), duels)
