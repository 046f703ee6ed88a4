"""A table by its columns, which are the same however long its file is."""

import csv
import gzip
import io
import json
import math
import subprocess
import sys
from unittest import mock

import numpy as np
import pytest
from containers import cells, read
from hypothesis import given, settings
from hypothesis import strategies as st

from jaxpbo._io import progress, tables
from jaxpbo._io.tables import Table, _batches, _csv, _json, _packed, _stream

NUMBERS = ["1", "-20", "007", "1.5", "1,5", "1.234", "1,234", "0.125", "1,234.5", "1e3", "2,5e-1"]
NUMBERS += ["$3", "4 %", " 8", "9" * 25, "1.", "NA", "", "x", "1e999"]
TEXTS = ["a", "B b", " a ", "é", "\xa0", "\ufeff", "'=1", "''=1", "x,y;z", 'say "so"', "1\n2", ""]


def outcome(folder, data, block, name="a.csv", **saved):
    """All that a table says, when `block` is what counts as long."""
    with mock.patch.object(_stream, "BLOCK", block):
        try:
            table = read(folder, data, name, **saved)
        except ValueError as error:
            return str(error)
    columns = range(len(table.header))
    quick = [
        (table.distinct(j), table.sample(j, 3), table.take(table.numbers % 2 == 0).sample(j))
        for j in columns
    ]
    rows = [(row.number, [(type(cell), cell) for cell in row.cells]) for row in table.rows]
    return table.header, rows, table.notes, table.above, quick


def test_the_views_of_a_column(tmp_path):
    table = read(tmp_path, "Title\n\nname,x,y\nb, 1.5,\na ,NA,\n\nb,many,z\nc,1.5,\n")
    assert table.above == [["Title"]] and len(table) == 4 and [*table.numbers] == [4, 5, 7, 8]
    assert table.cells(0).texts == ["b", "a", "c"] and [*table.cells(0).codes] == [0, 1, 0, 2]
    assert [*table.cells(1).map(len, int)] == [3, 2, 4, 3] and table.distinct(2) == 2
    assert table.sample(0, 2) == ["b", "c"] and table.number(3, 1) == 1.5
    np.testing.assert_equal(table.floats(1), ([1.5, np.nan, np.nan, 1.5], [0, 0, 1, 0]))
    part = table.take([3, 2, 1]).take([True, True, False])
    assert part.cells(0).texts == ["c", "b"] and part.notes is table.notes
    with pytest.raises(ValueError, match="row 7: x must be a number, got 'many'"):
        part.number(1, 1)
    again = Table.of_columns("t", ["a", "b"], [part.cells(0), ["1", "2"]], part.numbers)
    assert again.rows == [(8, ["c", "1"]), (7, ["b", "2"])]


@settings(max_examples=80)
@given(data=st.data())
def test_long_text_is_read_as_short_text_is(tmp_path_factory, data):
    delimiter, text = data.draw(st.sampled_from(",;\t")), io.StringIO()
    quoting = data.draw(st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]))
    writer = csv.writer(text, delimiter=delimiter, quoting=quoting)
    row = st.lists(st.sampled_from(TEXTS), min_size=3, max_size=3)
    odd = st.sampled_from(["\n", "a\n", 'a, "b,c"\n', '5" disk,b,c\n', '"a"b,c,d\n', 'a,b,"\n'])
    text.write(f"sep={delimiter}\n" + f"u{delimiter}v{delimiter}w\n" * 3)
    for line in data.draw(st.lists(st.one_of(row, row.map(tuple), row.map(iter), odd), min_size=8)):
        text.write(line.replace(",", delimiter)) if isinstance(line, str) else writer.writerow(line)
    folder, block = tmp_path_factory.getbasetemp(), data.draw(st.integers(20, 80))
    with mock.patch.object(_csv, "SAMPLE", 3):  # so that Arrow starts early
        assert outcome(folder, text.getvalue(), block) == outcome(folder, text.getvalue(), 2**21)


@settings(max_examples=60)
@given(data=st.data())
def test_long_json_is_read_as_short_json_is(tmp_path_factory, data):
    texts = st.sampled_from([*TEXTS, None])
    numbers = st.sampled_from([1, 2.0, 0.1, -3, None, math.nan])
    rare = st.sampled_from([True, 2**53 + 1, 2**70, 1e20, "\0", "\ud800", "b", 7, ["a", "b"]])
    record = st.fixed_dictionaries({"a": texts, "b": numbers, "c": rare}, optional={"d": numbers})
    text = "\n".join(map(json.dumps, data.draw(st.lists(record, min_size=4))))
    folder, block = tmp_path_factory.getbasetemp(), data.draw(st.integers(20, 200))
    assert outcome(folder, text, block, "a.jsonl") == outcome(folder, text, 2**21, "a.jsonl")


@pytest.mark.parametrize("decimal", [None, ".", ","])
@pytest.mark.parametrize("comma", [False, True])
def test_a_column_of_numbers_is_read_as_each_cell_is(decimal, comma):
    texts = [*NUMBERS, *map(str, np.random.default_rng(0).normal(size=60) * 1e-5)]
    table = Table.of_columns("t", ["x"], [_packed.Packed.of(texts)], range(80), decimal, comma)
    for i, (value, wrong) in enumerate(zip(*table.floats(0), strict=True)):
        try:
            assert (value, wrong) == (float(table.number(i, 0)), False)
        except ValueError:
            assert math.isnan(value) and wrong != tables.missing(texts[i])


def test_a_long_file_keeps_its_rows_numbers_and_makes_no_strings_unasked(tmp_path, monkeypatch):
    monkeypatch.setattr(_packed, "_MANY", 1000)
    lines = [f'"item {i % 7}";{i},5;"note\n{i}"' for i in range(90_000)]
    lines[50_000], lines[80_000] = "", "item 0;1.5;"
    table = read(tmp_path, "\r\n".join(["Votes", "name;x;note", *lines]).encode("utf-16"))
    with mock.patch.object(_packed.Packed, "tolist", side_effect=AssertionError):
        table.settle_decimal([1])
        values, wrong = table.floats(1)
        assert table.distinct(2) == len(table) == 89_999 and table.distinct(0) == 7
    assert values[-1] == 89_999.5 and [*table.numbers[wrong]] == [80_003]
    assert table.sample(2)[-1] == "note 89999"


def test_arrow_is_imported_only_for_a_long_file_and_pandas_never(tmp_path):
    """Nor is JAX, if the package itself does not import it."""
    (tmp_path / "short.csv").write_text("a,b\n1,2\n")
    (tmp_path / "long.csv").write_text("a,b\n" + "".join(f"{i},b\n" for i in range(300_000)))
    script = f"""if True:
        import sys, types
        sys.modules["jaxpbo"] = package = types.ModuleType("jaxpbo")
        package.__path__ = [{tables.__path__[0] + "/../.."!r}]
        from jaxpbo._io import tables
        for name in "short.csv", "long.csv":
            table = tables.read(name, 10**6, tables.Saved(), bool)
            table.take([0, 0]).cells(1), table.floats(0), table.sample(0), table.distinct(0)
            print(*sorted(sys.modules.keys() & {{"jax", "pandas", "pyarrow", "rich"}}))
    """
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True)
    assert done.stdout.decode().splitlines() == ["", "pyarrow"], done.stderr


@pytest.mark.parametrize("name", ["a.csv", "a.jsonl", "a.json"])
def test_too_many_rows_are_refused_before_any_is_kept(tmp_path, monkeypatch, name):
    monkeypatch.setattr(_stream, "BLOCK", 1000)
    monkeypatch.setattr(tables._grid, "Grid", None)
    monkeypatch.setattr(tables.Fields, "of_records", None)
    rows = [{"a": 1}] * 999
    text = {"a.csv": "a\n" * 9999, "a.jsonl": '{"a": 1}\r\n' * 999, "a.json": json.dumps(rows)}
    with pytest.raises(ValueError, match="more than the limit of 500 rows"):
        read(tmp_path, text[name], name, most_rows=500)


def test_lines_that_are_no_rows_do_not_count_towards_the_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(_stream, "BLOCK", 1000)
    assert len(read(tmp_path, "a,b\n" + '"x\ny",z\n\n' * 500, most_rows=500)) == 500


def test_the_other_limits(tmp_path, monkeypatch):
    monkeypatch.setattr(_stream, "BLOCK", 1000)
    monkeypatch.setattr(_stream, "_LONGEST_LINE", 9000)
    monkeypatch.setattr(_json, "_LARGEST", 9000)
    monkeypatch.setattr(_batches, "MOST_CELLS", 9000)
    for text, cause in (
        ("a,b\n" + "c" * 99_000, "a line over the limit"),
        ("[" + '{"a": 1},' * 9000, "one JSON value over the limit"),
        ("a,b,c\n" * 4000, "limit of 9,000 cells"),
    ):
        with pytest.raises(ValueError, match=cause):
            read(tmp_path, text)
    (tmp_path / "a.gz").write_bytes(gzip.compress(b"a\n" * 9000))
    with pytest.raises(ValueError, match="unpacks to over the limit of 9,000 bytes"):
        list(_stream.blocks(tmp_path / "a.gz", 9000))


def test_only_a_long_read_shows_progress(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(_stream, "BLOCK", 5000)
    text = "a,b\n" + "c,d\n" * 9000
    assert cells(read(tmp_path, text))[-1] == ["c", "d"] and not capsys.readouterr().err
    monkeypatch.setattr(progress, "_PATIENCE", -1)
    read(tmp_path, text)
    out, err = capsys.readouterr()
    assert not out and err.strip().endswith("Reading: 100/100")
