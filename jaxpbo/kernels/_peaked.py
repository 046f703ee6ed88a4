"""The prior of `default`: most tastes have one peak, somewhere around the middle."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxpbo import domain
from jaxpbo._math.arrays import both, inner
from jaxpbo._tracing import checks
from jaxpbo._tracing.pytree import assign, cast, evolve, part, static
from jaxpbo.domain._base import SAME_LABEL, circle
from jaxpbo.duels import _rows
from jaxpbo.kernels._base import Kernel, matrix
from jaxpbo.kernels._stationary import RationalQuadratic

_WEIGHT = 28**0.5  # the length of w that gives the bowl a variance of about 1 over the cube
_ROUGH = RationalQuadratic(1.0)
# Prior variances, as multiples of the squared weights.
_SLOPE = 0.3  # which gives the ideal point an sd of 0.27 in each input
_CURVE = 0.08  # of each input's own curvature
_BEND = 0.49  # of the factor on them all, which lets the bowl turn over
_LABEL = 0.06  # of a category's own worth
_TURN = 0.034  # of the cosine and the sine of an input that wraps: as much as a number has in all
_GAP = 0.05  # of what a missing value may add to its item
_DRIFT = 1.5  # the lengthscale of the ideal point in a context, over that of the rough part
_MANY_POINTS = 32
TYPICAL_PULL = 0.4
_PULL_SD = 0.2  # of a start's pull, between two fits of it


@part
class Peaked(Kernel):
    """A bowl around an unknown ideal point, plus a rough part of any shape. It has its own mean.

    With t the inputs in the unit cube less 1/2, the bowl is -sum(w (t - c)²). Its ideal point c
    and its curvatures are normal, so it is a GP with a concave mean. Each category adds a
    worth of its own, and an input that wraps adds a wave of unknown phase.
    docs/mathematics.md has the formula.

    Attributes:
        lengthscale: (d,) of the rough part. The weights w are in proportion to 1 / lengthscale².
        variance: of the utility over the bounds, roughly.
        roughness: the rough part's variance over the bowl's.
        bounds: (2, d), a study's space, or None for the unit cube.
        start: (d,) a good option, or None.
        pull: with a start, the share of the way from the middle to it at which the ideal point is
            expected: from 0 up to 1, and 0.4 by default. It also narrows the prior on that point.
        context: columns that have no ideal value themselves. The others' ideal point moves with
            them, the faster the shorter their lengthscale.
        flexibility: a factor on the prior variance of the curvatures, and so on the chance that
            the bowl turns over. It is not fitted.
    """

    lengthscale: Any
    variance: Any = 1.0
    roughness: Any = 0.5
    bounds: Any = None
    start: Any = None
    pull: Any = None
    context: tuple[int, ...] = static(default=())
    flexibility: float = static(default=1.0)

    def __post_init__(self) -> None:
        assign(
            self,
            lengthscale=checks.positive("lengthscale", self.lengthscale, vector=True),
            variance=checks.positive("kernel variance", self.variance),
            roughness=checks.positive("roughness", self.roughness),
            bounds=None if self.bounds is None else domain.frame(self.bounds),
            start=None if self.start is None else checks.points("start", [self.start])[0],
            context=tuple(checks.count("a column of context", j, 0) for j in self.context),
            flexibility=float(checks.positive("flexibility", self.flexibility)),
        )
        if self.start is not None:
            assign(
                self, pull=checks.chance("pull", TYPICAL_PULL if self.pull is None else self.pull)
            )

    @property
    def space(self) -> domain.Space | None:
        return self.bounds if isinstance(self.bounds, domain.Space) else None

    def on(self, space: domain.Space) -> "Peaked":
        return evolve(self, bounds=space)

    def __call__(self, x: ArrayLike, y: ArrayLike) -> Array:  # (d,), (d,) -> ()
        return self.matrix(*(checks.points("x and y", [p]) for p in (x, y)))[0, 0]

    def matrix(self, x: Array, y: Array) -> Array:
        first, second, rest = self._factored(x, y)
        return inner(first, second) + rest

    def _factored(self, x: Array, y: Array) -> tuple[Array, Array, Array]:
        """Features (n, k) and (p, k), and all that the matrix has beside their inner products."""
        x, y = jnp.asarray(x), jnp.asarray(y)
        kernel = cast(self, x.dtype)
        (frame, weights), size = kernel._frame(x), kernel._size
        u, v = both(frame.coordinates, x, y)
        first, second = both(lambda unit: kernel._features(frame, weights, unit), u, v)
        scales = {"lengthscale": kernel.lengthscale, "variance": size * kernel.roughness}
        rest = evolve(_ROUGH, **scales, space=kernel.space).matrix(x, y)
        near = kernel._nearness(frame, u, v) if self.context else 1.0
        if self.context:
            moving = slice(len(weights) + 2 * sum(frame.wraps))
            rest += (near - 1) * inner(first[:, moving], second[:, moving])
        for j in np.flatnonzero(frame.labels):
            rest += _LABEL * size * weights[j] ** 2 * near * frame.likeness(u, v, j)
        if (gaps := frame.gaps(x)) is not None:
            rest += jnp.where(x == y.T, size * _unknown(gaps, weights)[:, None], 0)
        return first, second, rest

    def diagonal(self, x: Array) -> Array:
        kernel = cast(self, x.dtype)
        frame, weights = kernel._frame(x)
        numbers = jnp.sum(kernel._features(frame, weights, frame.coordinates(x)) ** 2, axis=1)
        rest = kernel.roughness + _LABEL * jnp.sum(weights**2 * np.array(frame.labels))
        if (gaps := frame.gaps(x)) is not None:
            rest += _unknown(gaps, weights)
        return numbers + kernel._size * rest

    def mean(self, x: Array) -> Array:
        kernel = cast(self, x.dtype)
        frame, weights = kernel._frame(x)
        whole = kernel._features(frame, weights, frame.coordinates(x))[:, -1]
        return whole * -((_BEND * self.flexibility) ** -0.5)

    @property
    def _size(self) -> Array:
        """The bowl's share of the variance."""
        return self.variance / (1 + self.roughness)

    def _frame(self, x: Array) -> tuple[domain.Domain, Array]:
        """The domain, and the weight of each of its coordinates."""
        frame = domain.of(domain.unit_cube(x) if self.bounds is None else self.bounds)
        inputs = len(frame.labels)
        if jnp.size(self.lengthscale) not in (1, inputs):
            raise ValueError(
                f"lengthscale has {jnp.size(self.lengthscale)} entries for {inputs} inputs"
            )
        weights = self._reach(frame) ** 2
        if self.context:
            weights = weights.at[np.array(self.context)].set(0)
        return frame, _WEIGHT * weights * lax.rsqrt(jnp.sum(weights**2))

    def _reach(self, frame: domain.Domain) -> Array:
        """Each range, in lengthscales."""
        width = jnp.ones(len(frame.labels), frame.bounds.dtype)
        return (width if self.space else frame.bounds[1] - frame.bounds[0]) / self.lengthscale

    def _nearness(self, frame: domain.Domain, u: Array, v: Array) -> Array:
        """The correlation of the ideal points in two contexts."""
        given = np.isin(range(len(frame.labels)), self.context)
        return 1 / (1 + frame.squares(u, v, jnp.where(given, _DRIFT / self._reach(frame), 1e9)) / 2)

    def _features(self, frame: domain.Domain, weights: Array, unit: Array) -> Array:
        """(n, k) the slopes and waves, each curve, any start's pull, and then the whole bowl."""
        labels, wraps = np.array(frame.labels), np.array(frame.wraps)
        weights, t = weights * jnp.sqrt(self._size), unit - 0.5
        straight = weights * ~(labels | wraps) if (labels | wraps).any() else weights
        bent = straight[None] * (t * t - 1 / 12)
        whole = bent.sum(axis=1, keepdims=True)
        columns = [(_SLOPE**0.5 * straight)[None] * t]
        if wraps.any():
            columns += [_TURN**0.5 * weights[None, wraps] * c for c in circle(unit[:, wraps])]
        columns.append((_CURVE * self.flexibility) ** 0.5 * bent)
        if self.start is not None:
            start = frame.coordinates(self.start[None])
            close = jnp.where(
                labels[None], _LABEL**0.5 * (abs(unit - start) < SAME_LABEL), 2 * t * (start - 0.5)
            )
            if wraps.any():
                close = jnp.where(wraps[None], _TURN**0.5 * circle(unit - start)[0], close)
            pull = jnp.sum(weights[None] * close, axis=1, keepdims=True)
            columns[0] *= jnp.sqrt(1 - self.pull**2)
            columns.append(_PULL_SD * pull)
            whole -= self.pull * pull
        return jnp.concatenate([*columns, (_BEND * self.flexibility) ** 0.5 * whole], axis=1)


def measured(kernel: Any, x: Array, points: Array, weights: Array) -> Array:
    """(n, r) any kernel's covariance between f(x) and the rows that `weights` make of the points.

    A bowl's few features are made into rows first, which halves the products with them.
    """
    if type(kernel) is not Peaked:
        return _rows.measure(weights, matrix(kernel, x, points))
    first, second, rest = kernel._factored(x, points)
    # With a spare column the sum cannot be written over the product, which LLVM would do one
    # number at a time.
    spare = int(len(x) > _MANY_POINTS)
    bowl = inner(first, jnp.pad(_rows.measure(weights, second.T).T, [(0, spare), (0, 0)]))
    return bowl[:, : bowl.shape[1] - spare] + _rows.measure(weights, rest)


def _unknown(gaps: Array, weights: Array) -> Array:
    """(n,) the variance that missing values add to items' own worth."""
    return _GAP * jnp.sum(gaps * weights[None] ** 2, axis=1)
