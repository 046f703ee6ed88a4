"""BoTorch's preference exploration on `dtlz2-linear`, as in its tutorial. It prints a line of JSON.

The work is that of `bope-gp`: 16 designs and 10 pairs, then in each round both GPs are refitted,
qLogNEI through the learned utility picks a design (16 draws of the outcomes, 32 of the utility, 256
candidates, 12 restarts), and EUBO picks a new pair of observed outcomes.
"""

import argparse
import itertools
import json
import resource
import time

import torch
from botorch.acquisition.logei import qLogNoisyExpectedImprovement
from botorch.acquisition.objective import LearnedObjective
from botorch.acquisition.preference import AnalyticExpectedUtilityOfBestOption
from botorch.fit import fit_gpytorch_mll
from botorch.models import SingleTaskGP
from botorch.models.pairwise_gp import PairwiseGP, PairwiseLaplaceMarginalLogLikelihood
from botorch.models.transforms import Normalize
from botorch.optim import optimize_acqf
from botorch.sampling import SobolQMCNormalSampler
from botorch.test_functions import DTLZ2
from botorch.utils.sampling import draw_sobol_samples
from gpytorch.mlls import ExactMarginalLogLikelihood

WEIGHTS = torch.tensor([3.5, 6.5], dtype=torch.float64)


def run(seed: int, rounds: int) -> tuple[float, float]:
    torch.manual_seed(seed)
    outcomes = DTLZ2(dim=3, num_objectives=2, negate=True)
    x = draw_sobol_samples(outcomes.bounds, 16, 1, seed=seed)[:, 0]
    y, duels = outcomes(x), []

    def ask(pair: tuple[int, ...]) -> None:
        gap = (y[pair[0]] - y[pair[1]]) @ WEIGHTS + 0.1 * torch.randn(())
        duels.append(tuple(pair if gap > 0 else pair[::-1]))

    def unasked() -> list[tuple[int, ...]]:
        pairs = itertools.combinations(range(len(y)), 2)
        return [pair for pair in pairs if pair not in duels and pair[::-1] not in duels]

    for _ in range(10):
        ask(unasked()[torch.randint(len(unasked()), ())])
    start = time.perf_counter()
    for _ in range(rounds):
        model = SingleTaskGP(x, y)
        fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))
        used, comparisons = torch.tensor(duels).unique(return_inverse=True)
        utility = PairwiseGP(y[used], comparisons, input_transform=Normalize(2))
        fit_gpytorch_mll(PairwiseLaplaceMarginalLogLikelihood(utility.likelihood, utility))
        objective = LearnedObjective(utility, sample_shape=torch.Size([32]))
        sampler = SobolQMCNormalSampler(torch.Size([16]))
        rule = qLogNoisyExpectedImprovement(
            model, x, sampler, objective, prune_baseline=True, cache_root=False
        )
        new, _ = optimize_acqf(rule, outcomes.bounds, q=1, num_restarts=12, raw_samples=256)
        x, y = torch.cat([x, new]), torch.cat([y, outcomes(new)])
        pairs = unasked()
        with torch.no_grad():
            ask(
                pairs[AnalyticExpectedUtilityOfBestOption(utility)(y[torch.tensor(pairs)]).argmax()]
            )
    return time.perf_counter() - start, float(-3.5 - (y @ WEIGHTS).max())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs="+", default=[0])
    parser.add_argument("--rounds", type=int, default=30)
    args = parser.parse_args()
    torch.set_num_threads(1)
    for seed in args.seeds:
        seconds, regret = run(seed, args.rounds)
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        print(
            json.dumps({"run_seconds": seconds, "regret": regret, "peak_megabytes": peak}),
            flush=True,
        )


if __name__ == "__main__":
    main()
