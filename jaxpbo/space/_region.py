"""The options that linear constraints leave. This runs on the host, with SciPy's HiGHS."""

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxpbo.space._constraints import parse
from jaxpbo.space._latent import Latent
from jaxpbo.space._parameters import Choice, Float, Parameter

_SAMPLE, _SAFE = 512, 32  # points that stand for the region, and that a rounding can fall back on
_GIVEN, _SHOWN = 1e-9, 1e-13  # the tolerance for a user's values, and for our own
_NODES = 2000  # of a search among whole numbers


@functools.lru_cache(16)
def region_of(space: tuple[tuple[str, Parameter], ...], texts: tuple[str, ...]) -> "Region":
    return Region(dict(space), texts)


class Region:
    """Its arrays have a column for each of `names`, the parameters that some constraint is about.

    Attributes:
        matrix, limits: (m, c) and (2, m), with limits[0] <= matrix @ x <= limits[1].
        bounds, step: (2, c) and (c,), in which a real number has a step of 0.
    """

    def __init__(self, space: Mapping[str, Parameter], texts: tuple[str, ...]) -> None:
        self.texts = texts
        self._rows = [row for text in texts for row in parse(text, list(space))]
        for row, name in [(r, n) for r in self._rows for n in r.weights]:
            if unfit := _unfit(space[name]):
                raise ValueError(f"the constraint {row.text!r}: {name!r} {unfit}")
        self._kinds = {n: k for n, k in space.items() if any(n in r.weights for r in self._rows)}
        self.names = list(self._kinds)
        low, high, self.step, levels, log = np.array([k.scale for k in self._kinds.values()]).T
        self._log = log > 0
        self.bounds = np.stack([low, np.where(levels > 0, low + self.step * (levels - 1), high)])
        self.matrix = np.array(
            [[r.weights.get(n, 0) for n in self.names] for r in self._rows], float
        )
        least = np.minimum(*(self.matrix * end for end in self.bounds)).sum(axis=1)
        limit = np.array([row.limit for row in self._rows], float)
        equal = [row.equal for row in self._rows]
        self.limits = np.stack([np.where(equal, limit, least - abs(least) - abs(limit)), limit])

    def check(self, option: Mapping[str, Any]) -> None:
        for row in self._rows:
            if not row.holds(option, _GIVEN):
                values = ", ".join(f"{name} {option[name]}" for name in row.weights)
                raise ValueError(f"the option breaks the constraint {row.text!r}: it has {values}")

    def _refusal(self) -> ValueError:
        """For constraints that nothing satisfies. It names the fewest that conflict."""
        kept = list(range(len(self._rows)))
        whole = self._extreme(0, kept) is not None
        for row in range(len(kept)):
            if self._extreme(0, rest := [r for r in kept if r != row], whole) is None:
                kept = rest
        texts = " and ".join(dict.fromkeys(repr(self._rows[row].text) for row in kept))
        where = "in the parameters' steps" if whole else "within the parameters' bounds"
        return ValueError(f"no option satisfies {texts} {where}")

    @property
    def size(self) -> int:
        """How many options there are, if they are few; otherwise 1,000."""
        found = len(np.unique(np.round(self.safe / self._ranges, 7), axis=0))
        return found if found < _SAFE // 2 else 1000

    @functools.cached_property
    def sample(self) -> np.ndarray:
        """Points spread evenly over the region, whatever the steps are, by hit-and-run.

        Each moves along the difference of two others, which keeps every equality, even one that
        several inequalities imply, and suits a region of any shape.
        """
        rng, dim = np.random.default_rng(0), len(self.names)
        if self._extreme(0, whole=True) is None:
            raise self._refusal()
        aims = np.concatenate([np.eye(dim), -np.eye(dim), rng.normal(size=(dim + 8, dim))])
        corners = np.stack([c for aim in aims if (c := self._extreme(aim)) is not None])
        x = rng.dirichlet(np.full(len(corners), 0.3), _SAMPLE) @ corners
        faces = np.concatenate([self.matrix, np.eye(dim)])
        lower, upper = np.concatenate([self.limits, self.bounds], axis=1)
        flat = np.ptp(corners @ faces.T, axis=0) <= 1e-9 * abs(faces) @ self._ranges
        faces, lower, upper = faces[~flat], lower[~flat], upper[~flat]
        first = x
        for _ in range((60 + 10 * dim) * bool(len(faces))):
            way = first[rng.permutation(_SAMPLE)] - first[rng.permutation(_SAMPLE)]
            at, rate = x @ faces.T, way @ faces.T
            with np.errstate(all="ignore"):
                ends = np.stack([(lower - at) / rate, (upper - at) / rate])
                back, ahead = ends.min(axis=0).max(axis=1), ends.max(axis=0).min(axis=1)
                moved = x + (back + (ahead - back) * rng.random(_SAMPLE))[:, None] * way
                odds = np.prod(x[:, self._log] / moved[:, self._log], axis=1)
            kept = np.isfinite(moved).all(axis=1) & (back < ahead) & (rng.random(_SAMPLE) < odds)
            x = np.where(kept[:, None], moved, x)
        return np.clip(x, *self.bounds)

    @functools.cached_property
    def safe(self) -> np.ndarray:
        """Some true options, which keep to the steps too."""
        if not self.step.any():
            return self.sample[:_SAFE]
        found = (self._closest(x, self.bounds, self._ranges) for x in self.sample[:_SAFE])
        shown = (self._mended(x) for x in found if x is not None)
        if not (kept := [list(option.values()) for option in shown if option]):
            raise self._refusal()
        return np.array(kept, float)

    def shown(self, point: np.ndarray) -> dict[str, Any]:
        """The values of `names` near a point, with as few digits as keep the constraints."""
        nearest = np.argmin(abs((self.safe - point) / self._ranges).sum(axis=1))
        option = self._mended(point) or self._mended(self.safe[nearest])
        if option is None:
            raise ValueError(f"no values that can be shown satisfy {' and '.join(self.texts)}")
        return option

    def around(self, point: np.ndarray, name: str) -> np.ndarray:
        """The closest true option, for which the others give way before this parameter does."""
        unit = self._ranges * np.where(np.array(self.names) == name, 1e-3, 1)
        found = self._closest(point, self.bounds, unit)
        return point if found is None else found

    @property
    def _ranges(self) -> np.ndarray:
        return self.bounds[1] - self.bounds[0]

    def _digits(self, point: np.ndarray) -> np.ndarray:
        """A thousandth of each range, or finer where the constraints leave little of it."""
        spans = np.clip(7 * self.sample.std(axis=0), 1e-6 * self._ranges, self._ranges)
        low, high = np.log(self.bounds[:, self._log])
        spans[self._log] = np.minimum(spans[self._log], point[self._log] * (high - low))
        return 3 - np.floor(np.log10(spans)).astype(int)

    def _mended(self, point: np.ndarray) -> dict[str, Any] | None:
        """Round all, and then move as few real numbers as will do, by as few digits."""
        digits = self._digits(point)
        option = {
            name: kind.decode(x) if step else _rounded(x, places, kind)
            for (name, kind), x, step, places in zip(
                self._kinds.items(), point.tolist(), self.step, digits.tolist(), strict=True
            )
        }
        if self._holds(option):
            return option
        x, grid = np.array(list(option.values()), float), 10.0**-digits
        target = self._closest(x, np.where(self.step > 0, x, self.bounds), grid)
        if target is None:
            return None
        moved = np.flatnonzero((abs(target - x) > 1e-9 * grid) & (self.step == 0))
        for more, push in ((more, push) for more in range(16) for push in (0, 0.5)):
            for j in moved:  # an inequality may need its value rounded onwards
                value = target[j] + push * np.sign(target[j] - x[j]) * grid[j] / 10**more
                name = self.names[j]
                option[name] = _rounded(float(value), int(digits[j]) + more, self._kinds[name])
            if self._holds(option):
                return option
        return option if self._holds(option, _GIVEN) else None

    def _holds(self, option: Mapping[str, Any], tolerance: float = _SHOWN) -> bool:
        return all(row.holds(option, tolerance) for row in self._rows)

    def _extreme(self, aim: Any, rows: Any = slice(None), whole: bool = False) -> np.ndarray | None:
        """The point that goes furthest against `aim` under some of the constraints, if any does."""
        low, stepped = self.bounds[0], (self.step > 0) & whole
        unit = np.where(stepped, self.step, self._ranges)
        limits = (self.limits - self.matrix @ low)[:, rows]
        costs = aim * unit / self._ranges
        found = _solve(costs, self.matrix[rows] * unit, limits, self._ranges / unit, stepped)
        return None if found is None else low + found * unit

    def _closest(self, x: np.ndarray, bounds: np.ndarray, unit: np.ndarray) -> np.ndarray | None:
        """The option within the bounds that has the least sum of distances to x, in these units."""
        stepped, low = self.step > 0, self.bounds[0]
        x = np.where(stepped, low + np.round((x - low) / _nonzero(self.step)) * self.step, x)
        size = np.where(stepped, self.step, unit)
        scaled, room = self.matrix * size, np.maximum([bounds[1] - x, x - bounds[0]], 0) / size
        found = _solve(
            np.tile(size / unit, 2),
            np.concatenate([scaled, -scaled], axis=1),
            self.limits - self.matrix @ x,
            room.ravel(),
            np.tile(stepped & (bounds[0] < bounds[1]), 2),
        )
        return None if found is None else x + (found[: len(x)] - found[len(x) :]) * size


def _solve(
    costs: np.ndarray, matrix: np.ndarray, limits: np.ndarray, most: np.ndarray, whole: np.ndarray
) -> np.ndarray | None:
    """The cheapest numbers from 0 to `most`, or None if none were found."""
    from scipy import optimize  # slow to import

    norms = _nonzero(abs(matrix).max(axis=1))
    found = optimize.milp(
        costs,
        integrality=whole,
        bounds=optimize.Bounds(0, np.where(whole, np.round(most), most)),
        constraints=optimize.LinearConstraint(matrix / norms[:, None], *(limits / norms)),
        options={"node_limit": _NODES, "mip_rel_gap": 0.5},
    ).x
    return None if found is None else np.where(whole, np.round(found), found)


def _unfit(kind: Parameter) -> str | None:
    if isinstance(kind, Choice):
        return "is a Choice, and only numbers can be added up"
    if isinstance(kind, Latent):
        return "is a Latent, and only single numbers can be added up"
    if isinstance(kind, Float) and kind.periodic:
        return "wraps around, so it is neither large nor small"
    whole = not isinstance(kind, Float) and max(-kind.scale.low, kind.scale.high) > 2**52
    return "is too large for exact sums" if whole else None


def _rounded(value: float, digits: int, kind: Parameter) -> float:
    return min(max(round(value, digits) + 0.0, kind.scale.low), kind.scale.high)


def _nonzero(x: np.ndarray) -> np.ndarray:
    return np.where(x == 0, 1, x)
