"""Run BoTorch or optuna-dashboard on one problem, and print a line of JSON for each seed.

This runs in the peers' own environment (`make .venv-peers/ready`) and does not import JAX. Each
peer follows its own tutorial. The final recommendation is not timed.
"""

import argparse
import json
import resource
import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from botorch.acquisition import PosteriorMean
from botorch.acquisition.preference import AnalyticExpectedUtilityOfBestOption
from botorch.exceptions import ModelFittingError
from botorch.fit import fit_gpytorch_mll
from botorch.models.pairwise_gp import PairwiseGP, PairwiseLaplaceMarginalLogLikelihood
from botorch.models.transforms import Normalize
from botorch.optim import optimize_acqf
from botorch.test_functions import Hartmann
from scipy.stats import qmc

from experiments.benchmarks.regret.held_out import HELD_OUT

INITIAL, REFIT_EVERY, CANDIDATES, RESTARTS, NOISE_VARIANCE = 8, 10, 256, 8, 0.01


def load(name: str) -> tuple[Callable, np.ndarray, float]:
    """The utility, bounds and best value."""
    if name in HELD_OUT:
        function, lower, upper, optimum = HELD_OUT[name]
        return lambda x: function(np, x), np.array([lower, upper]), optimum
    hartmann = Hartmann(dim=int(name.removeprefix("hartmann")), negate=True)
    bounds = hartmann.bounds.numpy()
    return lambda x: hartmann(torch.as_tensor(x)).numpy(), bounds, hartmann.optimal_value


def run_botorch(
    seed: int, judge: Callable, bounds: np.ndarray, rounds: int
) -> tuple[float, np.ndarray]:
    """PairwiseGP and analytic EUBO. Returns the seconds of the rounds and the recommendation."""
    dim, box = bounds.shape[1], torch.as_tensor(bounds)
    search = {"bounds": box, "num_restarts": RESTARTS, "raw_samples": CANDIDATES}
    points, comparisons = [], []

    def record(pair: np.ndarray) -> None:
        winner = judge(pair)
        comparisons.append([len(points) + winner, len(points) + 1 - winner])
        points.extend(pair)

    def update(previous: PairwiseGP | None, refit: bool) -> PairwiseGP:
        data = torch.as_tensor(np.array(points)), torch.as_tensor(comparisons)
        kernel = None if previous is None else previous.covar_module
        model = PairwiseGP(*data, covar_module=kernel, input_transform=Normalize(dim, bounds=box))
        if refit:
            try:
                fit_gpytorch_mll(PairwiseLaplaceMarginalLogLikelihood(model.likelihood, model))
            except ModelFittingError:
                warnings.warn("a fit failed; keeping the last hyperparameters", stacklevel=1)
        return model.eval()

    sobol = qmc.scale(qmc.Sobol(dim, seed=seed).random(2 * INITIAL), *bounds)
    for pair in sobol.reshape(INITIAL, 2, dim):
        record(pair)
    model, start = None, time.perf_counter()
    for round_ in range(rounds):
        model = update(model, round_ % REFIT_EVERY == 0)
        pair, _ = optimize_acqf(AnalyticExpectedUtilityOfBestOption(model), q=2, **search)
        record(pair.detach().numpy())
    seconds = time.perf_counter() - start
    best, _ = optimize_acqf(PosteriorMean(update(model, True)), q=1, **search)
    return seconds, best.detach().numpy()[0]


def run_optuna(
    seed: int, judge: Callable, bounds: np.ndarray, rounds: int
) -> tuple[float, np.ndarray]:
    """PreferentialGPSampler, whose fit and search have no settings. It recommends its champion."""
    import optuna
    from optuna_dashboard.preferential import create_study
    from optuna_dashboard.preferential.samplers.gp import PreferentialGPSampler

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    study = create_study(n_generate=2, sampler=PreferentialGPSampler(seed=seed))

    def ask() -> tuple[Any, np.ndarray]:
        trial = study.ask()
        x = [trial.suggest_float(f"x{j}", *limits) for j, limits in enumerate(bounds.T)]
        return trial, np.array(x)

    champion, start = ask(), time.perf_counter()
    for duel in range(INITIAL + rounds):
        if duel == INITIAL:
            start = time.perf_counter()
        pair = champion, ask()
        winner = judge(np.stack([x for _, x in pair]))
        champion = pair[winner]
        study.report_preference(champion[0], pair[1 - winner][0])
    return time.perf_counter() - start, champion[1]


def main() -> None:
    runners = {"botorch": run_botorch, "optuna-dashboard": run_optuna}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("peer", choices=runners)
    parser.add_argument("problem")
    parser.add_argument("--seeds", type=int, nargs="+", default=[0])
    parser.add_argument("--rounds", type=int, default=150)
    args = parser.parse_args()
    torch.set_num_threads(1)
    utility, bounds, optimum = load(args.problem)
    for seed in args.seeds:
        torch.manual_seed(seed)
        rng = np.random.default_rng(seed)

        def judge(pair: np.ndarray, rng: np.random.Generator = rng) -> int:
            return int(np.argmax(utility(pair) + rng.normal(0, NOISE_VARIANCE**0.5, 2)))

        seconds, best = runners[args.peer](seed, judge, bounds, args.rounds)
        row = {
            "method": args.peer,
            "problem": args.problem,
            "seed": seed,
            "rounds": args.rounds,
            "run_seconds": seconds,
            "regret": float(optimum - utility(best[None])[0]),
            "peak_megabytes": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024,
        }
        print(json.dumps(row), flush=True)


if __name__ == "__main__":
    main()
