"""Texts as options: kept as written, and never taken for names or categories."""

import contextlib
import csv
import io
import json
import shutil
import sqlite3

import openpyxl
import pandas as pd
import pytest
from helpers import FIXTURES
from studies import content, create

import jaxpbo as pbo
from jaxpbo.space import Catalogue

TEXTS = [
    '    Dear Ann,\n\nThank you;  it came "today", at last.\n\t- one\n\t- two\n',
    "=SUM(A1) <script>\x1b[2J is no formula, and no markup",
    "| a | b | c |\n" * 30 + "x = 1;\ty = 2;\n" * 30,
    "A long one, in paragraphs.\n\n" * 430,
]
ROWS = [["id", "reply", "cost"], *([i, text, i % 3] for i, text in enumerate(TEXTS, 1))]
ITEMS = tuple({"id": str(i), "cost": cost, "reply": text} for i, text, cost in ROWS[1:])


def delimited(path, rows, **how):
    text = io.StringIO()
    csv.writer(text, lineterminator="\n", **how).writerows(rows)
    path.write_text(text.getvalue(), "utf-8", newline="\r\n")
    return path


def workbook(path, rows, merged=()):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append([c.replace("\x1b", "_x001B_") if isinstance(c, str) else c for c in row])
    for cell in (cell for row in book.active for cell in row if cell.data_type == "f"):
        cell.data_type = "s"
    for cells in merged:
        book.active.merge_cells(cells)
    book.save(path)
    return path


def read(path, **how):
    lines = []
    return Catalogue.from_csv(path, report=lines.append, **how), lines[0]


def version_of(study):
    with contextlib.closing(sqlite3.connect(study.path)) as connection:
        return connection.execute("PRAGMA user_version").fetchone()[0]


@pytest.mark.filterwarnings("error")
def test_every_container_keeps_them_as_written(tmp_path):
    records = [dict(zip(ROWS[0], row, strict=True)) for row in ROWS[1:]]
    (tmp_path / "a.json").write_text(json.dumps(records, indent=1))
    (tmp_path / "a.jsonl").write_text("\n".join(map(json.dumps, records)))
    files = [delimited(tmp_path / f"{ord(d)}.csv", ROWS, delimiter=d) for d in ",;\t|"]
    files += [workbook(tmp_path / "a.xlsx", ROWS), tmp_path / "a.json", tmp_path / "a.jsonl"]
    found = [*map(Catalogue.from_csv, files), Catalogue(records), Catalogue(pd.DataFrame(records))]
    for catalogue in found:
        assert catalogue.items == ITEMS and catalogue.name == "id"
        assert (catalogue.features, catalogue.shown) == (("cost",), ("reply",))
    assert len(TEXTS[3]) > 12_000 and "text, only shown: reply" in read(files[0])[1]


def test_a_long_table_keeps_them_too(tmp_path):
    rows = [["id", "reply"], *([i, f"  {i}, and\n\n{TEXTS[3]}"] for i in range(200))]
    assert delimited(tmp_path / "a.csv", rows).stat().st_size > 2**21
    assert [item["reply"] for item in read(tmp_path / "a.csv")[0].items] == [r[1] for r in rows[1:]]


def test_they_last_through_the_file_an_export_and_a_widening(tmp_path):
    study = create(tmp_path, Catalogue(ITEMS[:3]))
    study.compare([1, 2], winner=1)
    study.compare([3, 1], tie=True)
    study.widen(Catalogue(ITEMS[::-1]))
    study = pbo.Study.open(study.path)
    assert study.space.items == ITEMS[::-1] and study.answers[0].options == [*ITEMS[:2]]
    for name in ("a.csv", "a.xlsx"):
        study.export_csv(tmp_path / name)
        again = create(tmp_path, Catalogue(ITEMS), f"{name}.db")
        assert again.import_csv(tmp_path / name) == 2 and content(again) == content(study)


@pytest.mark.parametrize(
    ("text", "version"),
    [("a" * 10_000, 2), ("a" * 10_001, 3), ("a\nb", 3), ("a\tb", 3)],
    ids=range(4),
)
def test_format_3_is_for_what_an_older_release_would_change(tmp_path, text, version):
    items = [{"id": 1, "note": text}, {"id": 2, "note": "b"}]
    assert version_of(create(tmp_path, Catalogue(items, shown=["note"]))) == version


@pytest.mark.parametrize(
    ("title", "cells", "is_text"),
    [
        ("kind", ["a" * 300, "b", "c"], False),
        ("kind", ["a" * 301, "b", "c"], True),
        ("kind", ["a" * 120, "b" * 120], False),
        ("kind", ["a" * 121, "b" * 120], True),
        ("kind", ["字" * 41, "文" * 41], True),
        ("kind", ["a\n" + "b" * 58, "c"], False),
        ("kind", ["a\n" + "b" * 59, "c"], True),
        ("kind", ["a\nb\nc", "d"], True),
        ("kind", ["a" * 400] * 3, True),
        ("kind", ["Fine.", "No"], False),
        ("Model reply", ["Fine.", "No"], True),
        ("response", ["yes", "no"], False),
        ("response", ["Not at all"] * 3, False),
        ("kind", [f"https://a.test/{letter * 400}" for letter in "ab"], False),
    ],
)
def test_what_counts_as_a_text(tmp_path, title, cells, is_text):
    rows = [["name", title], *([f"item {i}", cell] for i, cell in enumerate(cells))]
    catalogue, _ = read(delimited(tmp_path / "a.csv", rows))
    assert catalogue.texts == (title,) * is_text and not (is_text and catalogue.features)


def test_flags_overrule_the_roles(tmp_path):
    rows = [["reply", "id", "cost"], ["Yes, of course.", 1, 5], ["No, sorry.", 2, 6]]
    path = delimited(tmp_path / "a.csv", rows)
    assert read(path)[0].name == "id" and read(path, name="reply")[0].name == "reply"
    assert read(path, features=["reply"])[0].features == ("reply",)
    assert (
        read(path, features=["cost"])[0].shown == Catalogue(ITEMS, features=[]).shown == ("reply",)
    )
    assert read(path, ignore=["reply"])[0].shown == ()
    frame = Catalogue(pd.read_csv(path), shown=["cost"])
    assert read(path, shown=["cost"])[0] == frame and frame.shown == ("reply", "cost")
    with pytest.raises(ValueError, match="'cost' cannot be in `shown`, and in `features`"):
        read(path, shown=["cost"], features=["cost"])
    with pytest.raises(ValueError, match=r"reply of '1' cannot be a category.*`shown`"):
        Catalogue(ITEMS, features=["reply"])
    assert (
        "lose their line breaks" in read(delimited(path, [*ROWS[:2], [2, "b", 1]]), name="reply")[1]
    )


@pytest.mark.filterwarnings("error")
def test_texts_with_no_names_get_names_that_last(tmp_path):
    catalogue = Catalogue(TEXTS)
    assert [item["text"] for item in catalogue.items] == TEXTS
    assert catalogue.items[0]["name"].startswith("Dear Ann, Thank you; it came")
    assert Catalogue(TEXTS[::-1]).items == catalogue.items[::-1]
    table = delimited(tmp_path / "a.csv", [["text"], *zip(TEXTS)])
    assert Catalogue.from_csv(table) == catalogue == create(tmp_path, catalogue).space
    assert Catalogue.from_csv(delimited(table, zip(TEXTS)), header=False) == catalogue
    assert Catalogue([{"reply": i["reply"], "id": i["id"]} for i in ITEMS]).name == "id"
    assert Catalogue(["a" * 1000, "b"]).shown == () and Catalogue(["a" * 1001, "b"]).shown
    slogans = read(delimited(table, [["slogan"], ["Just so"], ["Why not"]]), shown=["slogan"])[0]
    assert [item["slogan"] for item in slogans.items] == ["Just so", "Why not"]


def test_a_shared_text_a_gap_and_an_error_are_told(tmp_path):
    rows = [["id", "task", "reply"], [1, TEXTS[0], TEXTS[3]], [2, None, None]]
    catalogue, report = read(workbook(tmp_path / "a.xlsx", rows, ["B2:B3"]))
    assert [item["task"] for item in catalogue.items] == [TEXTS[0]] * 2
    assert "not learned from: 'task'" in report and "'reply' is empty for 1" in report
    with pytest.raises(ValueError, match="row 3: reply is the spreadsheet error #NAME"):
        read(delimited(tmp_path / "a.csv", [*rows[:2], [2, "b", "#NAME?"]]))


def test_the_limit_is_stated(tmp_path):
    def sources(length):
        rows = [["id", "reply"], [1, "b"], [2, "a" * length]]
        for _, text in rows[1:]:
            (tmp_path / f"{text[0]}.txt").write_text(text)
        yield lambda: read(delimited(tmp_path / ".a.csv", rows))[0]
        yield lambda: Catalogue([dict(zip(rows[0], row, strict=True)) for row in rows[1:]])
        yield lambda: Catalogue.from_folder(tmp_path)

    for source in sources(100_000):
        assert any("a" * 100_000 in item.values() for item in source().items)
    for source in sources(100_001):
        with pytest.raises(ValueError, match=r"limit (is|of) 100,000"):
            source()


def test_a_folder_of_texts(tmp_path):
    (tmp_path / "one.txt").write_text(TEXTS[0], "utf-16", newline="\r\n")
    for name in ("two.MD", "README.md", "logo.svg"):
        (tmp_path / name).write_text(TEXTS[2])
    with pytest.warns(UserWarning, match="no text to judge: 'README.md', 'logo.svg'"):
        catalogue = Catalogue.from_folder(tmp_path)
    assert catalogue.items == ({"name": "one", "text": TEXTS[0]}, {"name": "two", "text": TEXTS[2]})
    for data, cause in ((b" \n", r"two.MD is empty"), (b"caf\xe9", r"two.MD, line 1 is not UTF-8")):
        (tmp_path / "two.MD").write_bytes(data)
        with pytest.raises(ValueError, match=cause):
            Catalogue.from_folder(tmp_path)
    (tmp_path / "two.MD").unlink()
    with pytest.raises(ValueError, match=r"fewer than two \.txt or \.md"):
        Catalogue.from_folder(tmp_path)


def test_a_released_study_that_is_named_by_its_texts(tmp_path):
    """Commit 1bbfc4b made it of this table, with `reply` as the name and `task` as a category."""
    folder = shutil.copytree(FIXTURES / "study-format-2", tmp_path / "stored")
    study = pbo.Study.open(folder / "replies.db")
    assert (study.space.name, study.space.features) == ("reply", ("task",))
    winner = study.answers[0].options[0]["reply"]
    assert winner == "Two steps: 1. Boil water. 2. Pour it."
    with (folder / "replies.csv").open("a") as file:
        file.write(f'4,"{TEXTS[3]}",Say more\n')
    with pytest.warns(UserWarning, match="names its items by 'reply'"):
        study.widen(read(folder / "replies.csv")[0])
    first = pbo.Study.open(study.path).answers[0].options[0]
    assert (first["reply"], first["id"]) == (winner, "1") and "\n\n" in first["reply as written"]
    assert study.space.items[3]["reply as written"] == TEXTS[3]


def test_answers_may_quote_a_text_in_the_place_of_its_id(tmp_path):
    (tmp_path / "a.csv").write_text(
        "id,reply\n1,It came today.\n2,Thanks a lot!\n3,Same.\n4,Same.\n"
    )
    study = pbo.Study.create(tmp_path / "a.db", pbo.space.Catalogue.from_csv(tmp_path / "a.csv"))
    study.import_csv([{"winner": "Thanks a lot!", "loser": "It came  today."}])
    study.compare([{"reply": "It came today."}, "2"], winner=0)
    names = [[option["id"] for option in answer.options] for answer in study.answers]
    assert names == [["2", "1"], ["1", "2"]]
    with pytest.raises(ValueError, match="unknown item 'Same"):
        study.compare(["Same.", "1"], winner=0)
