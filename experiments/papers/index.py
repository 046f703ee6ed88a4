"""Every experiment by name."""

from collections.abc import Callable, Sequence
from pathlib import Path

from experiments.papers import (
    sinaga,
    sinaga_anchors,
    sinaga_estimator,
    sinaga_picture,
    takeno,
    takeno_samplers,
    wang,
    wang_models,
    wang_nuts,
    wang_plain,
    wu,
    wu_picture,
)
from experiments.papers.lab import Lab
from experiments.papers.page import Page

EXPERIMENTS: dict[str, Callable[[Lab, Page], None]] = {
    "sinaga": sinaga.density,
    "sinaga-unit-kernel": sinaga.unit_kernel,
    "sinaga-quality": sinaga_anchors.quality,
    "sinaga-count": sinaga_anchors.count,
    "sinaga-estimator": sinaga_estimator.errors,
    "sinaga-picture": sinaga_picture.picture,
    "takeno": takeno.comparison,
    "takeno-lengthscales": takeno.lengthscales,
    "takeno-samplers": takeno_samplers.samplers,
    "wu": wu.comparison,
    "wu-levy": wu.levy,
    "wu-picture": wu_picture.picture,
    "wang": wang.comparison,
    "wang-ablation": wang.ablation,
    "wang-noise": wang.noise,
    "wang-eubo": wang.eubo,
    "wang-tables": wang_models.tables,
    "wang-picture": wang_models.picture,
    "wang-appendix": wang.appendix,
    "wang-nuts": wang_nuts.pairs,
    "wang-plain": wang_plain.optimization,
}
_GROUPS = {"default": ("sinaga", "sinaga-unit-kernel", "takeno", "wu")}  # which have its rows


def named(names: Sequence[str]) -> list[str]:
    """The experiments that these names stand for; with no name, all."""
    found = dict.fromkeys(own for name in names for own in _GROUPS.get(name, [name]))
    if unknown := [name for name in found if name not in EXPERIMENTS]:
        raise ValueError(
            f"there is no experiment {unknown[0]!r}; they are {', '.join(EXPERIMENTS)}"
        )
    return [*(found or EXPERIMENTS)]


def reproduce(name: str, lab: Lab, out: Path) -> Path:
    """Write the experiment's page, which its function's docstring introduces."""
    page = Page(name, out, EXPERIMENTS[name].__doc__ or "", lab.quick)
    EXPERIMENTS[name](lab, page)
    return page.write()
