"""Raters who each answer one server on loopback every two seconds, until it is killed.

They send what the page does, and the owner watches the results. A wait runs from sending an answer
to having the next question. The first pass compiles.
"""

import argparse
import contextlib
import http.client
import json
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any
from urllib.parse import quote

import numpy as np

import jaxpbo as pbo
from jaxpbo.results._table import markdown

PERIOD, TOKEN = 2.0, "the owner of this benchmark"
SPACES: dict[str, Any] = {
    "items": pbo.space.Catalogue([{"name": f"i{i}", "x": i % 7, "y": i // 7} for i in range(49)]),
    "inputs": {name: pbo.space.Float(0, 6) for name in "wxyz"},
}


def rater(port: int, link: str, seed: int) -> list[tuple[int, float]]:
    """The answers that were acknowledged, and their waits."""
    rng, connection, told = (
        np.random.default_rng(seed),
        http.client.HTTPConnection("127.0.0.1", port),
        [],
    )
    ideal = rng.normal(4, 0.5)

    def post(action: str, **body: Any) -> Any:
        headers = {"Content-Type": "application/json", "X-Link": link}
        connection.request("POST", f"/rater/api/{action}", json.dumps(body), headers)
        response = connection.getresponse()
        if response.status != 200:
            raise RuntimeError(response.read())
        return json.load(response)

    time.sleep(rng.uniform(0, PERIOD))
    try:
        question, start = post("view")["question"], time.monotonic()
        while True:
            time.sleep(max(0, start + PERIOD - time.monotonic()))
            post("status")
            misses = [
                sum((float(v) - ideal) ** 2 for _, v in o["values"]) for o in question["options"]
            ]
            start, ranks = time.monotonic(), np.argsort(rng.normal(misses, 2)).tolist()
            post("answer", id=question["id"], ranks=ranks)
            told.append((question["id"], np.nan))
            question = post("view")["question"]
            told[-1] = told[-1][0], time.monotonic() - start
    except (OSError, http.client.HTTPException):
        return told


def owner(port: int) -> None:
    connection = http.client.HTTPConnection("127.0.0.1", port)
    connection.request("GET", f"/?token={quote(TOKEN)}")
    (admitted := connection.getresponse()).read()
    cookie = admitted.headers["set-cookie"].partition(";")[0]
    with contextlib.suppress(OSError, http.client.HTTPException):
        while True:
            for action in ("status", "view", "results"):
                headers = {"Content-Type": "application/json", "Cookie": cookie}
                connection.request("POST", f"/api/{action}", "{}", headers)
                data = (response := connection.getresponse()).read()
                if response.status != 200:
                    raise RuntimeError(data)
            time.sleep(PERIOD)


def run(space: Any, raters: int, seconds: float) -> list[str]:
    with tempfile.TemporaryDirectory() as folder, ThreadPoolExecutor(raters + 1) as pool:
        study = pbo.Study.create(Path(folder) / "panel.db", space)
        links = [study.invite(f"r{i}") for i in range(raters)]
        line = [sys.executable, "-m", "jaxpbo", "study", "serve", str(study.path), "--port", "0"]
        with subprocess.Popen(
            [*line, "--token", TOKEN], stdout=subprocess.PIPE, text=True
        ) as server:
            assert server.stdout is not None
            port = int(server.stdout.readline().rpartition(":")[2].partition("/")[0])
            jobs = [pool.submit(rater, port, link, i) for i, link in enumerate(links)]
            watching = pool.submit(owner, port)
            time.sleep(seconds)
            server.kill()
        watching.result()
        ids, waits = np.array([row for job in jobs for row in job.result()]).T
        lost = {*ids} - {answer.id for answer in pbo.Study.open(study.path).answers}
    return [
        str(len(ids)),
        *(f"{1e3 * w:.0f}" for w in np.nanquantile(waits, [0.5, 0.9, 1])),
        str(len(lost)),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("spaces", nargs="*", default=list(SPACES), help="items or inputs")
    parser.add_argument("--raters", type=int, default=30)
    parser.add_argument("--seconds", type=float, default=80)
    parser.add_argument("--passes", type=int, default=2)
    args = parser.parse_args()
    rows = [
        [name, str(n + 1), *run(SPACES[name], args.raters, args.seconds)]
        for name in args.spaces
        for n in range(args.passes)
    ]
    print(markdown(["Space", "Pass", "Answers", "Median ms", "90%", "Longest", "Lost"], rows))


if __name__ == "__main__":
    main()
