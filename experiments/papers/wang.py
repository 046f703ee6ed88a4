"""The comparisons of Wang et al. As in the paper, regret is that of the best design evaluated."""

import numpy as np

from experiments.papers import plots
from experiments.papers.lab import Lab
from experiments.papers.page import Page
from jaxpbo.results._statistics import Cells, final, labels

FLOOR = 1e-5  # the paper's
MONNE = "bope-monne"


def comparison(lab: Lab, page: Page) -> None:
    """Figure 3 of Wang et al., from `configs/wang.toml`: 20 seeds of 50 rounds, or of 30 on DTLZ2.
    Regret is that of the best design evaluated, floored at 1e-5.
    """
    regret = _regret(lab, "wang")
    contests = [(MONNE, other) for other in labels(regret, 1) if other != MONNE]
    _report(page, regret, [*contests, ("bope-bmnn", "bope-gp")])
    recommended = _floored(lab.run("wang").cells("recommended_regret"))
    page.table("Not in the paper: regret of the recommended design", final(recommended))


def ablation(lab: Lab, page: Page) -> None:
    """Figure 4 of Wang et al., from `configs/wang-ablation.toml` and the same seeds of
    `configs/wang.toml`: 20 seeds.
    """
    regret = _with_baselines(lab, "wang-ablation", [MONNE, "bope-gp"])
    contests = [(MONNE, "one network"), (MONNE, "not monotone"), ("not monotone", "bope-gp")]
    _report(page, regret, contests)


def noise(lab: Lab, page: Page) -> None:
    """Figure 22 of Wang et al., from `configs/wang-noise.toml` and the same seeds of
    `configs/wang.toml`: 20 seeds. σ is the sd of the judge's noise on the difference.
    """
    regret = _by_noise(_with_baselines(lab, "wang-noise", [MONNE, "bope-gp"]))
    _report(page, regret, [(f"{MONNE}, σ {sd}", f"bope-gp, σ {sd}") for sd in (0, 0.1, 0.5)])


def eubo(lab: Lab, page: Page) -> None:
    """Figure 20 of Wang et al., from `configs/wang-eubo.toml`: 20 seeds.
    The method is `bope-monne`, and σ is the sd of the judge's noise on the difference.
    """
    usual = _with_baselines(lab, "wang-noise", [MONNE])  # which asks by IEUBO
    by_eubo = _regret(lab, "wang-eubo")
    by_ieubo = {(problem, "IEUBO"): usual[problem, MONNE] for problem, _ in by_eubo}
    regret = _by_noise(by_ieubo | by_eubo)
    _report(page, regret, [(f"IEUBO, σ {sd}", f"EUBO, σ {sd}") for sd in (0, 0.1)])


def appendix(lab: Lab, page: Page) -> None:
    """The variants of Figures 12, 16, 18 and 19 of Wang et al., from `configs/wang-appendix.toml`:
    20 seeds of 20 rounds, on one of the paper's problems.
    """
    regret = _regret(lab, "wang-appendix")
    page.table("Regret after the first round", {pair: v[:, 0] for pair, v in regret.items()})
    page.table("Regret at the end", final(regret))


def _regret(lab: Lab, name: str) -> Cells:
    return _floored(lab.run(name).cells("regret"))


def _floored(regret: Cells) -> Cells:
    return {pair: np.maximum(values, FLOOR) for pair, values in regret.items()}


def _with_baselines(lab: Lab, name: str, methods: list[str]) -> Cells:
    """A config's regrets, and those of some methods on the same seeds of `configs/wang.toml`."""
    main = _regret(lab, "wang")
    baselines = {pair: values for pair, values in main.items() if pair[1] in methods}
    return baselines | _regret(lab, name)


def _by_noise(regret: Cells) -> Cells:
    """Move the noise level from the problem's label to the method's."""
    moved = {}
    for (label, method), values in regret.items():
        problem, _, level = label.partition(", ")
        moved[problem, f"{method}, {level or 'σ 0.1'}"] = values
    return dict(sorted(moved.items(), key=lambda item: item[0][1]))


def _report(page: Page, regret: Cells, contests: list[tuple[str, str]]) -> None:
    page.figure("Regret against rounds", plots.regrets(regret, 3))
    page.table("Regret at the end", final(regret))
    page.ranks("Regret at the end", final(regret))
    page.contests("Regret at the end", final(regret), contests)
    # Many runs end at the floor and tie. This also counts how soon they got there.
    speed = {pair: np.log(values).mean(axis=1) for pair, values in regret.items()}
    page.contests("Log regret averaged over the rounds", speed, contests)
