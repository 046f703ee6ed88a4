"""Whole executables, kept between runs.

JAX's own cache cannot do this for us: it finds a program only after tracing and lowering it, which
for a loop takes seconds, and a library must not turn it on. Where the user has, it is left to work.
"""

import contextlib
import dataclasses
import functools
import os
import pickle
import platform
import sys
from collections.abc import Callable, Iterator, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jaxpbo._tracing import cache
from jaxpbo._tracing.compiler import compiler_options

_LIBRARIES = ("jax", "jaxlib", "numpy", "scipy", "optax")


@dataclasses.dataclass
class Prepared:
    """Calling it gives the executable, on any thread."""

    finish: Callable[[], Any]
    outputs: Any  # their shapes and dtypes
    stored: bool  # so that nothing is left to compile

    def __call__(self) -> Any:
        return self.finish()


def prepared(
    function: Any,
    arguments: Sequence[Any],
    devices: Sequence[Any],
    identity: Any,
    networks: bool = False,
    brief: bool = False,
) -> Prepared:
    """Find or lower a jitted function.

    The `repr` of `identity` must tell apart all that the function closes over, or else it must be
    None. jaxpbo's own code, the settings, the machine and the arguments' shapes are added here.
    """
    from jax.experimental import serialize_executable

    path = None if identity is None else _path((identity, brief), arguments, devices)
    if path and (stored := cache.load(path)):
        load_lapack()
        with contextlib.suppress(Exception):  # whatever is wrong with it, compiling mends it
            code, inputs, outputs = pickle.loads(stored)
            program = serialize_executable.deserialize_and_load(
                code, inputs, outputs, devices[0].client, devices
            )
            return Prepared(lambda: program, program.out_info, True)
    lowered = function.lower(*arguments)
    options = compiler_options(networks, devices[0].platform, brief)

    def finish() -> Any:
        program = lowered.compile(options)
        # One that came from JAX's own cache would not load again.
        if path and not jax.config.values["jax_compilation_cache_dir"]:
            with contextlib.suppress(Exception):  # JAX cannot store every program
                cache.store(path, pickle.dumps(serialize_executable.serialize(program)))
        return program

    return Prepared(finish, lowered.out_info, False)


def fingerprint(function: Callable[..., Any], *arguments: Any) -> str | None:
    """What a user's code computes, with every array that it closes over. None if it calls back."""
    traced = jax.jit(function).trace(*arguments)
    text = traced.lower(lowering_platforms=("cpu",)).as_text()  # the same on any hardware
    if "callback" in text:
        return None
    return repr([cache.digest(data) for data in (text.encode(), *_constants(traced.jaxpr))])


def _constants(program: Any) -> Iterator[bytes]:
    """Under some settings these become arguments of a program, and so are not in its text."""
    from jax.extend import core

    jaxpr = program.jaxpr if isinstance(program, core.ClosedJaxpr) else program
    atoms = [*jaxpr.outvars, *(atom for step in jaxpr.eqns for atom in step.invars)]
    literals = [atom.val for atom in atoms if isinstance(atom, core.Literal)]
    for value in (*getattr(program, "consts", ()), *literals):
        is_key = jax.dtypes.issubdtype(jax.typeof(value).dtype, jax.dtypes.prng_key)
        yield np.asarray(jax.random.key_data(value) if is_key else value).tobytes()
    for inner in jax.tree.leaves([step.params for step in jaxpr.eqns]):
        if isinstance(inner, core.Jaxpr | core.ClosedJaxpr):
            yield from _constants(inner)


def _path(identity: Any, arguments: Sequence[Any], devices: Sequence[Any]) -> Path | None:
    config = jax.config.values
    folder = cache.folder() if config["jax_enable_compilation_cache"] else None
    if folder is None:
        return None
    facts = (
        identity,
        jax.tree.map(lambda leaf: (leaf.shape, leaf.dtype.name), arguments),
        [(d.id, d.device_kind, d.client.platform_version) for d in devices],
        sorted((name, str(value)) for name, value in config.items() if name.startswith("jax_")),
        os.environ.get("XLA_FLAGS"),
        _code(),
        _processor(),
    )
    return folder / f"jaxpbo-{cache.digest(repr(facts).encode())}"


@functools.cache
def _code() -> Any:
    sources = (path.read_bytes() for path in sorted(Path(__file__).parents[1].rglob("*.py")))
    return cache.digest(b"".join(sources)), sys.version, [*map(version, _LIBRARIES)]


@functools.cache
def _processor() -> Any:
    """Hosts can share a home folder, and machine code only suits its own kind of processor."""
    with contextlib.suppress(OSError):
        lines = Path("/proc/cpuinfo").read_text().splitlines()
        return platform.machine(), sorted({x for x in lines if x.startswith(("flags", "Features"))})
    return platform.machine(), platform.node()


@functools.cache
def load_lapack() -> None:
    """JAX finds LAPACK while it lowers a program that needs it, which a stored one skips."""
    jax.jit(jax.lax.linalg.cholesky).lower(np.eye(2))
