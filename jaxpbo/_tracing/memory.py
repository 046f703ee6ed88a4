"""Refusing a size that cannot fit, before any time is spent on it."""

import functools
import os
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

_DENSE_COPIES = 6  # kernel matrices alive at once in a fit, with room to spare


@functools.cache
def available(root: Path = Path("/")) -> float:
    """In bytes: the least of the machine's memory, a container's limit and a Slurm job's.

    It is unlimited where the system does not say.
    """
    return min(_installed(), *_control_groups(root), *_slurm(), float("inf"))


def _installed() -> float:
    try:
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError, OSError):
        return float("inf")


def _control_groups(root: Path) -> Iterator[int]:
    """The limits of this process's cgroup and of those around it, in version 1 or 2."""
    for line in _text(root / "proc/self/cgroup").splitlines():
        _, controllers, group = [*line.split(":", 2), "", ""][:3]
        if not controllers or "memory" in controllers.split(","):
            name = "memory.limit_in_bytes" if controllers else "memory.max"
            own = PurePosixPath(group.lstrip("/"))
            for folder in (own, *own.parents):
                if (limit := _text(root / "sys/fs/cgroup" / controllers / folder / name)).isdigit():
                    yield int(limit)


def _slurm() -> Iterator[int]:
    """Some clusters enforce a job's memory with no cgroup. Their 0 means all of the node's."""
    names = "SLURM_MEM_PER_NODE", "SLURM_MEM_PER_CPU", "SLURM_CPUS_ON_NODE"
    node, each, cpus = (int(v) if (v := os.environ.get(n, "")).isdigit() else 0 for n in names)
    if megabytes := node or each * cpus:
        yield megabytes * 2**20


def _text(path: Path) -> str:
    try:
        return path.read_text().strip()
    except (OSError, UnicodeError):
        return ""


def require(what: str, size: float, advice: str) -> None:
    if size > available():
        raise ValueError(
            f"{what} would need about {size / 1e9:,.1f} GB of memory, and this process may use "
            f"{available() / 1e9:,.1f} GB; {advice}"
        )


def require_inference(
    duels: int, options: int, inducing: int | None, distinct: int | None, itemsize: int, runs: int
) -> None:
    """`runs` at once of a GP on `duels` answers: with `inducing` points, or else an exact one,
    which may work on a number of `distinct` options."""
    points = duels * options
    advice = "use fewer duels or rounds"
    if inducing is None:
        advice += ", or Variational inference, whose cost is linear in them"
    if runs > 1:
        advice += f", or run fewer than {runs} seeds at once"
    size = points * (inducing or points)
    if distinct and not inducing:
        size = 4 * distinct**2 + points * options**2
    require(f"a capacity of {duels:,} duels", _DENSE_COPIES * size * itemsize * runs, advice)
