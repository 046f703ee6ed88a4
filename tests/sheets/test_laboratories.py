"""Logs and forms whose other columns also say something of the choice."""

import itertools

import numpy as np
import pytest
from exports import read, said, written
from layouts import delimited

TRIOS = [*itertools.permutations(["11", "12", "13", "14"], 3)]
BEST = [f"{min(trio)}>({' '.join(sorted(trio)[1:])})" for trio in TRIOS]


def sheet_of(tmp_path, header, rows, **flags):
    return read(written(tmp_path, delimited([header.split(","), *rows])), **flags)


def notes(sheet):
    return " ".join(sheet.table.notes)


def place(trio):
    return trio.index(min(trio))


@pytest.mark.parametrize("keys", ["LDR", "lur", "LMR", ("left", "down", "right")])
def test_the_key_between_two_arrows_is_the_middle_option(tmp_path, keys):
    rows = [[*trio, keys[place(trio)]] for trio in TRIOS]
    assert said(sheet_of(tmp_path, "left,middle,right,choice", rows)) == BEST


def test_d_is_still_a_draw_beside_other_codes(tmp_path):
    rows = [["X", "Y", key] for key in "LRD"]
    assert said(sheet_of(tmp_path, "left,right,choice", rows)) == ["X>Y", "Y>X", "X=Y"]
    rows = [["X", "Y", "Z", key] for key in "LMRD"]
    assert said(sheet_of(tmp_path, "left,middle,right,choice", rows))[1::2] == ["Y>(X Z)", "X=Y=Z"]


def test_a_number_that_may_count_another_order_gives_way_or_is_warned_of(tmp_path):
    header = "ID1,ID2,ID3,ID_left,ID_middle,ID_right,chosenItem"
    designed = [sorted(trio, reverse=bool(i % 2)) for i, trio in enumerate(TRIOS)]
    rows = [[*own, *trio, place(own) + 1] for own, trio in zip(designed, TRIOS, strict=True)]
    assert "'ID1', 'ID2', 'ID3' hold the options in another order" in notes(
        sheet_of(tmp_path, header, rows)
    )
    sheet = sheet_of(tmp_path, f"{header},chosenID", [[*row, min(row[:3])] for row in rows])
    assert said(sheet) == BEST and "Warning" not in notes(sheet)
    alike = [[*trio, *trio, place(trio) + 1] for trio in TRIOS]
    sheet = sheet_of(tmp_path, header, alike)
    assert said(sheet) == BEST and "Warning" not in notes(sheet)


def test_a_form_may_ask_for_the_first_few_places(tmp_path):
    rows = [[*trio, *("No", "Yes")[:: 1 - 2 * (i % 2)]] for i, trio in enumerate(TRIOS)]
    rows = [[f"Tree {cell}" for cell in row] for row in rows]
    header = "Chair [First],Chair [Second],Chair [Third],Clerk [1st],Clerk [2nd]"
    with pytest.raises(ValueError, match=r"2 rankings.*'first=Chair \[First\]'.*Clerk \[1st\]"):
        sheet_of(tmp_path, header, rows)
    sheet = sheet_of(tmp_path, header, rows, columns={"first": "Chair [First]"})
    assert said(sheet) == [">".join(row[:3]) for row in rows]


def test_no_filter_is_advised_that_would_pick_the_winner(tmp_path):
    rng, rows = np.random.default_rng(0), []
    for a, b in (rng.permutation([*"ABCD"])[:2] for _ in range(300)):
        rows.append([f"{a},{b}", a, a, *(("Yew", "Elm") if a < b else ("Elm", "Yew"))])
    header = "options,choice,plot,Clerk [First],Clerk [Second]"
    sheet = sheet_of(tmp_path, header, rows, columns={"choice": "choice"})
    assert len(said(sheet)) == 300 and "`where`" not in notes(sheet)


def test_a_column_that_may_name_the_raters_is_pointed_out(tmp_path):
    rows = [[i % 3, *trio[:2]] for i, trio in enumerate(TRIOS)]
    assert "`columns` rater=subID" in notes(sheet_of(tmp_path, "subID,winner,loser", rows))
    sheet = sheet_of(tmp_path, "subID,winner,loser", rows, columns={"rater": "subID"})
    assert len(sheet.comparisons.raters) == 3 and "pooled" not in notes(sheet)


def test_a_check_among_many_items_is_warned_of(tmp_path):
    rows = [[f"c{i}", f"c{(i + 1) % 1200}"] for i in range(1200)] * 2
    assert "Warning" not in notes(sheet_of(tmp_path, "winner,loser", [*rows, ["gold", "c1"]]))
    sheet = sheet_of(tmp_path, "winner,loser", [*rows, ["gold_comment", "c1"]])
    assert "'gold_comment' may mark checks" in notes(sheet)


def test_long_titles_are_told_apart_in_the_report(tmp_path):
    question = "Please put these trees in the order in which you would like to see them planted"
    header = ",".join(f"{question} [{tree}]" for tree in ("Ash", "Box", "Cob"))
    report = " ".join(sheet_of(tmp_path, header, itertools.permutations([1, 2, 3])).understood)
    assert all(f"planted [{tree}]'" in report for tree in ("Ash", "Box", "Cob"))
