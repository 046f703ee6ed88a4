"""The linear algebra of a panel, for the same EP that solves one person's duels.

On a basis of m options, rater r's utility has the whitened weights w = a u + c v, with a² + c² = 1.
u is shared and v is the rater's own; both are standard normal. Given u the raters are independent,
so each costs one factorisation of m rows, and sends u a Gaussian message. With Λ and b the
precision and the shift that a rater's sites put on w, and P = (I + c² Λ)⁻¹,

    w given u is N(a P u + c² P b, c² P), and the message is exp(a (P b)·u - a² uᵀ Λ P u / 2).

The log evidence has the derivatives of a Gaussian integral (Seeger, 2005). With G = Λ P, s = P b,
and ū and U the mean and covariance of u:

    by a:   s·ū - a (ūᵀ G ū + tr G U)
    by c²:  (|s - a G ū|² + a² tr G U G - tr G) / 2
    by a row's features:  α E[w] - τ Cov(w) (its features, damped by any shared noise)
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxpbo import kernels
from jaxpbo._math.arrays import dot, epsilon, whitener
from jaxpbo._tracing.pytree import part
from jaxpbo.duels._blocks import Damping, inverse_and_log_det, totals
from jaxpbo.duels._rows import Rows
from jaxpbo.inference._solver import Solution, shift_of
from jaxpbo.model import Model
from jaxpbo.panel._votes import Traits, Votes, as_rated


class Chunks(NamedTuple):
    """The rows in chunks of one rater each. Twice as many as raters hold any share among them."""

    rows: Array  # (c, b) or r, in an empty place
    owner: Array  # (c,)
    place: Array  # (r,) of each row, in all the chunks laid end to end

    @classmethod
    def of(cls, rater: Array, count: int) -> "Chunks":
        size, index = len(rater), jnp.arange(len(rater))
        if count == 1:
            return cls(index[None], jnp.zeros(1, rater.dtype), index)
        width, order = -(-size // count), jnp.argsort(rater)
        own = jnp.bincount(rater, length=count)
        chunks = -(-own // width)
        offset = width * (jnp.cumsum(chunks) - chunks) - (jnp.cumsum(own) - own)
        place = index.at[order].set(index + offset[rater[order]])
        rows = jnp.full(2 * count * width, size).at[place].set(index).reshape(-1, width)
        return cls(rows, rater.at[rows[:, 0]].get(mode="fill", fill_value=0), place)

    def gathered(self, values: Array) -> Array:  # (r, ...) -> (c, b, ...)
        return values.at[self.rows].get(mode="fill", fill_value=0)

    def flat(self, values: Array) -> Array:  # (c, b, ...) -> (r, ...)
        return values.reshape(-1, *values.shape[2:])[self.place]


class Message(NamedTuple):
    """exp(shift·u - uᵀ precision u / 2), with a leading axis if there is one for each rater."""

    precision: Any
    shift: Any


class Projected(NamedTuple):
    """The answers on a basis. What that cannot express of an answer counts as its noise."""

    root: Array  # (m, m) the inverse of the basis's Cholesky factor
    features: Array  # (n, m) of each pair's first option, less those of its second
    left: Array  # (n,) the variance that they leave out, as a multiple of the noise's

    @classmethod
    def of(cls, votes: Votes, basis: Array, model: Model) -> "Projected":
        kernel, options = model.kernel, votes.duels.options
        blocks = model.likelihood.rows(votes.duels).blocks
        root = whitener(kernels.matrix(kernel, basis, basis))
        cross = kernels.matrix(kernel, options.reshape(-1, basis.shape[1]), basis)
        features = dot(cross[::2] - cross[1::2], root.T)
        pairs = jax.vmap(lambda pair: kernels.matrix(kernel, pair, pair))(options)
        left = pairs[:, 0, 0] + pairs[:, 1, 1] - 2 * pairs[:, 0, 1] - jnp.sum(features**2, axis=1)
        left = totals(blocks, jnp.maximum(left, 0) / model.likelihood.variance(options).sum(axis=1))
        return cls(root, features, left / totals(blocks, jnp.ones_like(left)))

    def rated(self, votes: Votes, model: Model, traits: Traits) -> tuple[Rows, Array]:
        """The rows and their prior means. A row's features are these times its first weight."""
        rows = model.likelihood.rows(votes.duels)
        gain = lax.rsqrt(jnp.exp(-2 * traits.precision[votes.rater]) + self.left)
        if rows.blocks:  # the gradient holds their correlation fixed, and so their scaling too
            noise = model.likelihood.variance(votes.duels.options).sum(axis=1)
            scaling = lax.stop_gradient(rows.weights * jnp.sqrt(noise)[None, None])
            rows = rows._replace(weights=scaling * lax.rsqrt(noise)[None, None])
        rows, lean = as_rated(rows, votes, traits, gain)
        return rows, (1 + traits.bowl[votes.rater]) * shift_of(model, votes.duels, rows) + lean


class Weights(NamedTuple):
    """The posterior, with a leading axis of raters."""

    mean: Array  # (R, m) of w
    covariance: Array  # (R, m, m)
    given: Array  # (R, m, m) P: given u, w has the covariance c² P, and its mean moves by a P u
    messages: Message
    shared: Array  # (m, m) the covariance of u
    slopes: tuple[Array, Array, Array]  # of the log evidence by the rows' features, a and c²


@part
class PanelSystem:
    model: Model
    rows: Rows
    shift: Array
    scale: Array
    features: Array  # (n, m) z = features·w + shift
    root: Array  # as in `Projected`
    agreement: Array
    rater: Array
    chunks: Chunks

    @classmethod
    def of(
        cls, votes: Votes, basis: Array, chunks: Chunks, model: Model, traits: Traits
    ) -> "PanelSystem":
        projected = Projected.of(votes, basis, model)
        rows, shift = projected.rated(votes, model, traits)
        features = projected.features * rows.weights[0, 0][:, None]
        common = model, rows, shift, jnp.sum(features**2, axis=1).max()
        return cls(*common, features, projected.root, traits.agreement, votes.rater, chunks)

    def factorise(self, sites: Array) -> None:
        return None

    def complete(self, sites: Array, _: None) -> Solution:
        a, chunks, count = self.agreement, self.chunks, len(self.agreement)
        damping, own = Damping.of(self.rows.shared, sites[0]), (1 - a**2)[:, None, None]
        damped = damping.times(self.features)
        plain, rows = chunks.gathered(sites[0][:, None] * self.features), chunks.gathered(damped)
        eye = jnp.eye(rows.shape[-1], dtype=rows.dtype)
        precision = jax.ops.segment_sum(dot(plain.mT, rows), chunks.owner, count)
        shift = jax.ops.segment_sum(sites[1][:, None] * damped, self.rater, count)
        # Not vmap: a CPU shares batched factorisations among threads, where two runs deadlock.
        given, own_logs = lax.map(inverse_and_log_det, eye[None] + own * precision)
        # What the rater's answers say of a u, with their personal part integrated out.
        curvature, pulled = (eye[None] - given) / own, jnp.sum(given * shift[:, None], axis=2)
        messages = Message(a[:, None, None] ** 2 * curvature, a[:, None] * pulled)
        total = Message(*(terms.sum(axis=0) for terms in messages))
        shared, shared_log = inverse_and_log_det(eye + total.precision)
        u = dot(shared, total.shift)

        moved = dot(given.reshape(-1, len(u)), shared).reshape(given.shape)
        around = dot(moved, given)
        covariance = own * given + a[:, None, None] ** 2 * around
        mean = a[:, None] * dot(given, u) + own[:, 0] * pulled
        spread = chunks.flat(dot(rows, covariance[chunks.owner]))
        signal = jnp.sum(self.features * mean[self.rater], axis=1), jnp.sum(damped * spread, axis=1)
        z, variance = damping.marginals(sites[1], signal[0], jnp.maximum(signal[1], 0))
        alpha = sites[1] - sites[0] * z

        pressed, with_u = dot(curvature, u), jnp.sum(curvature * shared[None], axis=(1, 2))
        twice = jnp.sum(curvature * (shared[None] - moved), axis=(1, 2)) / own[:, 0, 0]
        surprise = jnp.sum((pulled - a[:, None] * pressed) ** 2, axis=1)
        slopes = (
            alpha[:, None] * mean[self.rater] - sites[0][:, None] * spread,
            dot(pulled, u) - a * (dot(pressed, u) + with_u),
            (surprise + a**2 * twice - jnp.trace(curvature, axis1=1, axis2=2)) / 2,
        )
        return Solution(
            sites=sites,
            alpha=alpha,
            mean=z,
            variance=variance,
            kept=jnp.maximum(1 - sites[0] * variance, epsilon(z)),
            inverse=shared,
            half_log_det=(own_logs.sum() + shared_log + damping.log_det.sum()) / 2,
            factor=Weights(mean, covariance, given, messages, shared, slopes),
        )

    def tangent(self, solution: Solution, pull: Array) -> Array:
        """As for any `System`: twice the evidence's gradient, but for the shift and the margin."""
        by_features, by_a, by_own = solution.factor.slopes
        by_raters = by_a * self.agreement - by_own * self.agreement**2
        return 2 * (jnp.sum(by_features * self.features) + by_raters.sum())
