"""A problem as an experiment poses it: how its methods are built, run and measured."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxpbo import bope, domain, judges, methods
from jaxpbo._math import sobol
from jaxpbo._math.arrays import each
from jaxpbo._tracing import checks
from jaxpbo._tracing.executables import fingerprint
from jaxpbo.bope import _scan as bope_scan
from jaxpbo.bope._method import initial_sizes
from jaxpbo.loop._method import Method
from jaxpbo.loop._scan import prepare
from jaxpbo.loop._seeds import optimize_seeds
from jaxpbo.methods._bope import RECIPES as OUTCOME_METHODS
from jaxpbo.noise import levels

Arrays = dict[str, Array]

_SHARED = ("queries", "ranks", "recommendations", "converged")


@dataclasses.dataclass(frozen=True, eq=False)
class Task:
    """The person compares designs."""

    label: str
    problem: Any
    judge: Any
    rounds: int
    initial: int | None

    def method(self, name: str, options: dict[str, Any]) -> Any:
        if name in OUTCOME_METHODS:
            raise ValueError("this method compares outcomes, and the problem has none")
        return methods.get(name, self.problem.bounds, self.problem.anchors, **options)

    def checked(self, method: Any) -> Any:
        checks.instance("it", method, Method, "a jaxpbo.Method, as from jaxpbo.methods.get")
        self._require_within(domain.of(method.domain).bounds)
        if method.context:
            raise ValueError("a method with a context needs its values, which no problem has")
        prepare(method, self.judge, self.rounds, self._initial, 1, jax.local_device_count())
        return method

    def run(self, keys: Array, method: Any, judge: Any, batch_size: int) -> Arrays:
        trace = optimize_seeds(
            keys, method, judge, self.rounds, self._initial, batch_size=batch_size
        )
        return _arrays(trace, self._initial)

    def measure(self, arrays: Arrays) -> Arrays:
        """Each round's metrics."""
        metrics = {"value": each("utility", self.problem.utility, arrays["recommendations"])}
        if (noise := self._noise(arrays["queries"])) is not None:
            metrics["query_noise"] = noise.mean(axis=-1)
        if self.problem.anchors is not None:
            metrics["risk_value"] = self.problem.risk_adjusted(arrays["recommendations"])
        return metrics

    def describe(self) -> dict[str, Any]:
        """The problem's constants, and its values at a few points, which tell if it has changed."""
        problem, anchored = self.problem, self.problem.anchors is not None
        return self._describe(self._probes()) | {
            "initial": self._initial,
            "anchors": np.asarray(problem.anchors).tolist() if anchored else None,
            "risk_optimum": problem.risk_optimum if anchored else None,
        }

    def example(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """A key, a design and a pair of options, on which to trace the problem's functions."""
        design = np.zeros(self.problem.bounds.shape[1], jnp.result_type(float))
        return np.zeros(2, np.uint32), design, np.stack([design] * 2)

    def identity(self, method: Any) -> tuple[Any, ...]:
        """What a compiled run depends on, besides the method. A user's code is known by what it
        computes, and a None stands for code that cannot be known."""
        options = np.zeros((method.num_options, method.dim), method.dtype)
        return self.rounds, self._initial, self._judge_print(options)

    @property
    def _initial(self) -> int:
        return 8 if self.initial is None else self.initial

    def _probes(self) -> Array:
        lower, upper = np.asarray(self.problem.bounds)
        return jnp.asarray(lower + (upper - lower) * sobol.fixed(16, len(lower)))

    def _describe(self, options: Array) -> dict[str, Any]:
        def look(options: Array) -> tuple[Array, Array | None]:
            return each("utility", self.problem.utility, options), self._noise(options)

        values, noise = jax.jit(look)(options)
        if not np.isfinite([values, values if noise is None else noise]).all():
            raise ValueError("its utility must be finite and its noise positive within the bounds")
        return {
            "rounds": self.rounds,
            "bounds": np.asarray(self.problem.bounds).tolist(),
            "optimum": self.problem.optimum,
            "probe_utility": values.tolist(),
            "probe_noise": None if noise is None else noise.tolist(),
        }

    def _judge_print(self, options: np.ndarray) -> str | None:
        return fingerprint(_answer, self.judge, np.zeros(2, np.uint32), options)

    def _noise(self, x: Array) -> Array | None:
        """It is not known of a user's own judge."""
        if isinstance(self.judge, judges.NoiseFree):
            return jnp.zeros(x.shape[:-1], x.dtype)
        known = isinstance(self.judge, judges.Probit | judges.Logistic)
        return levels(self.judge.noise, x) if known else None

    def _require_within(self, bounds: Any) -> None:
        """Otherwise a recommendation could beat the optimum."""
        own, (lower, upper) = np.asarray(bounds), np.asarray(self.problem.bounds)
        if own.shape[1] != len(lower):
            raise ValueError(f"it has {own.shape[1]} inputs, and the problem has {len(lower)}")
        slack = 1e-5 * (upper - lower)
        if (own[0] < lower - slack).any() or (own[1] > upper + slack).any():
            raise ValueError("its domain reaches beyond the problem's bounds")


@dataclasses.dataclass(frozen=True, eq=False)
class OutcomeTask(Task):
    """The person compares measured outcomes."""

    initial_designs: int | None = None
    outcome_noise: float = 0.0

    def method(self, name: str, options: dict[str, Any]) -> Any:
        name = "bope-monne" if name == "default" else name
        if name in methods.names() and name not in OUTCOME_METHODS:
            raise ValueError("this problem has outcomes, so it needs a method such as bope-monne")
        usual = {"directions": self.problem.directions, "noisy": self.outcome_noise > 0}
        return methods.get(name, self.problem.bounds, **usual | options)

    def checked(self, method: Any) -> Any:
        checks.instance("it", method, bope.Method, "a jaxpbo.bope.Method, since there are outcomes")
        self._require_within(method.bounds)
        shared = method, self.problem.outcomes, self.judge, self.outcome_noise
        bope_scan.prepare(*shared, *self._sizes, jax.local_device_count())
        return method

    def run(self, keys: Array, method: Any, judge: Any, batch_size: int) -> Arrays:
        shared = method, self.problem.outcomes, judge
        trace = bope.optimize_seeds(
            keys, *shared, *self._sizes, outcome_noise=self.outcome_noise, batch_size=batch_size
        )
        initial = initial_sizes(method.bounds, None, self.initial)[1] if method.question else 0
        return _arrays(trace, initial) | {"designs": trace.designs, "outcomes": trace.outcomes}

    def measure(self, arrays: Arrays) -> Arrays:
        """As in Wang et al., a run's value is the best true utility that it has evaluated."""
        values = self._values(arrays["designs"])
        best = lax.cummax(jnp.where(jnp.isnan(values), -jnp.inf, values), axis=values.ndim - 1)
        first = initial_sizes(self.problem.bounds, self.initial_designs, None)[0]
        batch = (values.shape[-1] - first) // self.rounds
        return {
            "value": best[..., first + batch - 1 :: batch],
            "recommended_value": self._values(arrays["recommendations"]),
        }

    def describe(self) -> dict[str, Any]:
        outcomes = jax.jit(self._outcomes)(self._probes())
        if not np.isfinite(outcomes).all():
            raise ValueError("its outcomes must be finite within the bounds, and some are NaN")
        described = self._describe(outcomes) | {"anchors": None, "risk_optimum": None}
        return described | {"probe_outcomes": outcomes.tolist()}

    def example(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        key, design, designs = super().example()
        return key, design, np.zeros(jax.eval_shape(self._outcomes, designs).shape, design.dtype)

    def identity(self, method: Any) -> tuple[Any, ...]:
        designs = np.zeros((2, method.dim), method.dtype)
        judge = self._judge_print(
            np.zeros(jax.eval_shape(self._outcomes, designs).shape, method.dtype)
        )
        return self._sizes, self.outcome_noise, fingerprint(self._outcomes, designs), judge

    @property
    def _sizes(self) -> tuple[int, int | None, int | None]:
        return self.rounds, self.initial, self.initial_designs

    def _values(self, x: Any) -> Any:
        return each(
            "utility", self.problem.utility, self._outcomes(x.reshape(-1, x.shape[-1]))
        ).reshape(x.shape[:-1])

    def _outcomes(self, x: Array) -> Array:
        return bope_scan.evaluate(self.problem.outcomes, x)


def _answer(judge: Any, key: Array, options: Array) -> Any:
    return judge(jax.random.wrap_key_data(key), options)


def _arrays(trace: Any, initial: int) -> Arrays:
    return {name: getattr(trace, name) for name in _SHARED} | {
        "initial_queries": trace.state.duels.options[:, :initial],
        "initial_ranks": trace.state.duels.ranks[:, :initial],
        "dropped": trace.state.dropped,
    }
