"""Real people's answers. None of these files ships with the project.

gait/sim3_p01.json, gait/used_params.json
    github.com/facebookresearch/response-time-gps, data/gait (CC BY-NC 4.0)
animation/datapoints_norm.txt, animation/responses.txt
    github.com/RaulAstudillo06/qEUBO (MIT)
train/Train.rda
    github.com/cran/mlogit, data (GPL)
"""

import json
from pathlib import Path

import numpy as np


def gaits(folder: Path) -> tuple[np.ndarray, np.ndarray]:
    """The gaits (50, 3), and for all their pairs (1225, 2) the winner's index, then the loser's."""
    answers, named = (
        json.loads((folder / "gait" / name).read_text())
        for name in ("sim3_p01.json", "used_params.json")
    )
    items = np.array([named[str(i)] for i in range(len(named))])
    return items, _winner_first(np.array(answers["X"]), np.array(answers["Y"]) == 1)


def _gait_duels(folder: Path) -> np.ndarray:
    items, pairs = gaits(folder)
    return items[pairs]


def _animation(folder: Path) -> np.ndarray:
    points = np.loadtxt(folder / "animation/datapoints_norm.txt")
    return points[np.loadtxt(folder / "animation/responses.txt").astype(int)]


def _tickets(folder: Path) -> np.ndarray:
    import rdata  # in the peers' environment

    table = rdata.read_rda(folder / "train/Train.rda")["Train"]
    traits = ("price", "time", "change", "comfort")
    sides = [table[[f"{trait}_{side}" for trait in traits]].to_numpy(float) for side in "AB"]
    return _winner_first(np.stack(sides, axis=1), (table["choice"] == "A").to_numpy())


SETS = {"gaits": _gait_duels, "animation": _animation, "tickets": _tickets}


def duels(name: str, folder: Path) -> np.ndarray:
    """(m, 2, d), each with its winner first, scaled to the unit cube."""
    found = SETS[name](folder)
    return (found - found.min(axis=(0, 1))) / np.ptp(found, axis=(0, 1))


def _winner_first(pairs: np.ndarray, first_won: np.ndarray) -> np.ndarray:
    pairs = pairs.copy()
    pairs[~first_won] = pairs[~first_won, ::-1]
    return pairs
