"""A state in a file: a NumPy archive of plain arrays, which runs no code when it is read."""

import io
import json
import os
import zipfile
import zlib
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxpbo._io import files
from jaxpbo._tracing import checks
from jaxpbo.duels._duels import may_fail
from jaxpbo.kernels._earlier import own_kernel
from jaxpbo.loop import _steps
from jaxpbo.loop._method import Method, check_method
from jaxpbo.loop._state import State

FORMAT = 1
_KIND = "jaxpbo state"
_UNREADABLE = zipfile.BadZipFile, zlib.error, EOFError, ValueError, NotImplementedError, OSError


def save(path: str | os.PathLike[str], state: State) -> None:
    """Write a state, or those of many seeds, whole or not at all.

    The file has every number of the state and its model. The method, and any functions of your
    own, are given again to `load`. No other kind of file is replaced.
    """
    checks.instance("state", state, State, "a state from jaxpbo.init, or a trace's state")
    arrays, path = {name: checks.concrete(leaf) for name, leaf in _named(state).items()}, Path(path)
    if any(array is None for array in arrays.values()):
        raise TypeError("a state cannot be saved under jit or vmap: return it, and save it outside")
    if path.is_file() and path.stat().st_size:
        with path.open("rb") as file:
            if file.read(2) != b"PK" or _is_foreign(path):
                raise FileExistsError(f"{path} is not a saved state, so it is not replaced")
    header = {"kind": _KIND, "format": FORMAT, "parts": _parts(state)}
    named: Any = {"header": np.array(json.dumps(header)), **arrays}
    np.savez_compressed(buffer := io.BytesIO(), **named)
    files.write(path, buffer.getvalue())


def load(path: str | os.PathLike[str], method: Method) -> State:
    """The state that `save` wrote, for a method like the one that it ran with."""
    check_method(method)
    header, arrays = _read(Path(path))
    options = arrays.get("duels.options", np.zeros(()))
    if options.ndim < 3:
        raise ValueError(f"{path} is damaged: it has no questions")
    if options.dtype != method.dtype:
        raise ValueError(
            f"{path} was saved in {options.dtype}, but the method is in {method.dtype}. Give its "
            "bounds that dtype; float64 needs jax_enable_x64"
        )
    *runs, capacity, count, dim = options.shape
    if (count, dim) != (method.num_options, method.dim):
        raise ValueError(
            f"{path} holds questions of {count} options in {dim} inputs, but the method asks "
            f"{method.num_options} in {method.dim}"
        )
    blank = jax.eval_shape(lambda: _steps.begin(jax.random.key(0), method, capacity, 0))
    _check_parts(path, header.get("parts"), _parts(blank))
    for name in sorted(arrays.keys() ^ (wanted := _named(blank)).keys()):
        cause = "has" if name in arrays else "lacks"
        raise ValueError(f"{path} {cause} {name}, so it is of another method, or damaged")
    for name, leaf in wanted.items():
        found = arrays[name]
        if found.shape != (*runs, *leaf.shape) or found.dtype.kind != leaf.dtype.kind:
            raise ValueError(
                f"{path} has {name} as {found.dtype}{list(found.shape)}, but the method needs "
                f"{leaf.dtype}{[*runs, *leaf.shape]}"
            )
    if ((arrays["duels.size"] < 0) | (arrays["duels.size"] > capacity)).any():
        raise ValueError(f"{path} is damaged: it counts answers that it does not have")
    leaves = [jnp.asarray(arrays[name], leaf.dtype) for name, leaf in wanted.items()]
    state = jax.tree.unflatten(jax.tree.structure(blank), leaves)
    for saved, own in zip(
        *map(jax.tree.leaves, (state.model.bounds, method.model.bounds)), strict=True
    ):
        if not np.allclose(saved, own, rtol=1e-4, atol=1e-6 * np.max(np.abs(own * 1.0), initial=0)):
            raise ValueError(f"{path} was saved for other bounds, or another space")
    return state


def _read(path: Path) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    data = path.read_bytes()
    if not data.startswith(b"PK"):
        raise ValueError(f"{path} is {'not a saved state' if data else 'empty'}")
    try:
        with np.load(io.BytesIO(data), allow_pickle=False) as archive:
            header = _header(archive)
            names = archive.files if header.get("format") == FORMAT else []
            arrays = {name: np.asarray(archive[name]) for name in names if name != "header"}
    except (*_UNREADABLE, RuntimeError) as error:
        raise ValueError(f"{path} is damaged: {error}") from None
    if not header:
        raise ValueError(f"{path} is an archive, but not a state that jaxpbo.save wrote")
    if header.get("format") != FORMAT:
        raise ValueError(
            f"{path} has format {header.get('format')}, from a newer jaxpbo. This one reads "
            f"format {FORMAT}: upgrade it"
        )
    return header, arrays


def _header(archive: Any) -> dict[str, Any]:
    """Empty in an archive of another kind."""
    try:
        header = json.loads(str(archive["header"])) if "header" in archive else {}
    except json.JSONDecodeError:
        return {}
    return header if isinstance(header, dict) and header.get("kind") == _KIND else {}


def _is_foreign(path: Path) -> bool:
    """A damaged archive may have been a state, and can be replaced."""
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
            return not _header(archive)
    except _UNREADABLE:
        return False


def _named(state: State) -> dict[str, Any]:
    """The leaves, by names such as "model.kernel.lengthscale"."""
    paths = jax.tree.flatten_with_path(state)[0]
    names = (jax.tree_util.keystr(path, simple=True, separator=".") for path, _ in paths)
    public = (".".join(word.lstrip("_") for word in name.split(".")) for name in names)
    return dict(zip(public, (leaf for _, leaf in paths), strict=True))


def _parts(state: State) -> dict[str, Any]:
    """What the arrays do not show of the method."""
    kernel = state.model.kernel
    return {
        "kernel": type(own_kernel(kernel)).__name__,
        "earlier": own_kernel(kernel) is not kernel,
        "likelihood": type(state.model.likelihood).__name__,
        "context": list(getattr(kernel, "context", ())),
        "failures": may_fail(state.duels),
    }


def _check_parts(path: Any, saved: Any, own: dict[str, Any]) -> None:
    for name, value in own.items():
        if (found := saved.get(name) if isinstance(saved, dict) else None) != value:
            raise ValueError(
                f"{path} is of another method: its {name} was {found!r}, and is now {value!r}"
            )
