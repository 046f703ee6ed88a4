"""Where options may lie: a box or named parameters, with any constraints; or a finite set."""

from collections.abc import Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxpbo._tracing import checks
from jaxpbo._tracing.compiler import compiled
from jaxpbo.domain._base import Domain
from jaxpbo.domain._boxes import Box, Mixed, unit_cube
from jaxpbo.domain._nonlinear import Nonlinear
from jaxpbo.domain._polytope import Polytope
from jaxpbo.domain._sets import Candidates, Items
from jaxpbo.space import Catalogue
from jaxpbo.space._codec import Parameters, codec_of, is_space

__all__ = ["Box", "Candidates", "Domain", "Items", "Mixed", "Space", "unit_cube"]

Space = Mixed | Items  # the domains whose points are more than plain numbers


def of(domain: Any) -> Domain:
    """A domain itself, or the one that a space or bounds (2, d) stand for."""
    if isinstance(domain, Domain):
        return domain
    if is_space(domain):
        return Items.of(domain) if isinstance(domain, Catalogue) else Mixed.of(domain)
    return Box(domain)


def constrained(domain: Any, constraints: Any) -> Any:
    """What a user gave, under texts for named parameters, or functions for bounds."""
    if constraints is None or (isinstance(constraints, list | tuple) and not constraints):
        return domain
    if isinstance(domain, Domain):
        raise ValueError(
            "constraints need bounds or named parameters; from a set, leave points out"
        )
    if not is_space(domain):
        return Nonlinear.of(domain, constraints)
    return Polytope.of(domain, codec_of(domain, constraints).constraints)


def context_columns(context: Any, space: Any, names: Any = None) -> tuple[int, ...]:
    """A user's context as columns of the space. `names` is the dict that it was made from."""
    if context is None:
        return ()
    if isinstance(context, str) or not isinstance(context, Sequence | np.ndarray):
        raise TypeError(f"context must be a list of columns or names, got {context!r}")
    size, names = dim(space), Parameters(names).columns if isinstance(names, Mapping) else {}

    def column(given: Any) -> int:
        if isinstance(given, str) and names:
            return names[checks.choice("parameter in context", given, names)]
        if checks.count("a column of context", given, 0) >= size:
            raise ValueError(f"context has the column {given}, but they run from 0 to {size - 1}")
        return int(given)

    columns = tuple(map(column, context))
    if columns and isinstance(space, Candidates):
        raise ValueError("a context needs bounds or named parameters, and not a finite set")
    if len(set(columns)) < len(columns) or len(columns) == size:
        raise ValueError(
            f"context must name each input once at most, and leave one to search; got {context}"
        )
    if isinstance(space, Mixed) and space.in_latent[list(columns)].any():
        raise ValueError("a Latent cannot be in a context; give those inputs as Floats")
    if isinstance(space, Polytope) and set(columns) & set(space.columns):
        raise ValueError(
            "a constraint in text cannot name a parameter of the context; bounds with a "
            "function g(x) <= 0 can"
        )
    return columns


def checked(domain: Any) -> Any:
    """What a user gave, as a `Method` keeps it: bounds stay an array."""
    found = of(domain)
    if isinstance(found, Mixed):
        found.require_precision()
    return checks.box(domain) if type(found) is Box else found


def frame(domain: Any) -> Any:
    """What a model measures distances in: a `Space`, or else the bounds."""
    found = of(checked(domain))
    if isinstance(found, Polytope | Nonlinear):
        return found.frame
    return found if isinstance(found, Space) else found.bounds


def spread_points(domain: Any, size: int) -> Array:
    return of(domain).spread(size)


def dim(domain: Any) -> int:
    """The columns of a point."""
    return jax.tree.leaves(domain)[0].shape[-1]


def check_points(name: str, x: Any, domain: Any, each: bool = False) -> Any:
    """Whether a model of the domain can rate all points (..., d), or those of `each` question.

    Concrete ones raise if not.
    """
    if not isinstance(domain, Space):
        return True
    if any(checks.concrete(leaf) is None for leaf in jax.tree.leaves((x, domain))):
        return domain.holds(x).all(axis=-1 if each else None)
    held = jax.tree.map(np.asarray, domain).holds(np.asarray(x))
    if not held.all():
        raise ValueError(
            f"{name} has the point {np.asarray(x)[~held][0].tolist()}, but a choice or an item "
            "must be its index from 0, and a number on a log scale must be positive"
        )
    return True


def option(name: str, x: Any, domain: Any) -> Any:
    """A user's point (d,), which must be one of the domain's options where that can be known."""
    x = checks.floats(name, x)
    if np.shape(x) != (dim(domain),):
        raise ValueError(f"{name} must have shape ({dim(domain)},), got {np.shape(x)}")
    fits = checks.concrete(_fits(of(domain), x))
    if fits is not None and not fits:
        raise ValueError(f"{name} {np.asarray(x).tolist()} is not an option of the method's domain")
    return x


@compiled()
def _fits(space: Any, x: Any) -> Array:
    x = jnp.asarray(x, space.bounds.dtype)
    if isinstance(space, Candidates):
        return space.alike(x, space.points, 0).any()
    return space.agrees(x, space.nearest(space.coordinates(x)))
