"""Checks of users' arguments. Shapes are always checked, and values whenever they are concrete."""

import difflib
import operator
from collections.abc import Iterable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxpbo._tracing.pytree import is_numeric


def concrete(value: Any) -> np.ndarray | None:
    """The value as a NumPy array, or None while it is being traced."""
    return None if isinstance(value, jax.core.Tracer) else np.asarray(value)


def floats(name: str, value: Any, *, infinite: bool = False) -> Any:
    """Finite floating-point numbers.

    Concrete values stay on the host, so that they can still be checked inside a user's `jit`, and
    a Python number stays one, so that it takes the dtype of whatever it meets.
    """
    if any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(value)):
        traced = jnp.asarray(value)
        return traced if jnp.issubdtype(traced.dtype, jnp.floating) else traced.astype(float)
    try:
        array = np.asarray(value)
    except ValueError:
        raise ValueError(f"{name} must be a rectangular array of numbers") from None
    if array.dtype.kind not in "biuf":
        raise TypeError(f"{name} must hold real numbers, got {value!r}")
    bad = np.isnan(array) if infinite else ~np.isfinite(array)
    if bad.any():
        where = f" at index {np.argwhere(bad)[0].tolist()}" if array.ndim else ""
        raise ValueError(f"{name} must be finite, got {array[bad][0]}{where} (NaN or infinite)")
    if type(value) in (int, float):
        return float(value)
    if array.dtype.kind != "f":
        return array.astype(float)
    return value if isinstance(value, jax.Array) else array.copy()


def number(name: str, value: Any, *, minimum: float | None = None) -> Any:
    """One finite number, at least `minimum`."""
    value = floats(name, value)
    if np.ndim(value) != 0:
        raise ValueError(f"{name} must be one number, got shape {np.shape(value)}")
    known = concrete(value)
    if minimum is not None and known is not None and known < minimum:
        raise ValueError(f"{name} must be at least {minimum}, got {known}")
    return value


def positive(name: str, value: Any, *, vector: bool = False) -> Any:
    """One positive number, or with `vector` also a row of them."""
    value = floats(name, value) if vector else number(name, value)
    if np.ndim(value) > 1 or not np.size(value):
        raise ValueError(f"{name} must be a number or have shape (d,), got {np.shape(value)}")
    known = concrete(value)
    if known is not None and (known <= 0).any():
        raise ValueError(f"{name} must be positive, got {known}")
    return value


def count(name: str, value: Any, minimum: int = 1) -> int:
    """A whole number that fixes a shape, so it cannot be traced."""
    if isinstance(value, jax.core.Tracer):
        raise TypeError(f"{name} fixes an array's size, so it must be a static Python integer")
    try:
        whole = operator.index(value)
    except TypeError:
        whole = None
    if whole is None or isinstance(value, bool):
        raise TypeError(f"{name} must be an integer, got {value!r}")
    if whole < minimum:
        raise ValueError(f"{name} must be at least {minimum}, got {whole}")
    return whole


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, got {value!r}")
    return bool(value)


def points(name: str, value: Any, dim: int | None = None, rows: int | None = None) -> Any:
    """Points as an (n, d) array."""
    value = floats(name, value)
    shape = np.shape(value)
    if (
        len(shape) != 2
        or not shape[1]
        or dim not in (None, shape[1])
        or rows not in (None, shape[0])
    ):
        raise ValueError(f"{name} must have shape ({rows or 'n'}, {dim or 'd'}), got {shape}")
    return value


def batch(name: str, value: Any, dim: int | None = None) -> jax.Array:
    """Points as a (..., d) array."""
    value = floats(name, value)
    shape = np.shape(value)
    if not shape or dim not in (None, shape[-1]):
        raise ValueError(f"{name} must have shape (..., {dim or 'd'}), got {shape}")
    return jnp.asarray(value)


def box(value: Any, dim: int | None = None) -> Any:
    """Bounds as a (2, d) array: the lower row, then the upper."""
    value = points("bounds", value, dim, rows=2)
    known = concrete(value)
    if known is not None:
        lower, upper = known.astype(jax.dtypes.canonicalize_dtype(known.dtype))
        if (lower >= upper).any():
            j = int(np.argmax(lower >= upper))
            raise ValueError(
                "bounds must hold the lower row, then the upper, with lower < upper; "
                f"dimension {j} has {lower[j]} >= {upper[j]} in {lower.dtype}"
            )
    return value


def interval(name: str, value: Any, signed: bool = False) -> tuple[Any, Any]:
    """Two numbers in order, which are positive unless `signed`."""
    value = floats(name, value) if signed else positive(name, value, vector=True)
    known = concrete(value)
    if np.shape(value) != (2,) or (known is not None and known[0] > known[1]):
        raise ValueError(f"{name} must be (lowest, highest), got {value}")
    return (value[0], value[1]) if known is None else (float(known[0]), float(known[1]))


def choice(what: str, name: Any, valid: Iterable[str]) -> str:
    """One of the valid names; otherwise an error that offers the nearest."""
    valid = list(valid)
    if isinstance(name, str) and name in valid:
        return name
    near = difflib.get_close_matches(str(name).lower(), valid)
    few = f"{valid[:60]}" + f" and {len(valid) - 60:,} more" * (len(valid) > 60)
    hint = f"did you mean {' or '.join(map(repr, near))}?" if near else f"choose from {few}"
    raise ValueError(f"unknown {what} {name!r}; {hint}")


def instance(name: str, value: Any, kind: Any, wanted: str) -> None:
    if not isinstance(value, kind):
        got = f"the class {value.__name__}" if isinstance(value, type) else type(value).__name__
        raise TypeError(f"{name} must be {wanted}, got {got}")


def shape(name: str, value: Any, wanted: tuple[int, ...]) -> None:
    """Of what a user's own part returned."""
    if getattr(value, "shape", None) != wanted:
        import chex  # slow to import

        chex.assert_shape(value, wanted, custom_message=name)


def pytree(name: str, value: Any) -> None:
    if not is_numeric(value):
        raise TypeError(
            f"{name} must be a pytree of numbers: make {type(value).__name__} a frozen dataclass "
            "under jax.tree_util.register_dataclass, and mark any other field as static"
        )


def key(name: str, value: Any, ndim: int = 0) -> jax.Array:
    """Random keys of either style, as typed keys with `ndim` axes."""
    dtype = getattr(value, "dtype", None)
    if dtype == np.uint32 and np.ndim(value):
        value = jax.random.wrap_key_data(value)
    elif dtype is None or not jnp.issubdtype(dtype, jax.dtypes.prng_key):
        raise TypeError(f"{name} must come from jax.random.key(seed), got {value!r}")
    if value.ndim != ndim or not value.size:
        wanted = "a row of keys, such as jax.random.split(key, n)" if ndim else "one key"
        raise ValueError(f"{name} must be {wanted}, got keys of shape {value.shape}")
    return value


def share(name: str, value: Any, highest: float = 1.0) -> Any:
    """A number strictly between 0 and `highest`."""
    value = positive(name, value)
    known = concrete(value)
    if known is not None and known >= highest:
        raise ValueError(f"{name} must be below {highest}, got {known}")
    return value


def chance(name: str, value: Any) -> Any:
    """A number from 0 up to, but not including, 1."""
    value = number(name, value, minimum=0)
    known = concrete(value)
    if known is not None and known >= 1:
        raise ValueError(f"{name} must be below 1, got {known}")
    return value


def cap(name: str, value: Any) -> Any:
    """The most steps of a loop. It fixes no shape, so it may be traced."""
    return value if isinstance(value, jax.core.Tracer) else count(name, value)
