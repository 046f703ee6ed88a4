"""The benchmark functions, and the loaders on small made-up files."""

import functools
import hashlib
import http.server
import json
import threading

import jax
import numpy as np
import pytest
from helpers import FIXTURES
from scipy import spatial, stats

import jaxpbo as pbo
from jaxpbo.problems import _data

VALUES = json.loads((FIXTURES / "problems.json").read_text())
PEAKS = {
    "quadratic": [0, 0],
    "branin": [np.pi, 2.275],
    "bukin": [-10, 1],
    "levy2": [1] * 2,
    "levy6": [1] * 6,
    "hartmann3": [0.114589, 0.555649, 0.852547],
    "hartmann4": [0.187395, 0.194152, 0.557918, 0.264780],
    "hartmann6": [0.20169, 0.150011, 0.476874, 0.275332, 0.311652, 0.6573],
    "rastrigin3": [0] * 3,
    "schwefel3": [420.968746] * 3,
    "ackley4": [0] * 4,
    "ackley6": [0] * 6,
    "shekel": [4.000747, 3.99951, 4.000747, 3.99951],
    "alpine7": [0] * 7,
}


@pytest.mark.parametrize("name", [name for name in VALUES if "outcomes" not in VALUES[name]])
def test_reference_values(name, dtype):
    problem, expected = pbo.problems.get(name), VALUES[name]
    np.testing.assert_array_equal(problem.bounds, expected["bounds"])
    values = jax.jit(problem.utility)(np.array(expected["x"]))
    np.testing.assert_allclose(
        values, expected["utility"], rtol=2e-5 if dtype is np.float32 else 1e-6
    )
    assert values.dtype == dtype


@pytest.mark.parametrize("name", PEAKS)
def test_optimum_is_reached_and_not_passed(name):
    problem = pbo.problems.get(name)
    utility = jax.jit(problem.utility)
    assert utility(np.array(PEAKS[name], float)) == pytest.approx(problem.optimum, abs=1e-6)
    x = np.random.default_rng(0).uniform(*problem.bounds, (10, 1000, len(PEAKS[name])))
    assert utility(x).max() < problem.optimum


def test_functions_with_no_reference_value():
    assert pbo.problems.get("quadratic").utility([0.5, -1]) == -0.625
    assert pbo.problems.get("alpine7").utility([-np.pi / 2] * 7) == pytest.approx(-7 * 0.45 * np.pi)
    assert pbo.problems.get("schwefel3").utility([0, 0, 0]) == pytest.approx(-3 * 418.9829)


@pytest.mark.parametrize(
    ("name", "centre", "bandwidth", "best"),
    [
        ("hartmann3-anchors", [0.6, 0.45, 0.55], 0.102, 3.146),
        ("hartmann4-anchors", [0.55, 0.5, 0.45, 0.55], 0.106, 2.671),
        ("ackley6-anchors", [0.2] * 6, 0.104, -9.865),
    ],
)
def test_anchor_problems(name, centre, bandwidth, best):
    problem = pbo.problems.get(name)
    assert pbo.noise.loo_bandwidth(problem.anchors, problem.bounds) == pytest.approx(
        bandwidth, abs=5e-4
    )
    assert problem.risk_optimum == pytest.approx(best, abs=5e-4)
    unit = (problem.anchors - problem.bounds[0]) / np.ptp(problem.bounds, axis=0)
    density = stats.multivariate_normal(centre, 0.15**2).pdf(unit)
    np.testing.assert_allclose(problem.judge.noise(problem.anchors), np.exp(-density), atol=1e-20)


def test_a_users_optimum_is_estimated():
    problem = pbo.problems.Problem(lambda x: 3 - abs(x[0] - 2) - x[1] ** 2, [[0, -1], [5, 1]])
    assert problem.optimum == pytest.approx(3, abs=1e-5)


def made_up_candy():
    rng = np.random.default_rng(0)
    table = np.column_stack(
        [rng.integers(0, 2, (20, 2)), rng.random((20, 2)).round(3), rng.uniform(20, 80, 20)]
    )
    table[1, 2:4] = table[0, 2:4]
    lines = [f"sweet {i},{c:.0f},{n:.0f},{s},{p},{w}" for i, (c, n, s, p, w) in enumerate(table)]
    header = "competitorname,chocolate,peanutyalmondy,sugarpercent,pricepercent,winpercent"
    return table, "\n".join([header, *lines, ""])


@pytest.mark.parametrize(
    "saved",
    [
        str.encode,
        lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
        lambda text: (
            ("Sweets\n\n" + text.upper()).replace(",", ";").replace(".", ",").encode("utf-16")
        ),
        lambda text: text.replace("sweet", "café").encode("cp1252"),
    ],
    ids=["clean", "bom-crlf", "spreadsheet", "code-page"],
)
def test_candy(tmp_path, saved):
    table, text = made_up_candy()
    (tmp_path / "candy-data.csv").write_bytes(saved(text))
    problem = pbo.problems.get("candy", tmp_path)
    scaled = (table - table.min(axis=0)) / np.ptp(table, axis=0)
    np.testing.assert_allclose(problem.anchors, scaled[table[:, :2].all(axis=1), 2:4])
    scaled[1, 4] = scaled[:2, 4].mean()
    x = np.random.default_rng(1).random((100_000, 2))
    expected = scaled[1:, 4][spatial.KDTree(scaled[1:, 2:4]).query(x, 3)[1]].mean(axis=1)
    np.testing.assert_allclose(problem.utility(x), expected)
    assert problem.optimum == pytest.approx(expected.max())
    np.testing.assert_array_equal(problem.judge.noise.anchors, problem.anchors)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("pricepercent", "price", "column pricepercent"),
        ("sweet 2,", "sweet 2,x", "line 4, chocolate"),
        ("sweet 3,", "", "line 5: expected 6"),
    ],
)
def test_bad_candy_files(tmp_path, old, new, message):
    (tmp_path / "candy-data.csv").write_text(made_up_candy()[1].replace(old, new))
    with pytest.raises(ValueError, match=message):
        pbo.problems.get("candy", tmp_path)


def test_candy_is_downloaded_once_and_checked(tmp_path, monkeypatch):
    text = made_up_candy()[1]
    (tmp_path / "file.csv").write_text(text)
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=tmp_path)
    with http.server.HTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setattr("pooch.os_cache", lambda name: tmp_path / name)
        monkeypatch.setattr(_data, "CANDY_URL", f"http://127.0.0.1:{server.server_port}/file.csv")
        with pytest.raises(OSError, match="checksum is wrong"):
            pbo.problems.get("candy")
        monkeypatch.setattr(_data, "CANDY_SHA256", hashlib.sha256(text.encode()).hexdigest())
        first = pbo.problems.get("candy")
        server.shutdown()
    assert pbo.problems.get("candy").optimum == first.optimum


def test_sushi(tmp_path):
    rng = np.random.default_rng(0)
    traits, ratings = rng.random((9, 4)), rng.integers(-1, 5, (40, 9))
    rows = ["\t".join(map(str, [i, f"item{i}", i % 3 and 1, 0, 0, *traits[i]])) for i in range(9)]
    (tmp_path / "sushi3.idata").write_text("\n".join(rows))
    with pytest.raises(FileNotFoundError, match="score"):
        pbo.problems.get("sushi", tmp_path)
    np.savetxt(tmp_path / "sushi3b.5000.10.score", ratings, "%d")

    def beats(a, b):
        return sum(np.sign(r[a] - r[b]) for r in ratings if min(r[a], r[b]) >= 0) > 0

    scores = np.array([sum(beats(a, b) for b in range(9)) for a in range(9)])
    scores, items = (
        (scores - scores.min()) / np.ptp(scores),
        (traits - traits.min(axis=0)) / np.ptp(traits, axis=0),
    )
    problem, x = pbo.problems.get("sushi", tmp_path), rng.random((50, 4))
    np.testing.assert_allclose(
        problem.utility(x), scores[spatial.KDTree(items).query(x, 3)[1]].mean(axis=1)
    )
    np.testing.assert_allclose(problem.anchors, items[::3])

    np.savetxt(tmp_path / "sushi3b.5000.10.score", ratings + 1, "%d")
    with pytest.raises(ValueError, match="a score must be 0 to 4"):
        pbo.problems.get("sushi", tmp_path)
    with pytest.raises(ValueError, match="needs data_dir"):
        pbo.problems.get("sushi")
