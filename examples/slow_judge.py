"""Keeps six questions in flight with a slow judge, such as a language model or a crowd.

Whenever an answer arrives, it is told, saved, and replaced by a question that allows for the five
that are still out. Put your own call in `judge`.
"""

import tempfile
import time
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from pathlib import Path

import jax
import numpy as np

import jaxpbo as pbo

ANSWERS, IN_FLIGHT = 42, 6
SPACE = {
    "temperature": pbo.space.Float(0, 2),
    "examples": pbo.space.Int(0, 8),
    "tone": pbo.space.Choice(["formal", "plain", "playful"]),  # a point has its index
}


def flaws(option: np.ndarray) -> float:
    temperature, examples, tone = option
    return float((temperature - 0.6) ** 2 + (examples - 6) ** 2 / 16 + 0.5 * (tone != 1))


def judge(options: np.ndarray) -> int:
    """Takes its time, and gives the index of the better option."""
    time.sleep(0.05 + 0.1 * float(options[0, 0]))
    return int(flaws(options[1]) < flaws(options[0]))


def run(path: Path) -> np.ndarray:
    method, key = pbo.methods.get("default", SPACE), jax.random.key(0)
    state = pbo.init(key, method, capacity=ANSWERS, initial=2)
    out: dict[Future[int], np.ndarray] = {}
    with ThreadPoolExecutor(IN_FLIGHT) as pool:
        while (told := int(state.duels.size)) < ANSWERS:
            for number in range(told + len(out), min(told + IN_FLIGHT, ANSWERS)):
                (question,), state = pbo.ask_many(jax.random.fold_in(key, number), method, state, 1)
                options = np.asarray(question)
                out[pool.submit(judge, options)] = options
            for answer in wait(out, return_when=FIRST_COMPLETED).done:
                state = pbo.tell(state, out.pop(answer), answer.result())
            pbo.save(path, state)
    return np.asarray(pbo.recommend(key, method, pbo.load(path, method)))


def main() -> tuple[float, float]:
    with tempfile.TemporaryDirectory() as folder:
        best = run(Path(folder, "run.npz"))
    before, after = flaws(np.array([1.0, 4, 0])), flaws(best)
    print(dict(zip(SPACE, best.astype(float).round(2).tolist(), strict=True)))
    print(f"flaws {after:.2f} after {ANSWERS} answers, against {before:.2f} for a first guess")
    return before, after


if __name__ == "__main__":
    main()
