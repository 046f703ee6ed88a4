"""Answers as people keep them: every layout and container, and what is ambiguous or too large."""

import io
import zipfile

import numpy as np
import pandas as pd
import pytest
from exports import read, said, written
from layouts import CONTAINERS, LAYOUTS, NAMES, random_duels, records, rows_of, tally, workbook
from studies import content, create

from jaxpbo._io.tables import Saved
from jaxpbo.space import Catalogue, Float

DRINKS = Catalogue(["Ale", "Bock", "Cider", "Dry"])
ORDERS = "# DATA TYPE: toc\n" + "".join(
    f"# ALTERNATIVE NAME {i + 1}: {n}\n" for i, n in enumerate("ABCD")
)


def duels_of(sheet):
    return [
        (*(o["name"] for o in c.options), 2 if c.ranks == (0, 0) else c.ranks[0])
        for c in sheet.comparisons
        for _ in range(c.times)
    ]


@pytest.mark.parametrize("layout", LAYOUTS)
def test_random_answers_come_back_from_every_container(tmp_path, layout):
    for seed in range(4):
        duels = random_duels(np.random.default_rng(seed), ties=LAYOUTS[layout][2])
        rows = rows_of(layout, duels)
        sources = {name: written(tmp_path, save(rows), name) for name, save in CONTAINERS.items()}
        sources |= {"frame": pd.DataFrame(rows[1:], columns=rows[0]), "dicts": records(rows)}
        for name, source in sources.items():
            assert tally(duels_of(read(source, Catalogue(NAMES)))) == tally(duels), name
            if name != "capitals.csv":
                assert tally(duels_of(read(source))) == tally(duels), name


@pytest.mark.parametrize(
    ("text", "answers", "note"),
    [
        ("winner,loser,count\nA,B,20\nB,A,1\nC,A,0\n", ["20 A>B", "B>A"], None),
        ("winner,loser,n\nA,B,20\nB,A,1\n", ["20 A>B", "B>A"], "'n' is read as a count"),
        ("n,winner,loser\n1,A,B\n2,B,A\n", ["A>B", "B>A"], "Left out: 'n'"),
        ("winner,loser,result\nA,B,Draw\nA,B,won\n", ["A=B", "A>B"], None),
        (
            "winner_id,winner_name,loser_id,loser_name\n1,A,2,B\n",
            ["A>B"],
            "'winner_id', 'loser_id'",
        ),
        (
            "taster,question,rank,name\nann,1,1,A\nAnn,1,2,B\nbob,1,1,C\nbob,1,2,D\n",
            ["A>B by ann", "C>D by bob"],
            None,
        ),
        ("judge,rank,item\nann,1.5,A\nann,1.5,B\nann,3,C\n", ["A=B>C by ann"], None),
        ("a,b,winner\nA,B,A\nB,A,A\n", ["A>B", "A>B"], "read as the winner's name"),
        ("a,b,won,lost\nA,B,3,1\n", ["3 A>B", "B>A"], None),
        ("option1,option2,option3,choice\nA,B,C,C\nA,B,,B\n", ["C>(A B)", "B>A"], None),
        ("A,B,C\n0, 9, 0\n4, 0, 0\n0, 1, 0\n", ["9 A>B", "4 B>A", "C>B"], "Rows beat columns"),
        ("A\tB\nB\t2\tNA\nA\tNA\t3\n", ["2 B>A", "3 A>B"], "Rows beat columns"),
        ("trial,best,worst,option1,option2\n1,A,D,B,C\n", ["A>(B C D)", "B>D", "C>D"], "'trial'"),
        ("item1,item2,item3,best,worst\nA,B,C,3,1\n", ["C>(A B)", "B>A"], "places, from 1"),
        (
            "best,worst,option1,option2,option3\nA,E,B,C,D\n",
            ["A>(B C D E)", "B>E", "C>E", "D>E"],
            "a little too narrow",
        ),
        ("first,second,third\nA,B,C\nC,A,\n", ["A>B>C", "C>A"], "not compared there"),
        ("voter,ranking\nv,A > B = C\n", ["A>B=C by v"], None),
        ("id,A,B,C\n7,2,1,3\n8,1,,2\n", ["B>A>C", "A>C"], "1 is best"),
        (
            ORDERS + "4: 1,2,{3,4}\n2: 3, 1\n1: 2\n",
            ["4 A>B>C=D", "2 C>A"],
            "1 orders list one item",
        ),
        ("winner,loser\n101.0,102.0\n102,103\n", ["101>102", "102>103"], None),
        ("winner,loser\n1.1,1.10\nx,X\n", ["1.1>1.10", "x>X"], None),
        ("winner,loser\nAle,B\nB,ALE\n", ["Ale>B", "B>Ale"], "'Ale and ALE'"),
        (
            "kind1,level1,kind2,level2,selected\nA,1,B,4,2\n",
            ["B 4>A 1"],
            "1 for option 1|2 for option 2",
        ),
    ],
)
def test_what_each_file_says(tmp_path, text, answers, note):
    sheet = read(written(tmp_path, text))
    assert said(sheet) == answers
    notes = " ".join(sheet.table.notes)
    assert any(part in notes for part in note.split("|")) if note else not notes


@pytest.mark.parametrize(
    ("text", "flag", "flags", "answers"),
    [
        ("a,b,y\nA,B,1\nA,B,0\n", "choices", {"choices": [1, 0]}, ["A>B", "B>A"]),
        ("left,right,choice\nA,B,1\n", "choices", {"choices": [0, 1]}, ["B>A"]),
        ("item1,item2,choice\nA,B,2\nA,B,0\n", "choices", {"choices": [1, 2, 0]}, ["B>A", "A=B"]),
        ("kept,gone\nA,B\n", "columns", {"columns": {"winner": "Kept", "loser": "gone"}}, ["A>B"]),
        (
            "p,q,r\nA,B,B\n",
            "columns",
            {"columns": {"first": "p", "second": "q", "choice": "r"}},
            ["B>A"],
        ),
        (
            "first,second\nA,B\n",
            "columns",
            {"columns": {"winner": "first", "loser": "second"}},
            ["A>B"],
        ),
        (
            "winner,loser\nA,B\nB,B\nC,\n",
            "row 3: .* itself.*skip_invalid",
            {"skip_invalid": True},
            ["A>B"],
        ),
        (
            "winner,loser,count\nA,B,1\nA,B,0.5\n",
            "row 3: count must",
            {"skip_invalid": True},
            ["A>B"],
        ),
    ],
)
def test_what_is_unclear_names_the_flag_that_settles_it(tmp_path, text, flag, flags, answers):
    path = written(tmp_path, text)
    with pytest.raises(ValueError, match=flag):
        read(path)
    assert said(read(path, **flags)) == answers


def test_the_other_way_round_and_the_other_sheet(tmp_path):
    for text in (
        ",A,B\nA,0,1\nB,0,0\n",
        "a,b,score_a,score_b\nA,B,72,68\n",
        "race,place,name\n1,1,A\n1,2,B\n",
    ):
        path = written(tmp_path, text)
        assert (said(read(path)), said(read(path, reverse=True))) == (["A>B"], ["B>A"])
    with pytest.raises(ValueError, match="none of them"):
        read(written(tmp_path, "winner,loser\nA,B\n"), reverse=True)
    path = written(
        tmp_path, workbook(*([["winner", "loser"], pair] for pair in (["A", "B"], ["C", "D"])))
    )
    assert said(read(path)) == ["A>B"] and "not 'Day 2'" in read(path).table.notes[0]
    assert said(read(path, saved=Saved(sheet="day 2"))) == ["C>D"]
    crossed = pd.crosstab(pd.Series([7, 7, 8]), pd.Series([8, 8, 7]))
    assert said(read(crossed)) == ["2 7>8", "8>7"]


def test_an_import_reports_and_warns(tmp_path):
    study, lines = create(tmp_path, DRINKS), []
    path = written(tmp_path, "winner,loser,tie,count,room\nAle,Bock,,3,x\nAle,Dry,yes,1,y\n")
    assert study.import_csv(path, report=lines.append) == 4 == len(study.answers)
    assert "4 answers, 1 ties, 3 items" in lines[0] and "count: 'count'" in lines[0]
    with pytest.warns(UserWarning, match="Left out: 'room'.*imported before"):
        study.import_csv(path)
    with pytest.raises(ValueError, match="would make 1,000,000,008"):
        study.import_csv(written(tmp_path, "winner,loser,count\nAle,Dry,1000000000\n"))


def test_ids_are_found_however_they_are_written(tmp_path):
    study = create(tmp_path, Catalogue([{"id": 101}, {"id": 102}]))
    study.import_csv(written(tmp_path, "winner,loser\n101.0,102.0\n"))
    study.compare([101, np.int64(102)], winner=0)
    assert content(study) == [([{"id": "101"}, {"id": "102"}], (0, 1))] * 2
    named = Catalogue([{"name": "Ale", "id": "7"}, {"name": "Dry", "id": "8"}], shown=["id"])
    assert said(read(written(tmp_path, "winner,loser\n8,7\n"), named)) == ["Dry>Ale"]


def test_an_items_own_feature_is_no_count(tmp_path):
    boxes = Catalogue([{"name": "A", "count": 6}, {"name": "B", "count": 12}])
    path = written(tmp_path, "question,rank,name,count\n1,1,A,6\n1,2,B,12\n")
    assert said(read(path, boxes)) == ["A>B"]


def test_parameters_on_two_sides_and_a_workbook_that_keeps_text(tmp_path):
    study = create(tmp_path, {"x": Float(0, 9), "y": Float(0, 9)})
    study.import_csv(written(tmp_path, "x_left;y_left;x_right;y_right;choice\n1,5;2;3;4;R\n"))
    assert content(study) == [([{"x": 1.5, "y": 2}, {"x": 3, "y": 4}], (1, 0))]
    study, copy = (create(tmp_path, Catalogue(NAMES), name) for name in "ab")
    study.compare(NAMES, ranks=range(6), rater="@me")
    study.export_csv(tmp_path / "a.xlsx")
    assert b"<f>" not in zipfile.ZipFile(tmp_path / "a.xlsx").read("xl/worksheets/sheet1.xml")
    copy.import_csv(tmp_path / "a.xlsx")
    assert copy.answers == study.answers and copy.answers[0].rater == "@me"


def test_binary_files_and_folders_are_said_to_be_so(tmp_path):
    from scipy.io import savemat

    np.save(tmp_path / "a.npy", np.eye(3))
    savemat(tmp_path / "a.mat", {"wins": np.eye(3)})
    for path in (
        tmp_path / "a.npy",
        tmp_path / "a.mat",
        written(tmp_path, np.random.default_rng(0).bytes(9999)),
    ):
        with pytest.raises(ValueError, match="binary file, and not a table"):
            read(path)
    with pytest.raises(OSError, match="is a folder"):
        read(tmp_path)


def with_sheet(xml, more=0):
    """A workbook whose sheet is this XML, and then some megabytes of spaces."""
    data, old = io.BytesIO(), zipfile.ZipFile(io.BytesIO(workbook()))
    with zipfile.ZipFile(data, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as new:
        for name in old.namelist():
            with new.open(name, "w") as part:
                part.write(xml.encode() if "worksheets/" in name else old.read(name))
                for _ in range(more * ("worksheets/" in name)):
                    part.write(b" " * 10**6)
    return data.getvalue()


SHEET = (
    '<worksheet xmlns="http://schemas.openxmlformats.org/spreadsheetml/2006/main">'
    "<sheetData>{}</sheetData></worksheet>"
)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: with_sheet(SHEET, 120), "unpacks to over the limit"),
        (
            lambda: with_sheet(SHEET.format('<row r="999999999999"><c><v>1</v></c></row>')),
            "spans more than",
        ),
        (
            lambda: with_sheet('<!DOCTYPE w [<!ENTITY a "aaaa">]>' + SHEET.format("&a;")),
            "damaged workbook",
        ),
        (lambda: "," * 10**6 + "a", "limit of 5,000 columns"),
        (lambda: "a," * 4000 + "\n" + "b\n" * 26_000, "limit of 100,000,000 cells"),
        (lambda: '[{"a":' + "[" * 10**5, "nested too deeply"),
        (lambda: "".join(f'{{"k{i}": 1}}\n' for i in range(6000)), "over the limit"),
    ],
    ids=range(7),
)
def test_what_is_too_large_is_refused(tmp_path, make, cause):
    with pytest.raises(ValueError, match=cause):
        read(written(tmp_path, make()))


def mutated(data, rng):
    data = bytearray(data)
    pieces = [
        b",",
        b'"',
        b"\n",
        b"{",
        b"}",
        b"-1",
        b"1e999",
        b"nan",
        b"\xff",
        b"\0",
        b"9" * 5000,
        b"[",
        b">",
        b"",
        b"\xc2\xb2",
    ]
    for _ in range(rng.integers(1, 4)):
        at = rng.integers(len(data))
        data[at : at + rng.integers(12)] = pieces[rng.integers(len(pieces))]
    return bytes(data)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("layout", [*LAYOUTS, "PrefLib"])
def test_a_damaged_file_is_read_or_refused(tmp_path, layout):
    rng, outcomes = np.random.default_rng(0), set()
    if layout == "PrefLib":
        files = {
            "a.toc": (ORDERS + "4: 1,2,{3,4}\n2: 3,1\n").encode(),
            "old.soc": b"2\n1,A\n2,B\n3,3,1\n3,1,2\n",
        }
    else:
        rows = rows_of(layout, random_duels(rng, 2, LAYOUTS[layout][2]))
        files = {name: CONTAINERS[name](rows) for name in ("a.csv", "a.jsonl", "a.xlsx")}
    for name, data in files.items():
        for _ in range(15 if name == "a.xlsx" else 150):
            path = written(tmp_path, mutated(data, rng), name)
            for reader in (
                read,
                lambda p: read(p, Catalogue(NAMES), skip_invalid=True),
                Catalogue.from_csv,
            ):
                try:
                    outcomes.add(bool(reader(path)))
                except ValueError as error:
                    outcomes.add(False)
                    assert str(path) in str(error) and len(str(error)) < 3000
    assert outcomes == {True, False}
