"""Frozen dataclasses that are JAX pytrees, and users' plain functions as parts of them."""

import copy
import dataclasses
from collections.abc import Callable
from typing import Any, TypeVar, dataclass_transform

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import DTypeLike

T = TypeVar("T")


def static(**options: Any) -> Any:
    """A field that shapes the compiled program. Every other field is traced."""
    return dataclasses.field(metadata={"static": True}, **options)


@dataclass_transform(frozen_default=True, field_specifiers=(static, dataclasses.field))
def part(cls: type[T]) -> type[T]:
    """Make `cls` a frozen dataclass pytree.

    JAX rebuilds pytrees around batched leaves and placeholders, so rebuilding skips `__init__`:
    `__post_init__` checks only what a user passed in.
    """
    made: Any = dataclasses.dataclass(frozen=True, eq=False)(cls)
    fields = dataclasses.fields(made)
    fixed = tuple(f.name for f in fields if f.metadata.get("static"))
    traced = tuple(f.name for f in fields if f.name not in fixed)

    def flatten(node: T) -> tuple[list[Any], tuple[Any, ...]]:
        return [getattr(node, n) for n in traced], tuple(getattr(node, n) for n in fixed)

    def flatten_with_keys(node: T) -> tuple[list[Any], tuple[Any, ...]]:
        leaves, extra = flatten(node)
        return list(zip(map(jax.tree_util.GetAttrKey, traced), leaves, strict=True)), extra

    def unflatten(extra: tuple[Any, ...], leaves: Any) -> T:
        node = object.__new__(made)
        assign(node, **dict(zip(fixed + traced, (*extra, *leaves), strict=True)))
        return node

    jax.tree_util.register_pytree_with_keys(made, flatten_with_keys, unflatten, flatten)
    return made


def assign(node: object, **values: Any) -> None:
    """Set fields of a frozen part while it is being built."""
    vars(node).update(values)


def evolve(node: T, **values: Any) -> T:
    """`dataclasses.replace` without the checks, for values that the library computed itself."""
    node = copy.copy(node)
    assign(node, **values)
    return node


@jax.tree_util.register_static
class Function:
    """A plain callable as a pytree with no leaves, so that it can pass through `jit`."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function
        try:
            hash(function)
            self._identity: Any = function
        except TypeError:
            self._identity = id(function)

    def __call__(self, *args: Any) -> Any:
        return self.function(*args)

    def __hash__(self) -> int:
        return hash(self._identity)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Function) and self._identity == other._identity

    def __repr__(self) -> str:
        return repr(self.function)


def as_part(name: str, function: Any) -> Any:
    """`function` itself if it is a pytree of numbers, else wrapped as a `Function`."""
    if not callable(function):
        raise TypeError(f"{name} must be callable, got {function!r}")
    return function if is_numeric(function) else Function(function)


def is_numeric(tree: Any) -> bool:
    """Whether `jit` can trace every leaf."""
    numbers = jax.Array | np.ndarray | np.number | np.bool_ | int | float
    return all(isinstance(leaf, numbers) for leaf in jax.tree.leaves(tree))


def cast(tree: T, dtype: DTypeLike) -> T:
    """Give every floating-point leaf one dtype."""

    def convert(leaf: Any) -> Any:
        floating = jnp.issubdtype(jnp.result_type(leaf), jnp.floating)
        return jnp.asarray(leaf, dtype) if floating else leaf

    return jax.tree.map(convert, tree)


def select(condition: jax.Array, yes: T, no: T) -> T:
    """`jnp.where` over two pytrees of the same structure."""
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), yes, no)
