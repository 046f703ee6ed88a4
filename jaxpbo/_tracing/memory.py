"""Refusing a size that cannot fit, before any time is spent on it."""

import os

_DENSE_COPIES = 6  # kernel matrices alive at once in a fit, with room to spare


def available() -> float:
    """The machine's memory in bytes; unlimited where the system does not say."""
    try:
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError, OSError):
        return float("inf")


def require(what: str, size: float, advice: str) -> None:
    if size > available():
        raise ValueError(
            f"{what} would need about {size / 1e9:,.0f} GB of memory, and this machine has "
            f"{available() / 1e9:,.0f} GB; {advice}"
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
