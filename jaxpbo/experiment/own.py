"""A researcher's own problems, judges and methods, which a config names as `module:name`."""

import contextlib
import dataclasses
import functools
import importlib
import inspect
import os
import sys
import sysconfig
import traceback
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jaxpbo._tracing import cache
from jaxpbo._tracing.executables import fingerprint
from jaxpbo._tracing.pytree import as_part
from jaxpbo._version import __version__
from jaxpbo.judges import Python
from jaxpbo.problems import OutcomeProblem, Problem

_LISTED = 256  # numbers of an array that are kept as they are; a larger one is kept as a digest
_LIBRARIES = (
    sysconfig.get_path("purelib"),
    sysconfig.get_path("stdlib"),
    Path(__file__).parents[1],
)


def is_own(name: str) -> bool:
    return ":" in name


def problem(name: str) -> tuple[Problem | OutcomeProblem, Any]:
    """A problem, anything with its attributes, or a function that returns either.

    With it comes its judge, if that is not one that follows from the fields.
    """
    found = _imported(name)
    with explained():
        found = found() if callable(found) and not hasattr(found, "utility") else found
    if isinstance(found, Problem | OutcomeProblem):
        usual = inspect.getattr_static(found, "judge") in (Problem.judge, OutcomeProblem.judge)
        return found, None if usual else found.judge
    if not (hasattr(found, "utility") and hasattr(found, "bounds")):
        raise TypeError(f"it must be a jaxpbo.problems.Problem, got {type(found).__name__}")
    kind = OutcomeProblem if hasattr(found, "outcomes") else Problem
    fields = (field.name for field in dataclasses.fields(kind))
    posed = kind(**{name: getattr(found, name) for name in fields if hasattr(found, name)})
    return posed, getattr(found, "judge", None)


def judge(name: str, posed: Any, options: dict[str, Any]) -> Any:
    """A function from a problem to a judge; or a judge, which takes a key and the options."""
    found = _imported(name)
    if not callable(found):
        raise TypeError(f"{name} must be a function, got {type(found).__name__}")
    if len({*_required(found)} - {*options}) != 2:
        return _called(name, found, posed, options)
    return functools.partial(found, **options) if options else found


def method(name: str, posed: Any, options: dict[str, Any]) -> Any:
    """A function from a problem to a method, or a method."""
    found = _imported(name)
    if callable(found):
        return _called(name, found, posed, options)
    if options:
        raise ValueError(f"{name} is no function, so it takes no option {next(iter(options))}")
    return found


def code(
    names: list[str], function: Callable[..., Any], example: Any, *parts: Any
) -> dict[str, Any]:
    """What `function(example, *parts)` computes, in a form to keep and to compare.

    The parts' numbers stand apart from the program, so that rounding on another machine is no
    change. What calls back into Python is known only by the source files of its `names`.
    """
    with explained():
        program = fingerprint(function, example, *parts)
    files = (inspect.getfile(sys.modules[name.partition(":")[0]]) for name in names)
    return {
        "program": program and cache.digest(program.encode()),
        "source": None if program else [cache.digest(Path(own).read_bytes()) for own in files],
        "numbers": [_kept(np.asarray(_plain(leaf))) for leaf in jax.tree.leaves(parts)],
        "traced_by": f"jaxpbo {__version__}, JAX {jax.__version__}",
    }


def as_judge(found: Any) -> Any:
    if isinstance(found, Python):
        raise ValueError(
            "judges.Python answers one run at a time, and the command runs many: write the judge "
            "with jax.numpy, or call optimize for each key"
        )
    return as_part("judge", found)


@contextlib.contextmanager
def explained() -> Iterator[None]:
    """Whatever a user's code raises becomes one line, with the place where it happened."""
    try:
        yield
    except Exception as error:
        frames = traceback.extract_tb(error.__traceback__)
        own = [f for f in frames if not f.filename.startswith(("<", *map(str, _LIBRARIES)))]
        where = f" at {Path(own[-1].filename).name}, line {own[-1].lineno}" if own else ""
        kind = type(error).__name__
        if isinstance(error, jax.errors.JAXTypeError | jax.errors.JAXIndexError):
            raise ValueError(
                "its functions must be written with jax.numpy, so that they can be compiled "
                f"({kind}{where})"
            ) from None
        raise ValueError(f"{kind}{where}: {error}") from None


def _imported(name: str) -> Any:
    module, _, attribute = name.partition(":")
    if module.endswith(".py") or "/" in module:
        dotted = module.removesuffix(".py").replace("/", ".")
        raise ValueError(f"name a module and not a file, as in {dotted}:{attribute}")
    if os.getcwd() not in sys.path:
        sys.path.append(os.getcwd())
    with explained():
        return getattr(importlib.import_module(module), attribute)


def _called(name: str, function: Callable[..., Any], posed: Any, options: dict[str, Any]) -> Any:
    try:
        inspect.signature(function).bind(posed, **options)
    except TypeError as error:
        given = "".join(f", {option}=..." for option in options)
        raise ValueError(f"{name} is called as (problem{given}), but {error}") from None
    with explained():
        return function(posed, **options)


def _required(function: Callable[..., Any]) -> Iterator[str]:
    for parameter in inspect.signature(function).parameters.values():
        positional = parameter.kind <= parameter.POSITIONAL_OR_KEYWORD
        if positional and parameter.default is parameter.empty:
            yield parameter.name


def _plain(leaf: Any) -> Any:
    is_key = jax.dtypes.issubdtype(jax.typeof(leaf).dtype, jax.dtypes.prng_key)
    return jax.random.key_data(leaf) if is_key else leaf


def _kept(array: np.ndarray) -> Any:
    exact = array.size > _LISTED or array.dtype.kind != "f" or not np.isfinite(array).all()
    return cache.digest(array.tobytes())[:16] if exact else array.tolist()
