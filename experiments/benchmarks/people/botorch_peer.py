"""BoTorch's PairwiseGP on boxes, mixed spaces and catalogues, in two recipes.

One has analytic EUBO, and refits every ten answers. The other has qEUBO, by Monte Carlo, and fits
anew after every answer, as BoTorch's tutorials do.
"""

import itertools
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import torch
from botorch.acquisition import PosteriorMean
from botorch.acquisition.preference import (
    AnalyticExpectedUtilityOfBestOption,
    qExpectedUtilityOfBestOption,
)
from botorch.exceptions import ModelFittingError
from botorch.fit import fit_gpytorch_mll
from botorch.models.pairwise_gp import PairwiseGP, PairwiseLaplaceMarginalLogLikelihood
from botorch.optim import optimize_acqf
from botorch.sampling import SobolQMCNormalSampler
from scipy.stats import qmc

from experiments.benchmarks.people import spaces
from experiments.benchmarks.people.cases import INITIAL
from jaxpbo.space import Catalogue, Choice, Int

REFIT_EVERY, CANDIDATES, RESTARTS, DRAWS = 10, 256, 8, 64

torch.set_num_threads(1)


class Continuous:
    """Parameters in the unit cube, with a choice one-hot. It is searched relaxed, then rounded."""

    def __init__(self, space: Any) -> None:
        self.space = space
        self.kinds = [*space.values()] if isinstance(space, dict) else [None] * space.shape[1]
        self.widths = [len(k.values) if isinstance(k, Choice) else 1 for k in self.kinds]
        self.dim = sum(self.widths)

    def first(self, seed: int) -> np.ndarray:
        sobol = qmc.Sobol(self.dim, seed=seed).random(2 * INITIAL)
        return self._rounded(sobol).reshape(INITIAL, 2, -1)

    def best(self, acquisition: Any, q: int) -> np.ndarray:
        box = torch.as_tensor(spaces.cube(self.dim))
        found, _ = optimize_acqf(acquisition, box, q, RESTARTS, CANDIDATES, return_best_only=False)
        found = found.detach().numpy()
        if isinstance(self.space, dict):  # rounding can spoil every restart
            found = np.concatenate([found, torch.rand(CANDIDATES, q, self.dim).double().numpy()])
        return _top(acquisition, self._rounded(found))

    def options(self, x: np.ndarray) -> np.ndarray:
        unit = [(b.argmax(-1) + 0.5) / w if w > 1 else b[..., 0] for b, w in self._blocks(x)]
        return spaces.nearest(self.space, np.stack(unit, -1))

    def _blocks(self, x: np.ndarray) -> list[tuple[np.ndarray, int]]:
        return list(zip(np.split(x, np.cumsum(self.widths)[:-1], -1), self.widths, strict=True))

    def _rounded(self, x: np.ndarray) -> np.ndarray:
        blocks = []
        for kind, (block, width) in zip(self.kinds, self._blocks(x), strict=True):
            if isinstance(kind, Int):
                levels = kind.high - kind.low + 1
                block = (np.minimum(np.floor(block * levels), levels - 1) + 0.5) / levels
            blocks.append(np.eye(width)[block.argmax(-1)] if width > 1 else block)
        return np.concatenate(blocks, -1)


class Items:
    """A catalogue by its features, or else one-hot. Every pair is tried."""

    def __init__(self, space: Catalogue) -> None:
        self.rows = spaces.features(space) if space.features else np.eye(len(space.items))

    def first(self, seed: int) -> np.ndarray:
        return np.random.default_rng(seed).choice(self.rows, (INITIAL, 2), replace=False)

    def best(self, acquisition: Any, q: int) -> np.ndarray:
        return _top(acquisition, np.array(list(itertools.combinations(self.rows, q))))

    def options(self, x: np.ndarray) -> np.ndarray:
        return (x[:, None] == self.rows).all(-1).argmax(-1)[:, None].astype(float)


def model_of(duels: np.ndarray, previous: Any = None, refit: bool = True) -> PairwiseGP:
    """From duels (m, 2, d) in the unit cube, each with its winner first."""
    points = torch.as_tensor(duels).flatten(0, 1)
    kernel = None if previous is None else previous.covar_module
    model = PairwiseGP(points, torch.arange(len(points)).view(-1, 2), covar_module=kernel)
    if refit:
        try:
            fit_gpytorch_mll(PairwiseLaplaceMarginalLogLikelihood(model.likelihood, model))
        except ModelFittingError:
            warnings.warn("a fit failed; keeping the last hyperparameters", stacklevel=1)
    return model.eval()


def win_probabilities(seen: np.ndarray, unseen: np.ndarray) -> np.ndarray:
    """That each unseen duel's first option wins. BoTorch's felt difference has variance 2."""
    torch.manual_seed(0)
    model = model_of(seen)
    with torch.no_grad():
        belief = model.posterior(torch.as_tensor(unseen)).distribution
        contrast = torch.tensor([1.0, -1.0], dtype=torch.float64)
        variance = belief.covariance_matrix @ contrast @ contrast
        return torch.special.ndtr(belief.mean @ contrast / (2 + variance).sqrt()).numpy()


def run(
    space: Any, judge: Callable, seed: int, checkpoints: list[int], qeubo: bool = False
) -> Iterator[np.ndarray]:
    torch.manual_seed(seed)
    domain = Items(space) if isinstance(space, Catalogue) else Continuous(space)

    def answered(pair: np.ndarray) -> np.ndarray:
        return pair[[1, 0] if judge(domain.options(pair)) else [0, 1]]

    duels = [answered(pair) for pair in domain.first(seed)]
    model = model_of(np.array(duels))
    while len(duels) < checkpoints[-1]:
        if qeubo:
            sampler = SobolQMCNormalSampler(torch.Size([DRAWS]))
            duels.append(
                answered(domain.best(qExpectedUtilityOfBestOption(model, sampler=sampler), 2))
            )
            model = model_of(np.array(duels))
        else:
            duels.append(answered(domain.best(AnalyticExpectedUtilityOfBestOption(model), 2)))
            model = model_of(np.array(duels), model, len(duels) % REFIT_EVERY == 0)
        if len(duels) in checkpoints:
            yield domain.options(domain.best(PosteriorMean(model), 1))[0]


def _top(acquisition: Any, candidates: np.ndarray) -> np.ndarray:
    with torch.no_grad():
        scores = torch.cat([acquisition(x) for x in torch.as_tensor(candidates).split(CANDIDATES)])
    return candidates[int(scores.argmax())]
