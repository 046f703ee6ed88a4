"""Results folders with made-up regrets."""

import numpy as np

from jaxpbo.experiment import config
from jaxpbo.experiment.manifest import Manifest, key_of
from jaxpbo.experiment.store import Store

FACTS = {"optimum": 1.0, "risk_optimum": None, "anchors": None, "probe_noise": None}


def folder_of(path, regrets):
    """From (seeds, rounds) or (seeds,) by problem and method. NaN first marks an unsaved seed."""
    entries = [
        [{"name": "any", "label": label} for label in dict.fromkeys(pair[i] for pair in regrets)]
        for i in (0, 1)
    ]
    seeds = max(map(len, regrets.values()))
    settings = config.parse({"problems": entries[0], "methods": entries[1], "seeds": seeds})
    problems, methods = {p: FACTS for p, _ in regrets}, {key_of(pair): {} for pair in regrets}
    store, _ = Store.prepared(path, Manifest.of(settings, problems, methods))
    for pair, rows in regrets.items():
        for seed, row in enumerate(np.reshape(rows, (len(rows), -1))):
            if not np.isnan(row[0]):
                rest = {"dropped": 0, "compile_seconds": 0.1, "run_seconds": 0.1, "devices": 1}
                store.save(pair, seed, {"value": 1 - row, "converged": row == row, **rest})
    return path
