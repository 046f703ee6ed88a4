"""Inputs that are given with each question, and never searched."""

from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxpbo import domain
from jaxpbo._tracing import checks
from jaxpbo._tracing.compiler import compiled
from jaxpbo._tracing.pytree import cast, evolve
from jaxpbo.loop._method import Method
from jaxpbo.posterior import Posterior


def checked(name: str, method: Method, given: Any, *shapes: tuple[int, ...]) -> Array | None:
    """A user's contexts (..., k), whose leading axes must be among the `shapes`."""
    if not method.context:
        if given is not None:
            raise ValueError(f"{name} needs a method with a context, as from get(..., context=[0])")
        return None
    size, shapes = len(method.context), shapes or ((),)
    wanted = " or ".join(str((*shape, size)) for shape in shapes)
    if given is None or isinstance(given, Mapping):
        raise ValueError(
            f"the method has a context, so it needs {name} of shape {wanted}: the values of "
            f"the columns {list(method.context)}, in that order"
        )
    values = checks.floats(name, given)
    shape = np.shape(values)
    if not (shape[-1:] == (size,) and shape[:-1] in shapes):
        if size > 1 or shape not in shapes:
            raise ValueError(f"{name} must have shape {wanted}, got {shape}")
        shape += (1,)
    if (known := checks.concrete(values)) is not None:
        rows = np.unique(known.reshape(-1, size), axis=0)
        fits = checks.concrete(_possible(method, rows))
        if fits is not None and not fits.all():
            raise ValueError(
                f"{name} has {rows[~fits][0].tolist()}, with which no option keeps the bounds, "
                "the steps and the constraints. A choice is given as its index"
            )
    return jnp.asarray(values, method.dtype).reshape(shape)


@compiled()
def _possible(method: Method, contexts: Any) -> Array:
    method, contexts = cast((method, contexts), method.dtype)
    return lax.map(lambda context: is_possible(within(method, context)), contexts)


def within(method: Method, context: Array | None) -> Method:
    """The method whose domain has only the options of this context (k,)."""
    if context is None:
        return method
    space = domain.of(method.domain)
    assert isinstance(space, domain.Box)
    method = evolve(method, domain=space.given(method.context, context))
    return method if method.start is None else evolve(method, start=moved(method, method.start))


def is_possible(method: Method) -> Any:
    """Whether a method that is `within` a context has any option there."""
    return method.domain.possible() if method.context else True


def moved(method: Method, x: Array) -> Array:
    """Points (..., d), as they would be shown in the present context."""
    if not method.context:
        return x
    space = method.domain
    return space.nearest(space.coordinates(x)) if space.constrained else space.pinned(x)


def seen_from(method: Method, posterior: Posterior) -> Posterior:
    """With the compared options moved to the present context, and valued there."""
    if not method.context:
        return posterior
    points = moved(method, posterior.compared)
    means = jnp.where(posterior.compared_mean > -jnp.inf, posterior.mean(points), -jnp.inf)
    return evolve(posterior, compared=points, compared_mean=means)
