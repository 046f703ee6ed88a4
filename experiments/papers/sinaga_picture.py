"""Figure 1 of Sinaga et al.: what anchors change, in one dimension."""

import jax
import jax.numpy as jnp
import numpy as np

import jaxpbo as pbo
from experiments.papers.lab import Lab
from experiments.papers.page import Page
from jaxpbo.results import _panels

_BOUNDS = np.array([[0.0], [1.0]])
_GRID = np.linspace(0, 1, 201)[:, None]
_NOISE = pbo.noise.AnchorKDE([[0.25]], 0.12)


def _utility(x: jax.Array) -> jax.Array:
    x = x[..., 0]
    return 1.8 * jnp.exp(-(((x - 0.25) / 0.12) ** 2)) + 2 * jnp.exp(-(((x - 0.75) / 0.12) ** 2))


def picture(lab: Lab, page: Page) -> None:
    """Figure 1 of Sinaga et al., on a utility of our own with two peaks. The higher one is judged
    less reliably. There are 12 anchors and 8 + 30 duels. The picture is of seed 0, and the table of
    30 seeds. Surrogates and acquisitions are shown on EP's posterior, without a hallucination.
    """
    anchors = np.random.default_rng(0).normal(0.25, 0.12, (12, 1)).clip(0, 1)
    keys = jax.vmap(jax.random.key)(np.arange(lab.size(30, 2)))
    judge, x = pbo.judges.Probit(_utility, _NOISE), _GRID[:, 0]
    figure, grid = _panels.panels(3, 2)
    felt = _utility(_GRID) + np.sqrt(_NOISE(_GRID)) * np.random.default_rng(0).normal(size=len(x))
    grid[0, 0].plot(x, felt, ".", color="0.6", markersize=3, label="as felt, with noise")
    grid[0, 0].plot(x, _utility(_GRID), "k", label="true")
    grid[0, 0].set_title("Utility")
    grid[0, 1].plot(x, _NOISE(_GRID), "k")
    grid[0, 1].plot(anchors, np.zeros(len(anchors)), "|", color="C2", label="anchors")
    grid[0, 1].set_title("Noise variance")
    measured = {}
    for column, name in enumerate(lab.size(["hb-ucb", "hb-rahbo"], ["hb-rahbo"])):
        method = pbo.methods.get(name, _BOUNDS, anchors)
        traces = pbo.optimize_seeds(keys, method, judge, lab.size(30, 3))
        measured["Noise of the queries", name] = np.asarray(_NOISE(traces.queries).mean((1, 2)))
        state = jax.tree.map(lambda leaf: leaf[0], traces.state)
        mean, sd, score = _view(method, state)
        colour, (surrogate, landscape) = ("C3", "C0")[column], grid[1:, column]
        surrogate.fill_between(x, mean - 2 * sd, mean + 2 * sd, color=colour, alpha=0.2)
        surrogate.plot(x, mean, colour)
        asked = np.ravel(traces.queries[0])
        surrogate.plot(asked, np.full(len(asked), (mean - 2 * sd).min()), "k|")
        surrogate.set_title(f"{name}: mean ± 2 sd, and queries")
        landscape.plot(x, score, colour)
        landscape.axvline(x[score.argmax()], color=colour, linestyle=":")
        landscape.set(title=f"{name}: acquisition and its peak", xlabel="x")
    grid[0, 1].plot(x, method.risk(_GRID), "C2", label="estimated")
    page.figure("Utility, noise, surrogates and acquisitions", _panels.legend(figure))
    page.table("Over the seeds", measured)


@jax.jit
def _view(method: pbo.Method, state: pbo.State) -> tuple[jax.Array, jax.Array, jax.Array]:
    posterior = pbo.condition(state.model, state.duels, pbo.inference.EP())
    score = jax.vmap(lambda point: method.acquisition(posterior, point[None]))(_GRID)
    return posterior.mean(_GRID), jnp.sqrt(posterior.variance(_GRID)), score
