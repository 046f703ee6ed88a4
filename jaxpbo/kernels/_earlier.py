"""A newcomer's prior, given what a panel has learned of earlier people.

As in a panel, the newcomer's utility is a times someone else's, plus √(1 - a²) times one of their
own. Whose it is, and a, make a *relation*. The prior has the mean and the covariance of the mixture
of all relations, by their chances.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxpbo._math.arrays import dot, inner
from jaxpbo._tracing.pytree import cast, evolve, part
from jaxpbo.kernels._base import Kernel, diagonal, matrix, total

# The values of a, and their prior chances. What is left is that of a taste like nobody's.
AGREEMENTS = np.array([0.95, 0.8, -0.8])
CHANCES = np.array([0.06, 0.15, 0.03])


@part
class Earlier(Kernel):
    """It has the fields of the newcomer's `own` kernel too, which are fitted as usual.

    Attributes:
        base: the kernel that the panel fitted, on whose `basis` tastes are whitened weights.
        root: (m, m) which whitens them.
        tastes: (R, m) the means of the earlier people's weights, and (R, m, m) their `covariances`.
        bowl: (m,) the prior mean as such weights.
        chances: (1 + A R,) of no relation, and then of each agreement with each person.
    """

    own: Any
    base: Any
    basis: Array
    root: Array
    tastes: Array
    covariances: Array
    bowl: Array
    chances: Any = None
    _mixed: Any = None  # E |a| and E a²; and what the relations add to the weights' moments

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or "own" not in vars(self):
            raise AttributeError(name)
        return getattr(self.own, name)

    @property
    def trust(self) -> Array:
        """(..., R) the expected agreement with each earlier person, where only one is followed."""
        each = self.chances[..., 1:].reshape(*self.chances.shape[:-1], -1, len(AGREEMENTS))
        return dot(each, jnp.asarray(AGREEMENTS, each.dtype))

    def weighed(self, log_evidence: Any) -> "Earlier":
        """With the chances that this evidence for each relation gives. A NaN rules one out."""
        count = len(self.tastes)
        prior = np.log(np.r_[1 - CHANCES.sum(), np.tile(CHANCES / count, count)])
        logs = jnp.asarray(prior, self.bowl.dtype) + log_evidence
        return self.believing(jax.nn.softmax(jnp.nan_to_num(logs, nan=-1e30)))

    def believing(self, chances: Array) -> "Earlier":
        count, size = self.tastes.shape
        a, each = jnp.asarray(AGREEMENTS, chances.dtype), chances[1:].reshape(count, -1)
        # An opposed taste has the prior mean upside down too.
        moves = (
            a[None, :, None] * self.tastes[:, None]
            + (a - abs(a))[None, :, None] * self.bowl[None, None]
        )
        moves, shares = moves.reshape(-1, size), dot(each, a**2)
        mean = dot(chances[1:], moves)
        covariance = jnp.sum(shares[:, None, None] * self.covariances, axis=0)
        covariance += dot(moves.T * chances[None, 1:], moves) - jnp.outer(mean, mean)
        covariance -= shares.sum() * jnp.eye(size, dtype=a.dtype)
        mixed = dot(each, abs(a)).sum(), shares.sum(), mean, covariance
        return evolve(self, chances=chances, _mixed=mixed)

    def __call__(self, x: Any, y: Any) -> Array:
        return self.matrix(jnp.asarray(x)[None], jnp.asarray(y)[None])[0, 0]

    def matrix(self, x: Array, y: Array) -> Array:
        kernel = cast(self, x.dtype)
        _, share, _, covariance = kernel._mixed
        learned = inner(dot(kernel._features(x), covariance), kernel._features(y))
        related = share * matrix(kernel.base, x, y) + learned
        return (1 - share) * matrix(kernel.own, x, y) + kernel._scale * related

    def diagonal(self, x: Array) -> Array:
        kernel = cast(self, x.dtype)
        (_, share, _, covariance), features = kernel._mixed, kernel._features(x)
        learned = jnp.sum(dot(features, covariance) * features, axis=1)
        related = share * diagonal(kernel.base, x) + learned
        return (1 - share) * diagonal(kernel.own, x) + kernel._scale * related

    def mean(self, x: Array) -> Array | None:
        kernel = cast(self, x.dtype)
        follows, _, weights, _ = kernel._mixed
        unit = jnp.sqrt(kernel._scale)
        parts = (kernel.own, 1 - follows), (kernel.base, unit * follows)
        means = ((k.mean(x) if isinstance(k, Kernel) else None, share) for k, share in parts)
        learned = unit * dot(kernel._features(x), weights)
        return total([learned, *(share * mean for mean, share in means if mean is not None)])

    @property
    def _scale(self) -> Any:
        """The newcomer may be more or less sure of the same taste."""
        return getattr(self.own, "variance", 1.0) / getattr(self.base, "variance", 1.0)

    def _features(self, x: Array) -> Array:
        return inner(matrix(self.base, x, self.basis), self.root)


def own_kernel(kernel: Any) -> Any:
    """The one whose fields are fitted."""
    return kernel.own if isinstance(kernel, Earlier) else kernel


def with_own(kernel: Any, own: Any) -> Any:
    return evolve(kernel, own=own) if isinstance(kernel, Earlier) else own
