"""Real answers: log loss on those not seen, and a study replayed on the gaits. Never tune on them.

`data.py` lists the files. Run this once in the peers' environment with `--methods botorch
--replays 0`: that keeps BoTorch's figures, and the sets as arrays, in the out folder.
"""

import argparse
import json
import tempfile
from collections.abc import Callable
from pathlib import Path

import jax
import numpy as np

import jaxpbo as pbo
from experiments.benchmarks.people import data, ours, spaces
from experiments.benchmarks.people.summary import estimate
from jaxpbo.results._table import markdown

SIZES, SPLITS, REPLAYED = (10, 20, 40), 30, 40

Predictor = Callable[[np.ndarray, np.ndarray], np.ndarray]  # seen, unseen -> chance that 0 beats 1


def predictor(name: str, dim: int) -> Predictor:
    if name == "botorch":
        from experiments.benchmarks.people.botorch_peer import win_probabilities

        return win_probabilities
    prior, inference = pbo.methods.get(name, spaces.cube(dim)).model, pbo.inference.EP()

    def predict(seen: np.ndarray, unseen: np.ndarray) -> np.ndarray:
        duels = pbo.Duels.from_pairs(seen[:, 0], seen[:, 1], max(SIZES))
        model, _ = pbo.fit(prior, duels, inference)
        return np.asarray(_chances(pbo.condition(model, duels, inference), unseen))

    return predict


@jax.jit
def _chances(posterior: pbo.Posterior, pairs: np.ndarray) -> jax.Array:
    return jax.vmap(posterior.win_probability)(pairs)


def log_losses(predict: Predictor, duels: np.ndarray) -> np.ndarray:
    """(splits, sizes). Within a split every size is tested on the same answers."""
    losses = []
    for split in range(SPLITS):
        seen, unseen = np.split(np.random.default_rng(split).permutation(duels), [max(SIZES)])
        losses.append([-np.log(predict(seen[:size], unseen)).mean() for size in SIZES])
    return np.array(losses)


def replay(folder: Path, seed: int) -> tuple[int, float]:
    """The recommendation's rank by the person's wins, from 0, and the chance that it claims."""
    items, pairs = data.gaits(folder)
    beats = np.zeros((len(items), len(items)), bool)
    beats[tuple(pairs.T)] = True
    rows = [dict(zip("abc", row, strict=True)) for row in items.tolist()]
    space = pbo.space.Catalogue([{"name": str(i), **row} for i, row in enumerate(rows)])
    with tempfile.TemporaryDirectory() as scratch:
        study = pbo.Study.create(Path(scratch, "gaits.db"), space, seed=seed)
        for _ in range(REPLAYED):
            question = study.ask()
            first, second = (int(option["name"]) for option in question.options)
            study.tell(question.id, int(beats[second, first]))
        best = study.best()
    wins = beats.sum(axis=1)
    return int((wins > wins[int(best.params["name"])]).sum()), best.chance


def _rows(name: str, methods: list[str], folder: Path, out: Path) -> list[list[str]]:
    arrays, kept = out / f"real-{name}.npy", out / f"real-{name}-botorch.json"
    try:
        duels = np.load(arrays) if arrays.exists() else data.duels(name, folder)
        np.save(arrays, duels)
        if "botorch" in methods and not kept.exists():
            kept.write_text(json.dumps(log_losses(predictor("botorch", 0), duels).tolist()))
    except ModuleNotFoundError as error:
        raise SystemExit(f"{name} needs {error.name}.\n{__doc__}") from None
    losses = {
        m: json.loads(kept.read_text())
        if m == "botorch"
        else log_losses(predictor(m, duels.shape[-1]), duels)
        for m in methods
    }
    if "botorch" in methods:
        others = [m for m in methods if m != "botorch"]
        losses |= {f"{m} less botorch": losses[m] - np.array(losses["botorch"]) for m in others}
    return [[name, m, *map(estimate, np.transpose(found))] for m, found in losses.items()]


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--methods", nargs="*", default=["default", "sharpened-kg", "botorch"])
    parser.add_argument("--sets", nargs="+", choices=data.SETS, default=list(data.SETS))
    parser.add_argument("--replays", type=int, default=30)
    parser.add_argument("--out", type=Path, default=Path("results/people"))
    args = parser.parse_args(argv)
    ours.configure()
    if args.methods:
        args.out.mkdir(parents=True, exist_ok=True)
        rows = [r for name in args.sets for r in _rows(name, args.methods, args.folder, args.out)]
        print(f"Log loss after so many random answers, over {SPLITS} splits. A coin has 0.693.\n")
        print(markdown(["Set", "Method", *map(str, SIZES)], rows) + "\n", flush=True)
    if args.replays:
        ranks, chances = np.array([replay(args.folder, seed) for seed in range(args.replays)]).T
        print(f"{args.replays} studies of {REPLAYED} answers, replayed on the gaits:\n")
        header = ["Rank of the recommendation, from 0", "It is the favourite", "Claimed chance"]
        print(markdown(header, [[estimate(ranks), estimate(ranks == 0), estimate(chances)]]))


if __name__ == "__main__":
    main()
