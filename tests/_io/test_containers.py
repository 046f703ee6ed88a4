"""Text, JSON, frames and workbooks as programs save them, and damaged ones."""

import csv
import datetime
import gzip
import json
from unittest import mock

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from containers import book, cells, of_frame, read
from hypothesis import given, settings
from hypothesis import strategies as st

from jaxpbo._io.tables import Saved, _stream
from jaxpbo.sheets import _answers
from jaxpbo.sheets._columns import Flags
from jaxpbo.space import Catalogue

VOTES = [["winner", "loser", "n"], ["A", "B", "3"], ["B", "C", "0.5"], ["A", "C", ""]]
FRAME = pd.DataFrame({"winner": [*"ABA"], "loser": [*"BCC"], "n": [3, 0.5, None]})
TALLIES = [["first", "second", "wins", "losses"], ["a", "b", 9, "=10-C2"], ["b", "c", 2, "=10-C3"]]


def test_quoted_lines_and_long_cells(tmp_path):
    table = read(tmp_path, 'winner,loser,note\na,b,"nice\nsweet, soft, round"\nb,c,x\n')
    assert table.rows[0].cells[2] == "nice sweet, soft, round" and not table.notes
    assert [*table.numbers] == [2, 3]
    table = read(tmp_path, 'winner,loser,note\na,b,"nice\n1,2,3"\nb,c,x\n')
    assert len(table) == 2 and "row 2 has lines that look like rows" in table.notes[0]
    with pytest.raises(ValueError, match="row 3: a quote is opened and runs on"):
        read(tmp_path, 'winner,loser,note\nb,c,x\na,b,"\nb,a,"\n')
    limit, long = csv.field_size_limit(), "a," * 150_000
    assert cells(read(tmp_path, f'a;b\n"{long}";c\nd;e\n'))[1] == [long, "c"]
    assert cells(read(tmp_path, f'a,b\n"{long}",c\nd,e\n'))[1] == [long, "c"]
    assert csv.field_size_limit() == limit


def test_gzip(tmp_path):
    lines = FRAME.to_json(orient="records", lines=True)
    for name, text in (("a.csv.gz", FRAME.to_csv(index=False, float_format="%g")), ("b", lines)):
        data = gzip.compress(text.encode())
        assert cells(read(tmp_path, data, name)) == VOTES
        with pytest.raises(ValueError, match="damaged gzip"):
            read(tmp_path, data[:-9], name)


@pytest.mark.parametrize("indent", [0, 2])
@pytest.mark.parametrize("orient", [None, "index", "split", "table", "records"])
def test_json_as_pandas_writes_it(tmp_path, orient, indent):
    table = read(tmp_path, FRAME.to_json(orient=orient, indent=indent), "a.json")
    assert cells(table) == VOTES and not table.notes
    named = FRAME.set_index(pd.Index([*"xyz"])).to_json(orient=orient, indent=indent)
    assert [row[-3:] for row in cells(read(tmp_path, named, "a.json"))] == VOTES


def test_other_shapes_of_json(tmp_path):
    def got(value):
        return cells(read(tmp_path, json.dumps(value), "a.json"))

    assert got(FRAME.to_dict("list")) == got({"v": 1, "votes": FRAME.to_dict("records")}) == VOTES
    assert got([["A", "B"], ["B", "C"]]) == [["1", "2"], ["A", "B"], ["B", "C"]]
    assert got({"winner": "A", "loser": "B"}) == [["winner", "loser"], ["A", "B"]]
    assert got({"ranking": ["A", "B"], "times": [1, 2]})[1] == ["A > B", "1 > 2"]
    crossed = pd.crosstab(FRAME.winner, FRAME.loser)
    assert got(json.loads(crossed.to_json())) == cells(of_frame(crossed))
    with pytest.raises(ValueError, match="line 3 is not valid JSON"):
        read(tmp_path, '{"a": 1}\n\n{"a": }\n')


def test_ids_are_a_ranking_and_other_long_lists_a_block(tmp_path):
    ids = [3, 1, 2, 8, 7, 6, 5, 4]
    for title in ("ranking", "Order", "ranked_ids"):
        table = read(tmp_path, json.dumps({title: ids}))
        assert cells(table) == [[title], ["3 > 1 > 2 > 8 > 7 > 6 > 5 > 4"]]
    for record in ({"codes": ids}, {"order_vector": [0.5] * 8}):
        assert len(of_frame([record]).header) == 8


def test_nested_objects_get_dotted_titles_and_maps_do_not():
    records = [
        {"a": {"model": "x", "size": {"words": i}}, "seen": {f"id{i}": 1}, "talk": [{"say": "hi"}]}
        for i in range(40)
    ]
    assert cells(of_frame(records))[:2] == [
        ["a.model", "a.size.words", "seen", "talk"],
        ["x", "0", "(nested)", "(nested)"],
    ]


def test_frames_of_any_kind():
    for frame in (FRAME, FRAME.convert_dtypes(), pa.table(FRAME), FRAME.set_index("winner")):
        assert cells(of_frame(frame)) == VOTES
    kinds = {
        "time": pd.to_datetime(["2024-01-02 03:04:05", None]),
        "id": pd.array([2**60 + 1, None], "Int64"),
        "mixed": [1, True],
        "kind": pd.Categorical(["a", None]),
    }
    assert cells(of_frame(pd.DataFrame(kinds)))[1:] == [
        ["2024-01-02 03:04:05", str(2**60 + 1), "1", "a"],
        ["", "", "True", ""],
    ]


def test_a_crosstab_has_the_winners_as_the_names_of_its_rows():
    matrix = [["", "B", "C"], ["A", "1", "1"], ["B", "0", "1"]]
    assert cells(of_frame(pd.crosstab(FRAME.winner, FRAME.loser))) == matrix
    table = of_frame(pd.crosstab(FRAME.loser, FRAME.winner, margins=True))
    assert cells(table) == matrix and len(table.notes) == 2
    ranks = pd.DataFrame({"judge": [1, 1, 2, 2], "item": [1, 2, 1, 2], "rank": [1, 2, 2, 1]})
    assert of_frame(ranks.pivot(index="judge", columns="item", values="rank")).header[0] == "judge"


@pytest.mark.parametrize("edit", [None, (rb"<v ?/>|<v></v>", b"<v>0</v>")], ids=["none", "zeros"])
def test_a_formula_with_no_value_is_an_error_where_it_is_used(tmp_path, edit):
    table = read(tmp_path, book(TALLIES, edit=edit), "a.xlsx")
    assert table.cells(3).texts == [""] and "'losses' have no stored value" in table.notes[0]
    table.require_computed([0, 1, 2])
    with pytest.raises(ValueError, match="row 2: losses is a formula with no stored value"):
        table.require_computed([2, 3])
    with pytest.raises(ValueError, match=r"row 3: .* formula with no stored value"):
        table.number(1, 3)
    with pytest.raises(ValueError, match="row 2: losses is a formula"):
        Catalogue.from_csv(tmp_path / "a.xlsx", features=["losses"])
    with pytest.raises(ValueError, match="row 2: losses is a formula"):
        _answers.read(tmp_path / "a.xlsx", None, Saved(), Flags())


def test_a_formula_counts_as_its_stored_value(tmp_path):
    for edit, cell in (
        ((rb"<v ?/>|<v></v>", b"<v>4</v>"), "4"),
        ((rb"><f>", b' t="str"><f>'), ""),
    ):
        table = read(tmp_path, book(TALLIES, edit=edit), "a.xlsx")
        assert table.cells(3).texts == [cell] and not table.notes


def test_merged_cells_are_filled_and_hidden_rows_reported(tmp_path):
    rows = [["Tasting"], ["judge", "winner", "loser"], ["Ann", *"ab"], [None, *"bc"], []]
    rows += [["Bob", *"ca"], [None, *"cb"], [None, *"ab"]]
    table = read(tmp_path, book(rows, ["A1:C1", "A3:A5", "A6:A7"], [4, 5]), "a.xlsx")
    assert table.cells(0).tolist() == ["Ann", "Ann", "Bob", "Bob", ""]
    assert table.above == [["Tasting"]] and "Merged cells in 'judge'" in table.notes[1]
    assert "Hidden rows" in table.notes[2] and "1 in all, from row 4" in table.notes[2]


@pytest.mark.parametrize("row", [["#REF!", "pale"], ["Dry", "#DIV/0!"]])
def test_an_error_value_is_no_name_and_no_feature(tmp_path, row):
    read(tmp_path, book([["name", "kind"], ["Ale", "pale"], row]), "a.xlsx")
    with pytest.raises(ValueError, match=r"row 3: \w+ is the spreadsheet error #"):
        Catalogue.from_csv(tmp_path / "a.xlsx")


def test_an_error_value_is_no_option_and_no_rater(tmp_path):
    rows = [["judge", "winner", "loser"], ["Ann", *"ab"], ["Ann", "#REF!", "b"], ["#REF!", *"bc"]]
    read(tmp_path, book([*rows, *[["Bob", *"ac"]] * 20]), "a.xlsx")
    with pytest.raises(ValueError, match=r"row 3: an option is the spreadsheet error #REF!"):
        _answers.read(tmp_path / "a.xlsx", None, Saved(), Flags())
    sheet = _answers.read(tmp_path / "a.xlsx", None, Saved(), Flags(skip_invalid=True))
    assert "21 answers, 0 ties, 3 items, 2 raters" in sheet.understood[0]


def test_dates_are_numbers(tmp_path):
    rows = [[f"wine {i}", datetime.date(2001 + i, 7, 2)] for i in range(25)]
    text = "name,made\n" + "".join(f"{name},{day}\n" for name, day in rows)
    read(tmp_path, book([["name", "made"], *rows]), "a.xlsx"), read(tmp_path, text)
    frame = pd.read_csv(tmp_path / "a.csv", parse_dates=["made"])
    for wines in (*map(Catalogue.from_csv, tmp_path.glob("a.*")), Catalogue(frame)):
        assert wines.items[1]["made"] == 2002.499 and wines.units == {"made": "year"}
    read(tmp_path, "name,made\na,01/02/2024\nb,03/02/2024\n")
    with pytest.warns(UserWarning, match="dates in 'made' are read as categories"):
        Catalogue.from_csv(tmp_path / "a.csv")


def _used_or_refused(folder, data, name, **saved):
    try:
        table = read(folder, data, name, **saved)
    except ValueError as error:
        assert str(error).startswith(str(folder / name)) and len(str(error)) < 2000
        return
    table.settle_decimal(range(len(table.header)))
    for j in range(len(table.header)):
        assert len(table.floats(j)[0]) == len(table.cells(j)) == len(table) >= table.distinct(j)
    assert all(len(row.cells) == len(table.header) for row in table.rows)


PIECES = [*(bytes([b]) for b in b',;\t"\n\r []{}:1a\0\xff'), b"sep=", b"```", b"\xef\xbb\xbf"]
PIECES += [b"\xff\xfe", b"\x1f\x8b", b"PK\3\4", b"1e999", b"NaN", b"null", b'"a":', b"9" * 400]
JSON = st.recursive(
    st.sampled_from([None, True, 1, 0.5, 10**400, "a", "", [1] * 8]),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(st.sampled_from(["0", "", "data", "columns", "index", "schema"]), inner)
    ),
    max_leaves=12,
)


@settings(max_examples=200)
@given(
    st.lists(st.sampled_from(PIECES), max_size=40).map(b"".join)
    | st.lists(JSON, min_size=1, max_size=2).map(lambda v: "\n".join(map(json.dumps, v))),
    st.sampled_from(["a.csv", "a.txt", "a.json"]),
    st.sampled_from([8, 2**21]),
    st.sampled_from([None, "cp1252", "utf-16"]),
)
def test_any_text_is_read_or_refused(tmp_path_factory, data, name, block, encoding):
    with mock.patch.object(_stream, "BLOCK", block):
        _used_or_refused(tmp_path_factory.getbasetemp(), data, name, encoding=encoding)


def test_any_worksheet_is_read_or_refused(tmp_path):
    rng = np.random.default_rng(0)
    places = [rb'r="3"', rb'r="A2"', rb'ref="A2:A3"', rb't="n"', rb"(?<=<v>)9", rb'hidden="1"']
    values = ["", "0", "-1", "x", "1e999", "9" * 30, "XFD9", "A:A", "C9:A1", "A2:XFD1048576", "e"]
    for _ in range(40):
        place, value = places[rng.integers(len(places))], rng.choice(values).encode()
        new = place.partition(b"=")[0] + b'="%s"' % value if b'"' in place else value
        _used_or_refused(tmp_path, book(TALLIES, ["A2:A3"], [3], (place, new)), "a.xlsx")
