"""Figure 1 of Wu and Gardner: one step of the knowledge gradient, in one dimension."""

import jax
import jax.numpy as jnp
import numpy as np

import jaxpbo as pbo
from experiments.papers.lab import Lab
from experiments.papers.page import Page
from jaxpbo.results import _panels

_PAIRS = np.array([[-0.6, -0.9], [-0.4, -0.8], [-0.2, -0.7], [-0.1, -0.5], [-0.05, -0.3]])
_MODEL = pbo.Model(pbo.kernels.Matern52(0.8, 10.0), pbo.likelihoods.Probit(0.5), [[-1.0], [1.0]])


def picture(lab: Lab, page: Page) -> None:
    """Figure 1 of Wu and Gardner, for f(x) = −x². The five duels left of the peak and the fixed
    kernel are our own. The landscape is the best over x₊ and x₋, on a grid of 61 points.
    """
    grid = np.linspace(-1, 1, lab.size(61, 7))
    mean, sd, landscape = _view(_duels(_PAIRS), grid)
    query = grid[list(np.unravel_index(landscape.argmax(), landscape.shape))]
    pairs = np.concatenate([_PAIRS, [sorted(query, key=abs)]])
    figure, (row,) = _panels.panels(1, 3)
    views = {"Before": (_PAIRS, mean, sd), "After": (pairs, *_view(_duels(pairs), grid)[:2])}
    for axes, (title, (known, mean, sd)) in zip(row, views.items(), strict=False):
        axes.fill_between(grid, mean - 2 * sd, mean + 2 * sd, alpha=0.2, label="± 2 sd")
        axes.plot(grid, mean, label="mean")
        heights = np.interp(known, grid, mean)
        axes.plot(known[:, 0], heights[:, 0], "o", color="C2", fillstyle="none", label="winners")
        axes.plot(known[:, 1], heights[:, 1], "x", color="C3", label="losers")
        axes.plot(query, [-8.5] * 2, "k^", label="the query")
        axes.set(title=title, xlabel="x", ylim=(-9, 9))
    figure.colorbar(row[2].contourf(grid, grid, landscape, 12))
    row[2].plot(*query, "k^", clip_on=False)
    row[2].set(title="Knowledge gradient", xlabel="x₁", ylabel="x₂")
    page.figure("The posterior before and after a query, and the landscape", _panels.legend(figure))
    facts = {
        "Left point of the query": query.min(),
        "Right point": query.max(),
        "Best gain": landscape.max(),
        "Best gain on the diagonal": np.diagonal(landscape).max().round(6),
    }
    page.table("The query", {(name, "Value"): np.array([value]) for name, value in facts.items()})


def _duels(pairs: np.ndarray) -> pbo.Duels:
    return pbo.Duels.from_pairs(pairs[:, :1], pairs[:, 1:], capacity=len(_PAIRS) + 1)


@jax.jit
def _view(duels: pbo.Duels, grid: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
    posterior = pbo.condition(
        _MODEL, duels, pbo.inference.Variational(num_inducing=32, num_sobol=20)
    )
    mean = posterior.mean(grid[:, None])

    def value(*query: jax.Array) -> jax.Array:
        return pbo.acquisitions.KnowledgeGradient()(posterior, jnp.stack(query)[:, None])

    def gain(x1: jax.Array, x2: jax.Array) -> jax.Array:
        """The value is a term in x₊ plus a term in x₋, so each is maximised alone."""
        plus = jax.vmap(lambda x: value(x1, x2, x, 0.0))(grid).max()
        minus = jax.vmap(lambda x: value(x1, x2, 0.0, x))(grid).max()
        return plus + minus - value(x1, x2, 0.0, 0.0) - mean.max()

    landscape = jax.lax.map(lambda x1: jax.vmap(gain, (None, 0))(x1, grid), grid)
    sd = jnp.sqrt(posterior.variance(grid[:, None]))
    return mean, sd, jnp.maximum(landscape, 0)  # rounding can leave no gain just below zero
