"""What preference exploration knows between two steps."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxpbo import domain
from jaxpbo._tracing import checks
from jaxpbo._tracing.pytree import evolve, part
from jaxpbo.bope._method import Method
from jaxpbo.bope._pairs import Points
from jaxpbo.duels import Duels
from jaxpbo.duels._tally import padded

_RUNNING = 32

Run = tuple[np.ndarray, np.ndarray | None]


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
    _bounds: Any = None  # the designs' frame
    _failed: Array | None = None  # (capacity,) which rows are runs that failed, once any can be
    _running: Points | None = None  # the latest designs that were suggested and not yet observed
    _suggested: Any = 0  # how far along the Sobol sequence those have come
    _retired: Array | None = None  # (r, d) designs that a study rules out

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
            _failed=jax.tree.map(lambda failed: jnp.pad(failed, widths[:-1]), self._failed),
            _origins=jnp.pad(self._origins, origins, "edge"),
        )

    @property
    def measured(self) -> Points:
        used = (jnp.arange(len(self.designs)) < self.size) & jnp.isfinite(self.outcomes).all(axis=1)
        return Points(jnp.where(used[:, None], self.outcomes, 0), used)


def with_running(state: State, batch: int) -> State:
    """With room to remember what is suggested, which only the steps by hand need."""
    designs = jnp.tile(state.designs[0], (max(_RUNNING, batch), 1))
    return evolve(state, _running=Points(designs, jnp.zeros(len(designs), bool)))


def started(state: State, designs: Array) -> State:
    """The oldest that are running make room for these."""
    assert state._running is not None
    x, used = (
        jnp.concatenate(p)
        for p in zip((designs, jnp.ones(len(designs), bool)), state._running, strict=True)
    )
    kept = jnp.argsort(~used, stable=True)[: -len(designs)]
    count = jnp.maximum(state._suggested, state.size) + len(designs)
    return evolve(state, _running=Points(x[kept], used[kept]), _suggested=count)


def words_of(key: Array, dim: int) -> Array:
    """A run's random words: d for its Sobol sequence, and then the data of a key."""
    return jax.random.bits(key, (dim + len(jax.random.key_data(jax.random.key(0))),), "uint32")


def bare(state: State) -> State:
    """Without what no fit reads, so that a fit is not compiled again for it."""
    return evolve(state, _failed=None, _running=None, _retired=None)


def restored(
    method: Method,
    runs: Sequence[Run],
    running: Sequence[np.ndarray],
    retired: Sequence[np.ndarray],
    duels: Duels,
    words: np.ndarray,
) -> State:
    """On the host, from what a study holds. A run that failed has no outcomes."""
    filler, count = jax.tree.leaves(method.bounds)[0][0], duels.options.shape[-1]

    def rows(points: Sequence[np.ndarray]) -> tuple[Any, Any]:
        size = padded(len(points), _RUNNING)
        return np.array([*points, *[filler] * (size - len(points))]), np.arange(size) < len(points)

    designs = rows([x for x, _ in runs])[0]
    outcomes, failed = np.zeros((len(designs), count)), np.zeros(len(designs), bool)
    for row, (_, y) in enumerate(runs):
        outcomes[row], failed[row] = np.nan if y is None else y, y is None
    host: Any = np  # whose arrays stand in for JAX's, so that nothing is computed here
    return State(
        designs=designs,
        outcomes=host.asarray(outcomes),
        size=host.int32(len(runs)),
        duels=duels,
        converged=host.True_,
        dropped=host.int32(0),
        _initial=host.zeros(2, np.int32),
        _scramble=host.asarray(words[: len(filler)]),
        _seed=host.asarray(words[len(filler) :]),
        _logs=method.outcome_model.start(count, len(domain.of(method.bounds).labels), float, np),
        _fitted=host.int32(0),
        _origins=host.zeros(0),
        _shown=(host.zeros(0), host.zeros(0)),
        _failed=host.asarray(failed) if failed.any() else None,
        _running=Points(*rows(running)),
        _retired=host.resize(retired, (padded(len(retired), _RUNNING), len(filler)))
        if retired
        else None,
    )
