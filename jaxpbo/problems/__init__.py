"""Benchmark problems. All are maximised; docs/problems.md defines them."""

import os
from pathlib import Path
from typing import Any

from jaxpbo._tracing import checks
from jaxpbo.problems import _data, _outcomes, _synthetic
from jaxpbo.problems._people import person
from jaxpbo.problems._problem import OutcomeProblem, Problem

__all__ = ["OutcomeProblem", "Problem", "get", "names", "person"]

_LOADERS = {"candy": _data.candy, "sushi": _data.sushi}


def names() -> list[str]:
    """Every name that `get` takes."""
    return [*_synthetic.PLAIN, *_synthetic.ANCHOR_CENTRES, *_LOADERS, *_outcomes.PROBLEMS]


def get(name: str, data_dir: str | os.PathLike[str] | None = None) -> Any:
    """The named `Problem` or `OutcomeProblem`.

    `data_dir` is the folder with the files of `candy` or `sushi`, and other problems ignore it.
    Without one, Candy is downloaded once into the user's cache.
    """
    checks.choice("problem", name, names())
    if name in _outcomes.PROBLEMS:
        return _outcomes.get(name)
    if name in _LOADERS:
        return _LOADERS[name](None if data_dir is None else Path(data_dir).expanduser())
    return _synthetic.plain(name) if name in _synthetic.PLAIN else _synthetic.anchored(name)
