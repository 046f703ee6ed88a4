"""What preference exploration knows between two steps."""

import jax.numpy as jnp
from jax import Array

from jaxpbo._tracing import checks
from jaxpbo._tracing.pytree import evolve, part
from jaxpbo.bope._pairs import Points
from jaxpbo.duels import Duels


@part
class State:
    """The evaluations and answers so far.

    Attributes:
        designs, outcomes: (capacity, d) and (capacity, k). The first `size` rows are evaluations.
        size: their number.
        duels: the pairs of outcomes that were shown, with their answers.
        converged: whether the latest fits were finite and converged.
        dropped: evaluations and answers that could not be used, because the state was full or
            they were NaN or invalid. Outside `jit` these raise instead.
    """

    designs: Array
    outcomes: Array
    size: Array
    duels: Duels
    converged: Array
    dropped: Array
    _initial: Array  # (2,) how many designs are Sobol points, and how many questions are random
    _scramble: Array  # (d,) random words that pick this run's Sobol sequence
    _seed: Array  # (2,) key data from which every fit of the utility starts
    _logs: Array  # (k, d + 1) the outcome GPs' hyperparameters
    _fitted: Array  # how many evaluations those have seen
    _origins: Array  # (capacity of the duels, 2, d) the designs behind the options
    _shown: tuple[Array, Array]  # (2, d) and (2, k) of the latest question

    def with_capacity(self, capacity: int) -> "State":
        """The same state with room for `capacity` evaluations, and at least as many answers."""
        more = checks.count("capacity", capacity) - self.designs.shape[-2]
        if more < 0:
            raise ValueError(f"capacity {capacity} is less than the {capacity - more} there is")
        duels = self.duels.with_capacity(max(capacity, self.duels.capacity))
        seeds = [(0, 0)] * self.size.ndim
        widths = [*seeds, (0, more), (0, 0)]
        origins = [*seeds, (0, duels.capacity - self.duels.capacity), (0, 0), (0, 0)]
        return evolve(
            self,
            designs=jnp.pad(self.designs, widths, "edge"),
            outcomes=jnp.pad(self.outcomes, widths),
            duels=duels,
            _origins=jnp.pad(self._origins, origins, "edge"),
        )

    @property
    def measured(self) -> Points:
        used = (jnp.arange(len(self.designs)) < self.size) & jnp.isfinite(self.outcomes).all(axis=1)
        return Points(jnp.where(used[:, None], self.outcomes, 0), used)
