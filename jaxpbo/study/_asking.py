"""Which of the core's good questions to put to a person."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

from jaxpbo import _sobol, _tally
from jaxpbo.study._codec import Codec, Items
from jaxpbo.study._learner import Learner
from jaxpbo.study._records import Option

# Options this close, as a share of each range, make a question the same as one that was answered,
# and the same as one that is pending or was skipped.
_AGAIN, _SIMILAR = 0.005, 0.1
_REPEATS, _ANSWERS_PER_REPEAT = 2, 30  # how often a question may be asked; more in a long study
_SPARE = 64  # random questions, for when none of the good ones will do


def choose(
    learner: Learner, number: int, answers: list[_tally.Answer], pending: list[np.ndarray]
) -> list[Option]:
    """The options of the study's question `number`: distinct, new if they can be, and shuffled."""
    settings = learner.settings
    codec, count = settings.codec, settings.num_options
    rng = np.random.default_rng([number, settings.seed])
    told = [points for points, ranks in answers if max(ranks) >= 0]
    unwanted = [points for points, ranks in answers if max(ranks) < 0] + pending
    learner.prepare(sum(map(len, _tally.blocks(answers))))
    if len(told) + len(pending) < settings.initial:
        good = _spread(codec, settings.seed, number, count)[None]
    else:
        good = learner.questions(key_from(rng), learner.belief(answers))
    repeats = _REPEATS + len(told) // _ANSWERS_PER_REPEAT
    told_at, unwanted_at, last_at = (_stacked(codec, q, count) for q in (told, unwanted, told[-1:]))
    tried = []
    for options in _distinct(codec, good, rng, count):
        points = np.stack([codec.encode(option) for option in options])
        faults = (
            _matches(codec, points, unwanted_at, _SIMILAR),
            _matches(codec, points, last_at, _AGAIN),
            max(_matches(codec, points, told_at, _AGAIN) + 1 - repeats, 0),
        )
        tried.append((faults, options))
        if not any(faults):
            break
    options = min(tried, key=lambda entry: entry[0])[1]
    return [options[index] for index in rng.permutation(count)]


def key_from(rng: np.random.Generator) -> np.ndarray:
    return rng.integers(2**32, size=2, dtype=np.uint32)


def _spread(codec: Codec, seed: int, number: int, count: int) -> np.ndarray:
    """Successive Sobol points, which lie far apart, shifted by the seed."""
    dim = len(codec.labelled)
    unit = _sobol.fixed(1024, dim)[(number * count + np.arange(count)) % 1024]
    return codec.place((unit + np.random.default_rng(seed).random(dim)) % 1)


def _distinct(
    codec: Codec, good: np.ndarray, rng: np.random.Generator, count: int
) -> Iterator[list[Option]]:
    """The good questions whose options differ as they are shown, and then random ones that do."""
    for query in good:
        options = [codec.decode(point) for point in query] if np.isfinite(query).all() else []
        if options and all(a != b for a, b in itertools.combinations(options, 2)):
            yield options
    for _ in range(_SPARE):
        options = []
        while len(options) < count:
            option = codec.decode(codec.place(rng.random(len(codec.labelled))))
            options += [option] * (option not in options)
        yield options


def _stacked(codec: Codec, questions: list[np.ndarray], count: int) -> np.ndarray:
    same_size = [points for points in questions if len(points) == count]
    return np.reshape(same_size, (-1, count, len(codec.labelled)))


def _matches(codec: Codec, points: np.ndarray, questions: np.ndarray, reach: float) -> int:
    """How many of the questions (n, q, d) have about the same options, in any order."""
    near: Any = alike(codec, points[:, None], questions[:, None], reach)
    return int((near.any(axis=1) & near.any(axis=2)).all(axis=1).sum())


def alike(codec: Codec, a: np.ndarray, b: np.ndarray, reach: float) -> np.ndarray:
    """Whether points (..., d) have the same labels, and numbers within `reach` of each other."""
    if isinstance(codec, Items):
        return np.abs(a[..., -1] - b[..., -1]) < 1e-7
    return (np.abs(a - b) < np.where(codec.labelled, 1e-7, reach)).all(axis=-1)
