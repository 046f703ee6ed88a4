"""All the answers of a table, as arrays."""

import dataclasses
import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np


class Comparison(NamedTuple):
    options: list[dict[str, Any]]
    ranks: tuple[int, ...]
    times: float = 1  # an int, if it is whole
    rater: str | None = None
    sorted: bool = False  # the options stand in order of merit, and not as they were shown


@dataclasses.dataclass(frozen=True)
class Comparisons:
    """n answers in the order of their file. Answer i has the places `starts[i]:starts[i + 1]`.

    Attributes:
        options: the distinct ones, checked by their codec.
        starts: (n + 1,) from 0 to the number of places.
        shown: (places,) indices into `options`.
        ranks: (places,) from 0 for the best with no gaps; -1 is unranked, and -2 failed.
        weights: (n,) how many answers each stands for. It is above 0, and may be a fraction.
        raters: their names, in the order in which they first answer.
        rater: (n,) indices into those, or -1.
        sided: (n,) whether the options stand as they were shown, and not in order of merit.
        first_side: what the file calls the first side, such as "home" or "left".
        controls: for each name that was asked for, its number at each place, (places,).
    """

    options: Sequence[dict[str, Any]]
    starts: np.ndarray
    shown: np.ndarray
    ranks: np.ndarray
    weights: np.ndarray
    raters: Sequence[str]
    rater: np.ndarray
    sided: np.ndarray
    first_side: str = "first"
    controls: Mapping[str, np.ndarray] = dataclasses.field(default_factory=dict)

    def __iter__(self) -> Iterator[Comparison]:
        """One at a time, which is slow for a large file."""
        shown, ranks, raters = self.shown.tolist(), self.ranks.tolist(), [*self.raters, None]
        own = (array.tolist() for array in (self.weights, self.rater, self.sided))
        ends = itertools.pairwise(self.starts.tolist())
        for (a, b), weight, rater, sided in zip(ends, *own, strict=True):
            options, times = (
                [self.options[i] for i in shown[a:b]],
                weight if weight % 1 else int(weight),
            )
            yield Comparison(options, tuple(ranks[a:b]), times, raters[rater], not sided)
