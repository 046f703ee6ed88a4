"""A linear utility with positive weights, by Laplace's approximation (Wang et al., A.5.3)."""

import jax
import jax.numpy as jnp
from jax import Array

from jaxpbo._math.arrays import cholesky, dot, invert_lower
from jaxpbo._math.ascent import ascend
from jaxpbo._tracing import checks
from jaxpbo._tracing.pytree import assign, part, static
from jaxpbo.bope import _pairs
from jaxpbo.bope._utility import UtilityModel
from jaxpbo.duels import Duels

_SIZE, _SIZE_SD, _SHARE_SD = 1.0, 1.5, 1.5  # log weights: their common part, and each one's own


@part
class Linear(UtilityModel):
    """w·y under the logistic likelihood. The weights are log-normal, or normal for a free outcome.

    Attributes:
        num_members: draws of the weights.
        directions: as for `MoNNE`.
    """

    num_members: int = static(default=32)

    def __post_init__(self) -> None:
        super().__post_init__()
        assign(self, num_members=checks.count("num_members", self.num_members))

    def learn(self, key: Array, duels: Duels) -> "_Planes":
        pairs, count = _pairs.pairs(duels), duels.options.shape[-1]
        sign = _pairs.signs(self.directions, count)
        differences = pairs.ends[:, 0] - pairs.ends[:, 1]

        def weights(u: Array) -> Array:  # u is standard normal under the prior
            own = jnp.where(sign == 0, u[1:], sign * jnp.exp(_SHARE_SD * u[1:]))
            return jnp.exp(_SIZE + _SIZE_SD * u[0]) * own

        def gaps(u: Array) -> Array:
            return dot(differences, weights(u))

        def objective(u: Array, _: None) -> tuple[Array, Array, None]:
            value, gradient = jax.value_and_grad(
                lambda u: _pairs.log_likelihood(gaps(u), pairs) - jnp.sum(u**2) / 2
            )(u[0, 0])
            return value[None], gradient[None, None], None

        start = jnp.zeros((1, 1, 1 + count), differences.dtype)
        mode = ascend(objective, start, (-8.0, 8.0), steps=100, radius=0.5, tolerance=1e-4).x[0, 0]
        # The Gauss-Newton curvature, which unlike the Hessian is always positive definite.
        slopes, win = jax.jacfwd(gaps)(mode), jax.nn.sigmoid(gaps(mode))
        curvature = pairs.active * (1 + pairs.tie) * win * (1 - win)
        precision = jnp.eye(len(mode), dtype=mode.dtype) + dot(slopes.T * curvature[None], slopes)
        normal = jax.random.normal(key, (self.num_members, len(mode)), mode.dtype)
        return _Planes(
            jax.vmap(weights)(mode[None] + dot(normal, invert_lower(cholesky(precision))))
        )


@part
class _Planes:
    weights: Array  # (M, k)

    def __call__(self, z: Array) -> Array:
        return dot(self.weights, z.T)
