"""The table of cases. Never tune on one that is set aside, nor on a seed below `TUNING_SEED`."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np

import jaxpbo as pbo
from experiments.benchmarks.people import interacting, tastes
from experiments.benchmarks.people.spaces import FEATURED, MIXED, NAMED, cube, inputs, is_latent

INITIAL = 2  # Sobol questions, which count as answers
CHECKPOINTS = (10, 20, 40, 80, 150)
TUNING_SEED = 1000
SLOPPY, PRECISE = {"noise": 0.5, "lapse": 0.02}, {"noise": 0.1, "lapse": 0.0}
_WIDTHS = {"any-top": (0.1, 10.0), "flat-top": (1e3, 1e3)}  # those of "peak" are 0.1 to 1


class Person(NamedTuple):
    judge: pbo.judges.Probit
    optimum: float

    def utility(self, points: Any) -> np.ndarray:  # (n, d) -> (n,)
        return np.asarray(tastes.values(self.judge.utility, np.asarray(points, float)))

    def regret(self, points: Any) -> np.ndarray:
        """The share of the gain missed: (best - recommended) / (best - average)."""
        return 1 - self.utility(points) / self.optimum


@dataclasses.dataclass(frozen=True, eq=False)
class Case:
    name: str
    family: str
    space: Any  # as `pbo.methods.get` takes it
    answers: int
    noise: float  # the sd of the felt difference, in sds of the utility
    lapse: float
    aside: bool = False
    options: int = 2  # in a question

    @property
    def checkpoints(self) -> list[int]:
        return [n for n in CHECKPOINTS if n <= self.answers]

    def person(self, seed: int) -> Person:
        if self.family == "mixed":
            taste = tastes.mixed(seed)
        elif self.family in interacting.FAMILIES:
            size, normal = inputs(self.space), is_latent(self.space)
            taste = tastes.Taste(*interacting.person(self.family, size, seed, normal))
        elif self.family in _WIDTHS:
            taste = tastes.reshaped(_WIDTHS[self.family], inputs(self.space), seed)
        elif isinstance(self.space, pbo.space.Catalogue):
            taste = tastes.catalogue(self.space, seed)
        else:
            draw = tastes.function if self.family in tastes.FUNCTIONS else tastes.person
            taste = draw(self.family, inputs(self.space), seed)
        judge = pbo.judges.Probit(taste.utility, self.noise**2 / 2, self.lapse)
        return Person(judge, taste.optimum)


_TABLE = [
    Case("peak-2", "peak", cube(2), 40, **SLOPPY),
    Case("peak-4", "peak", cube(4), 80, **SLOPPY),
    Case("peak-4-precise", "peak", cube(4), 80, **PRECISE),
    Case("peak-10", "peak", cube(10), 80, **SLOPPY),
    Case("peak-30", "peak", cube(30), 150, **SLOPPY),
    Case("bound-10", "bound", cube(10), 80, **SLOPPY),
    Case("extremes-4", "extremes", cube(4), 80, **SLOPPY),
    Case("two-peaks-4", "two-peaks", cube(4), 80, **SLOPPY),
    Case("threshold-4", "threshold", cube(4), 80, **SLOPPY, aside=True),
    Case("sparse-30", "sparse", cube(30), 150, **SLOPPY),
    Case("sparse-50", "sparse", cube(50), 150, **SLOPPY),
    Case("branin-2-precise", "branin", cube(2), 40, **PRECISE),
    Case("hartmann-4", "hartmann4", cube(4), 80, **SLOPPY),
    Case("ackley-4-precise", "ackley4", cube(4), 80, **PRECISE, aside=True),
    Case("hartmann-6-of-10-precise", "hartmann6", cube(10), 80, **PRECISE),
    Case("levy-6-of-10", "levy6", cube(10), 80, **SLOPPY, aside=True),
    Case("mixed", "mixed", MIXED, 80, **SLOPPY),
    Case("catalogue", "catalogue", FEATURED, 80, **SLOPPY),
    Case("names-only", "names-only", NAMED, 80, **SLOPPY, aside=True),
    Case("low-rank-64", "low-rank", cube(64), 150, **SLOPPY),
    Case("low-rank-256", "low-rank", cube(256), 150, **SLOPPY),
    Case("low-rank-512", "low-rank", cube(512), 150, **SLOPPY, aside=True),
    Case("fading-64", "fading", cube(64), 150, **SLOPPY),
    Case("network-128", "network", cube(128), 150, **SLOPPY, aside=True),
    Case("latent-64", "low-rank", {"z": pbo.space.Latent(64)}, 150, **SLOPPY),
    Case("latent-network-256", "network", {"z": pbo.space.Latent(256)}, 150, **SLOPPY, aside=True),
    Case("valley-4", "valley", cube(4), 80, **SLOPPY),
    Case("valley-8", "valley", cube(8), 80, **SLOPPY),
    Case("banana-6", "banana", cube(6), 80, **SLOPPY, aside=True),
    Case("weakest-link-6", "weakest-link", cube(6), 80, **SLOPPY, aside=True),
    Case("peak-4-of-4", "peak", cube(4), 20, **SLOPPY, options=4),
    Case("peak-10-of-3", "peak", cube(10), 20, **SLOPPY, options=3),
    Case("peak-10-of-4", "peak", cube(10), 20, **SLOPPY, options=4),
    Case("peak-10-of-8", "peak", cube(10), 20, **SLOPPY, options=8),
    Case("valley-8-of-4", "valley", cube(8), 20, **SLOPPY, aside=True, options=4),
]
CASES = {case.name: case for case in _TABLE}
# Only for a study's error bars, which depend on how sharp the peak is.
TOPS = {f"{family}-4": Case(f"{family}-4", family, cube(4), 80, **SLOPPY) for family in _WIDTHS}
