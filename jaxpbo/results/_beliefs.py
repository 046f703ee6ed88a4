"""`jaxpbo.plot`: gathering what a state believes along one or two inputs, or along each."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import jax
import numpy as np
from jax import Array

from jaxpbo import domain
from jaxpbo._tracing import checks
from jaxpbo.loop import _context
from jaxpbo.loop._centred import around_best
from jaxpbo.loop._method import Method
from jaxpbo.loop._state import State
from jaxpbo.loop._steps import ask, check_state

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ALONG, _ACROSS = 201, 61  # points of a curve, and of a map's side
_MOST_SLICES = 12


def plot(
    key: Array,
    method: Method,
    state: State,
    *,
    inputs: Sequence[int] | None = None,
    context: Any = None,
) -> "Figure":
    """A Matplotlib figure of the utility, the answers, any noise map and the next question.

    The utility is drawn less its average over the domain, since answers say nothing of its level.
    One input gives a curve, two give maps, and more give a slice along each. `inputs` picks up to
    12 columns, while the others stay as they are in the recommendation. A slice pays no heed to
    constraints. The next question is the one that `ask` gives for this key.
    """
    from jaxpbo.results import _pictures  # slow to import

    check_state(method, state)
    if checks.concrete(state.duels.size) is None:
        raise ValueError("plot draws on the host, so call it outside jit and vmap")
    columns = _columns(method, inputs)
    size = _ACROSS if len(columns) == 2 else _ALONG
    axes = [_pictures.Input(j, *_values(domain.of(method.domain), j, size)) for j in columns]
    grids = [np.meshgrid(axes[0].values, axes[1].values)] if len(axes) == 2 else []
    blocks = [dict(zip(columns, grid, strict=True)) for grid in grids]
    moves = [_moves(method.dim, own) for own in blocks or ({a.column: a.values} for a in axes)]

    question, state = ask(key, method, state, context=context)
    context = _context.checked("context", method, context)
    beliefs = jax.device_get(around_best(method, state, np.concatenate(moves), context))
    options, ranks = (np.asarray(own) for own in (state.duels.options, state.duels.ranks))
    count = int(state.duels.size)
    scene = _pictures.Scene(beliefs, options[:count], ranks[:count], np.asarray(question))
    return _pictures.maps(scene, *axes) if grids else _pictures.slices(scene, axes)


def _columns(method: Method, inputs: Sequence[int] | None) -> list[int]:
    free = [j for j in range(method.dim) if j not in method.context]
    if inputs is None and len(free) > _MOST_SLICES:
        raise ValueError(f"there are {len(free)} inputs: pick some, as in inputs=[0, 1, 2]")
    if inputs is None:
        return free
    checks.instance("inputs", inputs, list | tuple | range | np.ndarray, "a list of columns")
    columns = [checks.count("a column of inputs", j, 0) for j in inputs]
    if not 0 < len({*columns} & {*free}) == len(columns) <= _MOST_SLICES:
        raise ValueError(
            f"inputs must be 1 to {_MOST_SLICES} different columns below {method.dim}, and none "
            f"of a context; got {columns}"
        )
    return columns


def _values(space: domain.Domain, column: int, size: int) -> tuple[np.ndarray, str]:
    """Where to look along an input, and whether it is "linear", "log" or in "steps"."""
    if isinstance(space, domain.Items):
        return np.arange(int(space.num_used), dtype=float), "steps"
    low, high = np.asarray(space.bounds, float)[:, column]
    if isinstance(space, domain.Mixed):
        if 0 < (levels := int(space.levels[column])) <= size or space.labels[column]:
            return low + float(space.step[column]) * np.arange(levels), "steps"
        if space.log[column]:
            return np.geomspace(low, high, size), "log"
        if levels:  # of which an ordered choice has nothing in between
            steps = np.linspace(0, levels - 1, size).round()
            return low + float(space.step[column]) * steps, "linear"
    return np.linspace(low, high, size), "linear"


def _moves(dim: int, values: dict[int, np.ndarray]) -> np.ndarray:
    moves = np.full((next(iter(values.values())).size, dim), np.nan)
    for column, own in values.items():
        moves[:, column] = own.ravel()
    return moves
