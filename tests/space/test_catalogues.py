"""Catalogues as people keep them, and what the model makes of gaps and embeddings."""

import numpy as np
import pandas as pd
import pytest
from layouts import CONTAINERS, delimited
from studies import create

import jaxpbo as pbo
from jaxpbo.space import Catalogue


def read(folder, text, name="a.csv", **options):
    (folder / name).write_bytes(text.encode() if isinstance(text, str) else text)
    lines = []
    return Catalogue.from_csv(folder / name, report=lines.append, **options), lines[0]


@pytest.mark.parametrize(
    ("text", "first", "features", "note"),
    [
        (",sugar\nAle,5\nDry,6\n", {"name": "Ale", "sugar": 5}, "sugar", "name: name"),
        ('"","mpg"\n"Ale",21\n"Dry",22.8\n', {"name": "Ale", "mpg": 21}, "mpg", ""),
        (",beer,x\n0,Ale,5\n1,Dry,6\n", {"beer": "Ale", "x": 5}, "x", "Left out: 'column 1'"),
        (
            "name,2023,2024\nAle,5,1\nDry,6,2\n",
            {"name": "Ale", "2023": 5, "2024": 1},
            "2023 2024",
            "",
        ),
        (
            "id,x,flour\n101,5,rye\n102,6,oat\n",
            {"id": "101", "x": 5, "flour": "rye"},
            "x flour",
            "",
        ),
        ("id,beer,x\n101,Ale,5\n102,Dry,6\n", {"beer": "Ale", "x": 5, "id": "101"}, "x", "shown"),
        ("name,size\nAle,330 ml\nDry,1.5ml\n", {"name": "Ale", "size": 330}, "size", "size (ml)"),
        ("name,size\nAle,330 ml\nDry,1 l\n", {"name": "Ale", "size": "330 ml"}, "size", "mixes"),
        (
            "name,size\n,(ml)\nAle,330\nDry,1\n",
            {"name": "Ale", "size": 330},
            "size",
            "Row 2 holds units",
        ),
        ("name,x\nAle,5\nDry,6\nTotal,11\n", {"name": "Ale", "x": 5}, "x", "Row 4, 'Total'"),
        ("name,x,y\nAle,NA,\nDry,6,a\n", {"name": "Ale", "x": None, "y": None}, "x y", "missing"),
        ("name,notes\nAle,\nDry,seasonal\n", {"name": "Ale", "notes": None}, "", "Only shown"),
        (
            "name,at\nAle,https://a.test\nDry,https://b.test\n",
            {"name": "Ale", "at": "https://a.test"},
            "",
            "'at'",
        ),
        (
            'name,description\nAle,"Light, dry, pale.\nCold."\nDry,Sharp\n',
            {"name": "Ale", "description": "Light, dry, pale.\nCold."},
            "",
            "shown",
        ),
    ],
)
def test_each_column_gets_its_role(tmp_path, text, first, features, note):
    catalogue, report = read(tmp_path, text)
    assert catalogue.items[0] == first and len(catalogue.items) == 2
    assert catalogue.features == tuple(features.split()) and note in report
    assert create(tmp_path, catalogue).space == catalogue


def test_every_container_a_frame_a_list_and_a_folder(tmp_path):
    rows = [
        ["name", "abv", "kind"],
        ["Ale", 5.125, "pale"],
        ["Total", 6, "dark"],
        ["Dry", 2, "pale"],
    ]
    plain = read(tmp_path, delimited(rows))[0]
    for name in ("a.xlsx", "a.jsonl", "a.json"):
        assert read(tmp_path, CONTAINERS[name](rows), name)[0] == plain
    frame = pd.DataFrame(rows[1:], columns=rows[0])
    assert Catalogue(frame) == Catalogue(frame.set_index("name")) == plain
    names = ["Apple pie", "Nut, salted", "Bun"]
    assert read(tmp_path, "\n".join(names), "a.txt")[0] == Catalogue(names)
    assert read(tmp_path, "\n".join(["Name", *names]), "a.txt")[0].items[0] == {"Name": names[0]}
    assert read(tmp_path, "Up\nJaws\n", header=False)[0] == Catalogue(["Up", "Jaws"])

    for name in ("b.svg", "c.SVG"):
        (tmp_path / name).write_text("<svg></svg>")
    with pytest.warns(UserWarning, match="no picture or sound: 'a.csv'"):
        folder = Catalogue.from_folder(tmp_path)
    assert folder.images == {"b": tmp_path / "b.svg", "c": tmp_path / "c.SVG"}
    with pytest.raises(OSError, match="is a folder"):
        Catalogue.from_csv(tmp_path)
    with pytest.raises(ValueError, match=r"row 2: image is a web address.*nothing is downloaded"):
        read(tmp_path, "name,image\nAle,https://a.test/a.jpg\nDry,\n")


def test_a_missing_value_widens_only_its_item():
    def prior(middle):
        items = [{"name": n, "x": x} for n, x in zip("abc", (1, middle, 3), strict=True)]
        method = pbo.methods.get("default", Catalogue(items))
        kernel, x = method.model.kernel, method.domain.points
        np.testing.assert_allclose(kernel.diagonal(x), np.diag(kernel.matrix(x, x)))
        return kernel.matrix(x, x)

    added = np.array(prior(float("nan")) - prior(2))
    assert added[1, 1] > 0.1 and np.allclose(added - np.diag([0, added[1, 1], 0]), 0)


@pytest.mark.parametrize("width", [384, 1536])
def test_embeddings_are_one_block(tmp_path, width):
    block = np.random.default_rng(0).normal(size=(12, width)).round(5)
    rows = [["name", *(f"emb_{j}" for j in range(width)), "price"]]
    catalogue, report = read(
        tmp_path, delimited(rows + [[f"i{i}", *row, i] for i, row in enumerate(block)])
    )
    assert f"{width:,} columns as one block" in report and catalogue.items[0] == {
        "name": "i0",
        "price": 0,
    }
    items = pbo.methods.get("default", create(tmp_path, catalogue).space).domain
    at = items.coordinates(items.points)
    assert at.shape == (12, 3)
    centred = block - block.mean(axis=0)
    centred /= np.linalg.norm(centred, axis=1, keepdims=True)
    np.testing.assert_allclose(items.likeness(at, at, 0), centred @ centred.T, atol=1e-5)


@pytest.mark.slow
def test_an_embedding_rates_items_that_were_never_compared(tmp_path):
    rng = np.random.default_rng(0)
    hidden = rng.normal(size=(80, 5))
    block = hidden @ rng.normal(size=(5, 384)) + rng.normal(size=(80, 384))
    study = create(tmp_path, Catalogue([{"name": i, "embedding": e} for i, e in enumerate(block)]))
    for a, b in rng.permuted(np.tile(range(40), (150, 1)), axis=1)[:, :2]:
        study.compare([a, b], winner=int(hidden[b, 0] > hidden[a, 0]))
    unseen = [estimate.utility for estimate in study.predict(list(range(40, 80)))]
    assert np.corrcoef(unseen, hidden[40:, 0])[0, 1] > 0.9
