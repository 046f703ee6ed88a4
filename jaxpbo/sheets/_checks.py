"""What holds for the answers of every layout: distinct options, and ranks in one spelling."""

import numpy as np

from jaxpbo.sheets._told import Told


def repeated(told: Told, items: np.ndarray) -> np.ndarray:
    """For each place, whether an earlier place of its answer has the same item."""
    found = np.zeros(len(items), bool)
    if _are_pairs(told):
        found[1::2] = items[::2] == items[1::2]
    else:
        keys = told.answer.astype(np.int64) << 32 | (items.astype(np.int64) + 1)
        order = np.argsort(keys, kind="stable")
        found[order[1:]] = np.diff(keys[order]) == 0
    return found & (items >= 0)


def dense(told: Told) -> np.ndarray:
    """Ranks from 0 with no gaps. One unranked option is simply the last."""
    ranks = told.ranks
    if _are_pairs(told) and ranks.min(initial=0) >= -1:
        a, b = (ranks[i::2].astype(np.uint32) for i in (0, 1))  # so that -1 is the highest
        skipped = (ranks[::2] < 0) & (ranks[1::2] < 0)
        return (np.stack([a > b, b > a], axis=1).astype(np.int32) - skipped[:, None]).ravel()
    answer, last = told.answer, np.iinfo(np.int32).max
    alone = np.bincount(answer, ranks == -1)[answer] == 1
    ranks = np.where(alone & (ranks == -1), last - 1, ranks)
    keys = answer.astype(np.int64) << 32 | np.where(ranks < 0, last, ranks)
    order = np.argsort(keys, kind="stable")
    levels = np.cumsum(np.diff(keys[order], prepend=-1) > 0)
    found = np.empty(len(ranks), np.int32)
    found[order] = levels - levels[told.starts[:-1]][answer]
    return np.where(ranks < 0, ranks, found)


def _are_pairs(told: Told) -> bool:
    return len(told.shown) == 2 * len(told.weights) and bool((told.sizes == 2).all())
