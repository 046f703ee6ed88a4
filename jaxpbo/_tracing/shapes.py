"""Rounding shapes up on the host, so that one stored program serves lists of a similar length."""

import contextlib
import contextvars
import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import jax
import numpy as np

F = TypeVar("F", bound=Callable[..., Any])

_STEPS = (16, 32, 48, 64, 80, 104, 128, 160, 208, 256)
_SMALL = 64
_least = contextvars.ContextVar("least", default=0)


class Paddable(ABC):
    """A part that can leave room for more, which changes nothing that is computed from it."""

    @abstractmethod
    def padded(self, most: float) -> Any:
        """With the shapes of its `room`, unless it has more than `most` entries."""

    def unpadded(self) -> Any:
        return self


def room(size: int) -> int:
    """One of three sizes in each doubling; and of eight, where the room would cost much.

    Each power of two is among them, so a threshold at one falls between the same sizes.
    """
    fine = size + -size % 2 ** max(4, size.bit_length() - 4)
    return next((step for step in _STEPS if step >= max(size, _least.get())), fine)


@contextlib.contextmanager
def all_small_alike(wanted: bool) -> Iterator[None]:
    """In this thread, all lists of up to 64 get the same room. That is too costly for a panel."""
    token = _least.set(_SMALL * wanted)
    try:
        yield
    finally:
        _least.reset(token)


def any_size(most: float = math.inf) -> Callable[[F], F]:
    """Marks a function that ignores padding. `programs.call` then pads what it is given."""

    def marked(function: F) -> F:
        vars(function)["most_padded"] = most
        return function

    return marked


def padded(function: Callable[..., Any], arguments: Any) -> Any:
    most = getattr(function, "most_padded", None)
    return arguments if most is None else _each(lambda own: own.padded(most), arguments)


def unpadded(results: Any) -> Any:
    return _each(lambda own: own.unpadded(), results)


def blank(outputs: Any, function: Callable[..., Any], arguments: Any) -> Any:
    """Zeros in place of a call's results. Only the arguments know how much of a part is padding."""
    arguments = unpadded(padded(function, arguments))
    given = {type(node): node for node in jax.tree.leaves(arguments, _is_paddable)}
    zeros = jax.tree.map(lambda leaf: np.zeros(leaf.shape, leaf.dtype), outputs)
    return _each(lambda own: given.get(type(own), own), zeros)


def _each(change: Callable[[Paddable], Any], tree: Any) -> Any:
    once = functools.cache(change)  # a method holds its domain several times
    return jax.tree.map(lambda x: once(x) if _is_paddable(x) else x, tree, is_leaf=_is_paddable)


def _is_paddable(node: Any) -> bool:
    return isinstance(node, Paddable)
