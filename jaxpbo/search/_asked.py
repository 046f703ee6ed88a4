"""The questions so far, and which new ones they rule out."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxpbo.domain import Box, Domain
from jaxpbo.domain._boxes import RESOLUTION
from jaxpbo.duels import Duels

# Options this close, as a share of each range, make a question the same as one that was answered,
# and the same as one that is pending or was skipped.
_AGAIN, _SIMILAR = 0.005, 0.1
_ANSWERS_PER_REPEAT = 30


class Asked(NamedTuple):
    options: Any  # (n, q, d)
    times: Any  # (n,) how often each was answered
    unwanted: Any  # (n,) whether it was skipped, or is pending
    latest: Any  # (n,) whether it is the one just answered
    size: Any  # () questions in all, of any number of options

    @classmethod
    def of(cls, duels: Duels, own: Any = None) -> "Asked":
        """Of all the questions, or of those that are a rater's `own`."""
        answered, row = (duels.ranks >= 0).any(axis=1), jnp.arange(duels.capacity)
        skipped = ~answered & (row < duels.size)
        if own is not None:
            answered, skipped = answered & own, skipped & own
        latest = row == jnp.max(jnp.where(answered, row, -1))
        return cls(duels.options, answered.astype(jnp.int32), skipped, latest, duels.size)


def matching(domain: Domain, questions: Array, others: Array, reach: float) -> Array:
    """(k, n) whether each of k questions shows the options of each of n others, in any order."""
    near = domain.alike(questions[:, :, None, None], others.swapaxes(0, 1), reach)  # (k, q, q, n)
    return (near.any(axis=1) & near.any(axis=2)).all(axis=1)


def wanted(
    questions: Array,
    domain: Domain,
    asked: Asked,
    repeats: Any,
    skips: bool,
    bans: Array | None = None,
) -> Array:
    """Which of the questions (k, q, d) to choose among. There is always one.

    In this order, and as far as any can: its options differ, it has the fewest `bans`, it resembles
    no skipped or pending question, and with `repeats` it is not the one just answered, nor one that
    was asked too often. Without `skips`, none can have been skipped.
    """

    def matches(reach: float) -> Array:
        return matching(domain, questions, asked.options, reach)

    twins = domain.alike(questions[:, :, None], questions[:, None], RESOLUTION).sum(axis=(1, 2))
    # In a plain box the papers' rules may pit an option against itself.
    faults = [twins] if repeats is not None or type(domain) is not Box else []
    if bans is not None:
        faults.append(bans.astype(jnp.int32))
    if skips:
        faults.append(jnp.sum(matches(_SIMILAR) & asked.unwanted[None], axis=1))
    if repeats is not None:
        again, most = matches(_AGAIN), repeats + asked.times.sum() // _ANSWERS_PER_REPEAT
        faults.append(jnp.sum(again & asked.latest[None], axis=1))
        faults.append(jnp.maximum(jnp.sum(again * asked.times[None], axis=1) + 1 - most, 0))
    allowed = jnp.isfinite(questions).all(axis=(1, 2))
    for fault in faults:
        allowed &= fault == fault.min(where=allowed, initial=2**30)
    return allowed
