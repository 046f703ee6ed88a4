"""What the deterministic approximations share.

Each replaces a row's likelihood by a Gaussian site exp(ν z - τ z² / 2), and iterates the sites to
a fixed point. `sites` is the array [τ, ν] of shape (2, r).
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxpbo._math.arrays import TINY, epsilon, stored
from jaxpbo._tracing import checks
from jaxpbo._tracing.pytree import assign, evolve, part
from jaxpbo.duels import Duels, _rows
from jaxpbo.duels._rows import Rows
from jaxpbo.likelihoods._probit import slips
from jaxpbo.model import Model, prior_mean, with_mean
from jaxpbo.posterior import Posterior

LEAST_PRECISION = 1e-12  # keeps ν / τ and the derivative of √τ finite
_CROWD = 8  # rows for each degree of freedom, up to which the tolerance is as given


class Solution(NamedTuple):
    """The Gaussian that some sites give."""

    sites: Array  # (2, r)
    alpha: Array  # (r,) ν - τ mean
    mean: Array  # (r,) of z
    variance: Array  # (r,) of z
    kept: Array  # (r,) 1 - τ variance, accurate when tiny
    inverse: Array  # the inverse of what was factorised, in a form that is the solver's own
    half_log_det: Array
    factor: Any = None  # and the factor itself
    meant: Array | None = None  # (r,) as in `Rows`, if that was solved for too
    effects: Any = None  # if the rows have any


@part
class Solver(ABC):
    """The interface of Laplace, EP and the variational GP.

    Callers go `gram`, `system`, `solve`, `posterior`. Every method is pure, keeps the dtype of the
    duels, and gives shapes that only their capacity decides. An inactive row has no effect.
    """

    tolerance: Any = 1e-4
    max_steps: Any = 200

    def __post_init__(self) -> None:
        assign(self, tolerance=checks.positive("tolerance", self.tolerance))
        assign(self, max_steps=checks.cap("max_steps", self.max_steps))

    def check(self, model: Model) -> None:
        """Refuse a likelihood that this inference cannot take."""
        return

    @abstractmethod
    def gram(self, model: Model, duels: Duels) -> Array | None:
        """The kernel matrix that `system` needs, if it is worth keeping between rounds."""

    @abstractmethod
    def system(self, model: Model, duels: Duels, gram: Array | None) -> Any:
        """Everything about the prior and the data that the iteration needs, with `.rows`.

        Its `.shift` is the rows' prior mean, which z leaves out, and its `.scale` their largest
        prior variance.
        """

    @abstractmethod
    def gaussian(self, system: Any, sites: Array) -> Solution:
        """The Gaussian that the prior and these sites make."""

    @abstractmethod
    def update(self, system: Any, solution: Solution) -> Array:
        """The sites that this Gaussian asks for."""

    @abstractmethod
    def evidence(self, system: Any, solution: Solution) -> Array:
        """log p(answers), or what stands for it, at solved sites."""

    @abstractmethod
    def tangent(self, system: Any, solution: Solution) -> Array:
        """With the solution held fixed, this has the evidence's gradient by the model."""

    @abstractmethod
    def posterior(self, system: Any, solution: Solution, converged: Array) -> Posterior:
        """It counts as converged only if it is finite too."""

    def resume(self, system: Any, start: Array) -> tuple[Solution, Array]:
        """`solve`, from what `warm` kept of the same model before the latest answers."""
        return self.solve(system, start)

    def solve(self, system: Any, start: Array) -> tuple[Solution, Array]:
        """Update all sites at once from a `cold` or `warm` start. Says if they settled, too."""

        def propose(sites: Array) -> tuple[Array, Array, Solution]:
            solution = self.gaussian(system, sites)
            move = stored(self.update(system, solution) - sites)
            return move, effect_of(move, solution), solution

        tolerance, apart = self.tolerance + rounding(system.scale), slips(system.model.likelihood)
        return settle(propose, start[:2], tolerance, self.max_steps, apart, crowding)


def crowding(solution: Solution) -> Array:
    """Where many rows measure the same thing, each moves it little, and yet their moves add up."""
    rows, freedom = jnp.sum(solution.sites[0] > 0), jnp.sum(solution.sites[0] * solution.variance)
    return jnp.maximum(rows / (_CROWD * (1 + freedom)), 1)


def effect_of(move: Array, solution: Solution) -> Array:
    """How far a move of the sites shifts each marginal's variance and mean, by its own size."""
    shift = (move[1] - move[0] * solution.mean) * jnp.sqrt(solution.variance)
    return jnp.stack([move[0] * solution.variance, shift])


def weighed(system: Any, meant: Array | None) -> Any:
    """The system in which each longer answer counts by the chance that it was `meant`."""
    return system if meant is None else evolve(system, rows=system.rows._replace(meant=meant))


class _Sweep(NamedTuple):
    x: Array
    result: Any
    effect: Array
    rate: Array
    steps: Any


def settle(
    propose: Callable[[Array], tuple[Array, Array, Any]],
    start: Array,
    tolerance: Any,
    cap: Any,
    apart: bool = False,
    strictness: Callable[[Any], Any] = lambda _: 1,
) -> tuple[Any, Array]:
    """Iterate x += rate * move, slowing down while the moves swing, until their effect is small.

    `propose(x)` gives the move, its effect on a scale fit for `tolerance`, and the result at x.
    With `apart` each row has a rate of its own. A likelihood that is not log-concave needs that:
    a few sites swing while the rest creep, and no one rate suits both.
    """
    propose = jax.jit(propose, inline=True)  # traced once for its shapes and for the loop

    def step(state: _Sweep) -> _Sweep:
        move, effect, result = propose(state.x)
        if apart:
            swung = jnp.sum(effect * state.effect, axis=0) < 0
            rate = jnp.minimum(state.rate * jnp.where(swung, 0.7, 1.1).astype(move.dtype), 1)
        else:
            # Successive moves that are parallel with ratio c ask for a step 1 / (1 - c) as long.
            ratio = jnp.sum(effect * state.effect) / jnp.sum(state.effect**2)
            rate = jnp.where(ratio < 1, state.rate / (1 - ratio), state.rate)
            rate = jnp.clip(rate, 0.02, jnp.minimum(1, 2 * state.rate))
        return _Sweep(state.x + rate.reshape(1, -1) * move, result, effect, rate, state.steps + 1)

    def error(state: _Sweep) -> Array:
        return jnp.abs(state.effect).max() * strictness(state.result)

    def unsettled(state: _Sweep) -> Array:
        return (state.steps == 0) | ((error(state) > tolerance) & (state.steps < cap))

    _, effect, result = jax.tree.map(jnp.zeros_like, propose.eval_shape(start))
    first = _Sweep(start, result, effect, jnp.ones(start.shape[1:] * apart, start.dtype), 0)
    last = lax.while_loop(unsettled, step, first)
    return last.result, error(last) <= tolerance


def shift_of(model: Model, duels: Duels, rows: Rows) -> Any:
    mean = prior_mean(model, _rows.points(duels))
    return 0.0 if mean is None else _rows.measure(rows.weights, mean)


def compared_mean(system: Any, learned: Array) -> Array:
    """From what the answers add to the prior mean at every option, (q m,)."""
    mean = with_mean(system.model, _rows.points(system.duels), learned)
    return jnp.where(_rows.answered(system.duels), mean, -jnp.inf)


def linked(system: Any, z: Array) -> tuple[Array, ...]:
    """The likelihood's `link`, for all the answers that each row stands for."""
    terms = system.model.likelihood.link(system.rows, z + system.shift)
    for term in terms:
        checks.shape("a likelihood's link", term, z.shape)
    return tuple(system.rows.repeats * term for term in terms)


def rounding(scale: Array) -> Array:
    """The least error that can be asked of a solver when z has prior variance up to `scale`."""
    return jnp.minimum(epsilon(scale) * (64 + 4 * scale), 0.05)


def cold(duels: Duels) -> Array:
    """The start of a first solve."""
    capacity, options, _ = duels.options.shape
    return jnp.zeros((3, (options - 1) * capacity), duels.options.dtype)


def warm(previous: Array, solution: Solution) -> Array:
    """The start for the next solve, (3, r), unless this one failed.

    It holds the sites, and then α; or where slips were solved for, the chance of each.
    """
    sites, meant = solution.sites, solution.meant
    last = sites[1] - sites[0] * solution.mean if meant is None else 1 - meant
    start = jnp.concatenate([sites if meant is None else sites / meant[None], last[None]])
    return jnp.where(jnp.isfinite(solution.alpha.sum()), start, previous)


def differentiable(solver: Solver, system: Any, sites: Array) -> Array:
    """Solved sites, with the derivatives that follow from their being a fixed point."""

    def residual(sites: Array) -> Array:
        return solver.update(system, solver.gaussian(system, sites)) - sites

    def solve(operator: Callable[[Array], Array], target: Array) -> Array:
        def propose(x: Array) -> tuple[Array, Array, Array]:
            move = operator(x) - target
            return move, move / (jnp.abs(target).max() + TINY), x + move

        return settle(propose, -target, epsilon(target) ** 0.6, 500)[0]

    def tangent_solve(operator: Callable[[Array], Array], target: Array) -> Array:
        return lax.custom_linear_solve(operator, target, solve, solve)

    return lax.custom_root(residual, sites, lambda _, sites: sites, tangent_solve)
