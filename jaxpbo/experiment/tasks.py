"""A problem as an experiment poses it: how its methods are built, run and measured."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxpbo import bope, judges, methods
from jaxpbo._math import sobol
from jaxpbo._math.arrays import each
from jaxpbo._tracing.executables import fingerprint
from jaxpbo.bope import _scan as bope_scan
from jaxpbo.bope._method import initial_sizes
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
        method = methods.get(name, self.problem.bounds, self.problem.anchors, **options)
        prepare(method, self.judge, self.rounds, self._initial, 1, jax.local_device_count())
        return method

    def run(self, keys: Array, method: Any, judge: Any, batch_size: int) -> Arrays:
        trace = optimize_seeds(
            keys, method, judge, self.rounds, self._initial, batch_size=batch_size
        )
        return _arrays(trace, self._initial)

    def measure(self, arrays: Arrays) -> Arrays:
        """Each round's metrics."""
        metrics = {
            "value": each("utility", self.problem.utility, arrays["recommendations"]),
            "query_noise": self._noise(arrays["queries"]).mean(axis=-1),
        }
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
        def look(options: Array) -> tuple[Array, Array]:
            return each("utility", self.problem.utility, options), self._noise(options)

        values, noise = jax.jit(look)(options)
        if not np.isfinite([values, noise]).all():
            raise ValueError("its utility must be finite and its noise positive within the bounds")
        return {
            "rounds": self.rounds,
            "bounds": np.asarray(self.problem.bounds).tolist(),
            "optimum": self.problem.optimum,
            "probe_utility": values.tolist(),
            "probe_noise": noise.tolist(),
        }

    def _judge_print(self, options: np.ndarray) -> str | None:
        return fingerprint(type(self.judge).__call__, self.judge, np.zeros(2, np.uint32), options)

    def _noise(self, x: Array) -> Array:
        if isinstance(self.judge, judges.NoiseFree):
            return jnp.zeros(x.shape[:-1], x.dtype)
        return levels(self.judge.noise, x)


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
        method = methods.get(name, self.problem.bounds, **usual | options)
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


def _arrays(trace: Any, initial: int) -> Arrays:
    return {name: getattr(trace, name) for name in _SHARED} | {
        "initial_queries": trace.state.duels.options[:, :initial],
        "initial_ranks": trace.state.duels.ranks[:, :initial],
        "dropped": trace.state.dropped,
    }
