"""Catalogues and answers in CSV, as people really save it."""

import csv
import io

import pytest
from studies import SWEETS, content, create, option

from jaxpbo._io import tables
from jaxpbo.space import Catalogue, Choice, Int
from jaxpbo.study.storage import _ledger

CLEAN = (
    'name,sugar,price,kind\nCrème egg,0.5,1200,soft\nToffee,1.25,3,hard\n"Nut, salted",2,40,soft\n'
)
EUROPEAN = (
    "name;sugar;price;kind\nCrème egg;0,5;1.200;soft\nToffee;1,25;3;hard\nNut, salted;2;40;soft\n"
)
FORMS = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16 with tabs": EUROPEAN.replace(";", "\t").replace("\n", "\r\n").encode("utf-16"),
    "decimal commas": EUROPEAN.encode(),
    "declared delimiter": f"sep=;\r\n{EUROPEAN}".encode(),
    "letter case and spaces": CLEAN.replace("40,soft", "40 , SOFT").encode(),
    "empty rows and columns": CLEAN.replace("\n", ",,\n,,,,,\n\n").encode(),
    "title": f"Sweets, 2026\n\n{CLEAN}".encode(),
    "padded title": f"My sweets;;;\n;;;\n{EUROPEAN}".encode(),
    "prices": CLEAN.replace("1200", '"$1,200.00"').replace(",3,", ",$3,").encode(),
}


def catalogue(folder, data, **options):
    (folder / "a.csv").write_bytes(data if isinstance(data, bytes) else data.encode())
    return Catalogue.from_csv(folder / "a.csv", **options)


@pytest.mark.parametrize("form", FORMS)
def test_a_catalogue_reads_the_same_however_it_was_saved(tmp_path, form):
    read = catalogue(tmp_path, FORMS[form])
    assert read == catalogue(tmp_path, CLEAN)
    assert read.items[0] == {"name": "Crème egg", "sugar": 0.5, "price": 1200, "kind": "soft"}


def test_columns_can_be_chosen_and_what_is_ambiguous_can_be_settled(tmp_path):
    assert catalogue(tmp_path, CLEAN, ignore=["PRICE"]).features == ("sugar", "kind")
    assert catalogue(tmp_path, CLEAN, features=["Kind"]).items[1] == {
        "name": "Toffee",
        "kind": "hard",
    }
    assert catalogue(tmp_path, "film\nUp\nJaws, again\n".replace(", again", "")).features == ()
    assert catalogue(tmp_path, CLEAN.encode("cp1252"), encoding="cp1252") == catalogue(
        tmp_path, CLEAN
    )
    assert catalogue(tmp_path, "name;x\na;1.234\nb;2\n", decimal=",").items[0]["x"] == 1234


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (CLEAN.encode("cp1252"), "line 2 is not UTF-8.*cp1252"),
        (CLEAN.encode("utf-16-le"), "UTF-16 with no byte-order mark|not UTF-8"),
        ("name;x\na;1.234\nb;2\n", "row 2: x is '1.234', which could be 1.234 or 1234"),
        ("name;x\na;1.5\nb;2,5\n", "row 3: x must be a number with the decimal mark '.'"),
        (CLEAN.replace("1.25", "lots"), "row 3: sugar must be a number, got 'lots'"),
        (CLEAN.replace("1.25", "1,25"), "row 3: it has 5 cells"),
        (CLEAN.replace("Toffee", ""), "row 3: name is empty"),
        (CLEAN.replace("Toffee", "Crème egg"), "'Crème egg' appears twice"),
        (CLEAN.replace("price", "Sugar"), "column 'sugar' appears twice"),
        (CLEAN.replace("Crème", '"Crème'), "row 2: a quote"),
        ("name\n" + "a\n" * 50_001, "limit of 50,000 rows"),
        ("\n,,\n", "is empty"),
        (CLEAN.partition("\n")[2], "needs a header"),
        (b"PK\3\4...", "workbook"),
    ],
    ids=range(14),
)
def test_a_bad_catalogue_names_the_cause(tmp_path, data, cause):
    with pytest.raises(ValueError, match=cause):
        catalogue(tmp_path, data)


def test_export_then_import_gives_the_same_answers_and_no_formula(tmp_path):
    study, copy = create(tmp_path), create(tmp_path, name="copy.db")
    options = [option(5.123456789012345), option(123.456, 1, "=1+1"), option(bean="<script>")]
    for ranks in ([1, 0, 2], [-1, 0, -1], [0, 0, 1], [-1, -1, -1]):
        study.compare(options, ranks=ranks)
    study.compare(options[:2], tie=True)
    study.export_csv(tmp_path / "out.csv")
    assert copy.import_csv(tmp_path / "out.csv") == 5 and content(copy) == content(study)
    text = (tmp_path / "out.csv").read_text("utf-8-sig")
    assert not any(cell.startswith("=") for row in csv.reader(io.StringIO(text)) for cell in row)

    excel = text.replace(",", ";").replace(".", ",").replace("'", "").upper()
    (tmp_path / "excel.csv").write_bytes(f"Réponses\n\n{excel}".encode("cp1252"))
    copy.import_csv(tmp_path / "excel.csv")
    assert content(copy) == 2 * content(study)
    for target, overwrite in (("out.csv", False), ("study.db", True)):
        with pytest.raises(FileExistsError):
            study.export_csv(tmp_path / target, overwrite=overwrite)


def test_awkward_names_and_choices_survive_the_round_trip(tmp_path):
    space = {
        "rank": Int(-5, 5),
        "-x": Choice([None, True, 0.5, "'a", "A", "a", "-"]),
        "format": Int(2, 9),
    }
    study, copy = (create(tmp_path, space, name) for name in "ab")
    study.compare([{"rank": -3, "-x": x, "format": 7} for x in space["-x"].values], winner=2)
    study.export_csv(tmp_path / "out.csv")
    copy.import_csv(tmp_path / "out.csv")
    assert content(copy) == content(study)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("winner,loser\nsweet 1,sweet 2\n\nsweet 3,sweat 4\n", "row 4: unknown item 'sweat 4'"),
        ("winner,loser\nsweet 1,sweet 2\nsweet 3,Sweet 3\n", "row 3: .* compared with itself"),
        ("winner,loser,tie\nsweet 1,sweet 2,maybe\n", "row 2: tie must be"),
        (
            "question,rank,name\n1,1,sweet 1\n1,2,sweet 2\n2,1,sweet 3\n",
            "row 4: .* 2 to 300 options",
        ),
        ("question,rank,name\n1,1,sweet 1\n1,0,sweet 2\n", "row 3: rank must be 1"),
        ("question,rank,name,format\n1,1,sweet 1,3\n", "newer jaxpbo"),
        ("question,rank\n1,1\n", "no column 'name'"),
        ("a,b\nsweet 1,sweet 2\n", "needs the columns"),
    ],
)
def test_an_import_is_all_or_nothing_and_names_the_row(tmp_path, text, cause):
    study = create(tmp_path, SWEETS)
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(ValueError, match=cause):
        study.import_csv(tmp_path / "a.csv")
    assert not study.answers


def test_limits_on_size_and_on_answers(tmp_path, monkeypatch):
    monkeypatch.setattr(_ledger, "_MOST_ANSWERS", 40)
    study, path = create(tmp_path, {"x": Int(0, 9999)}), tmp_path / "a.csv"
    path.write_text("winner_x,loser_x\n" + "1,0\n" * 41)
    with pytest.raises(ValueError, match="at most 40 answers, and this would make 41"):
        study.import_csv(path)
    with path.open("wb") as file:
        file.truncate(tables.LARGEST_FILE + 1)
    with pytest.raises(ValueError, match="limit of 1,000,000,000 bytes"):
        study.import_csv(path)
    assert not study.answers
