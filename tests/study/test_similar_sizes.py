"""Catalogues of a similar size share their programs, and the padding changes no result."""

import dataclasses
import os
import subprocess
import sys

import jax
import numpy as np
import pytest

import jaxpbo as pbo
from jaxpbo._tracing import executables, programs, shapes
from jaxpbo.domain import Items
from jaxpbo.duels import _options
from jaxpbo.space import Catalogue


def catalogue(size, features=False):
    """With features, it has a number with a gap, a label, and a block wider than it is long."""
    rng = np.random.default_rng(size)
    items = [{"name": f"{size}-{i}"} for i in range(size)]
    for i, item in enumerate(items * features):
        item |= {"sugar": i**2 if i else None, "kind": "abc"[i % 3], "look": rng.normal(size=64)}
    return Catalogue(items)


def sheet(folder, size, votes, raters=0):
    """The last item, which padding repeats, is among the best."""
    rng, worth = np.random.default_rng(votes), np.linspace(-1, 1, size) ** 3
    lines = ["winner,loser" + ",rater" * bool(raters)]
    for vote in range(votes):
        pair = rng.choice(size, 2, replace=False)
        a, b = pair[np.argsort(-worth[pair] - rng.normal(0, 0.3, 2))]
        lines.append(f"{size}-{a},{size}-{b}" + (f",r{vote % raters}" if raters else ""))
    (path := folder / f"{size}.csv").write_text("\n".join(lines))
    return path


def study(folder, size, votes, raters=0, features=False):
    made = pbo.Study.create(folder / f"{size}.db", catalogue(size, features))
    made.import_csv(sheet(folder, size, votes, raters))
    return made


def results(made):
    found = made.ranking(), made.raters or made.best()
    return jax.tree.leaves(jax.tree.map(dataclasses.asdict, found))


def stop_padding(monkeypatch):
    monkeypatch.setattr(shapes, "padded", lambda _, arguments: arguments)
    monkeypatch.setattr(_options, "room", lambda size: size)


def test_there_is_little_room_and_none_across_a_threshold():
    sizes = np.arange(2, 50_001)
    rooms = np.array([*map(shapes.room, sizes.tolist())])
    assert (sizes <= rooms).all() and (rooms <= np.maximum(1.3 * sizes, sizes + 15)).all()
    assert all(shapes.room(room) == room for room in np.unique(rooms).tolist())
    for threshold in (128, 256, 1024, 2**14):
        assert ((sizes <= threshold) == (rooms <= threshold)).all()


@pytest.mark.parametrize("size", [5, 16, 17])
def test_padded_items_are_the_same_domain(size):
    def seen(items):
        u, unit = items.coordinates(x), np.linspace(0, 0.999, 40).reshape(20, 2, 1)
        drawn = jax.vmap(items.place)(unit), items.spread(64), items.bounds
        return *drawn, items.squares(u, u), items.gaps(x), items.holds(x + 1)

    items, x = Items.of(catalogue(size, True)), np.arange(size, dtype=float)[:, None]
    padded = items.padded(size)
    assert len(padded.points) == shapes.room(size) and padded.used.sum() == size
    assert items.padded(size - 1) is items and padded.padded(np.inf) is padded
    np.testing.assert_array_equal(padded.unpadded().table, items.table)
    for got, wanted in zip(jax.jit(seen)(padded), jax.jit(seen)(items), strict=True):
        np.testing.assert_allclose(got, wanted, atol=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("first", "second", "more"),
    [(230, 250, {}), (37, 41, {"raters": 4, "features": True})],
    ids=["plain", "raters and features"],
)
def test_a_similar_catalogue_compiles_nothing_and_gets_its_own_results(
    tmp_path, monkeypatch, first, second, more
):
    def counted(*arguments, **options):
        compiled.append(arguments)
        return prepared(*arguments, **options)

    compiled, prepared = [], executables.prepared
    monkeypatch.setattr(programs, "_programs", {})
    monkeypatch.setattr(executables, "prepared", counted)
    results(study(tmp_path, first, 6 * first, **more))
    count = len(compiled)
    padded = results(made := study(tmp_path, second, 6 * second, **more))
    assert len(compiled) == count > 0
    stop_padding(monkeypatch)
    assert padded == pytest.approx(results(pbo.Study.open(made.path)), abs=1e-5)


@pytest.mark.slow
def test_padding_changes_nothing_just_beyond_that_step(tmp_path, monkeypatch):
    """There a report draws most items apart, so a repeat would be a rival. The fit is kept."""
    padded = results(made := study(tmp_path, 257, 1500))
    stop_padding(monkeypatch)
    assert padded == pytest.approx(results(made), abs=1e-5)


@pytest.mark.slow
def test_a_new_process_ranks_a_similar_file_with_the_stored_programs(tmp_path):
    def compiles(size, votes):
        command = [sys.executable, "-m", "jaxpbo", "rank", sheet(tmp_path, size, votes)]
        own = {"XDG_CACHE_HOME": str(tmp_path), "JAX_LOG_COMPILES": "1"}
        done = subprocess.run(command, env=os.environ | own, capture_output=True, text=True)
        assert done.returncode == 0 and f"{size}-{size - 1}" in done.stdout, done.stderr
        return done.stderr.count("Finished XLA compilation")

    assert compiles(190, 1500) > 0
    assert compiles(200, 1800) == 0
    assert compiles(8, 150) > 0
    assert compiles(40, 400) == 0
