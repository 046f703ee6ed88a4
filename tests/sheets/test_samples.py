"""Files that were once misread or refused. Their order is Alder, Birch, Cedar and Dogwood."""

import numpy as np
import pytest
from exports import read, said
from helpers import FIXTURES

FOLDER = FIXTURES / "answers"


def order(sheet):
    """By the share of its comparisons that each item won."""
    names = [option["name"] for option in sheet.comparisons.options]
    lead, met = np.zeros((2, len(names)))
    for options, ranks, times, *_ in sheet.comparisons:
        own = [names.index(option["name"]) for option in options]
        ranks = np.array(ranks) % 1000
        lead[own] += times * np.sign(ranks[None, :] - ranks[:, None]).sum(axis=1)
        met[own] += times * (len(own) - 1)
    shares = dict(zip(names, lead / met, strict=True))
    return [
        "=".join(sorted(n for n in names if shares[n] == s)) for s in sorted({*shares.values()})
    ][::-1]


@pytest.mark.parametrize(
    ("name", "flags", "answers", "note"),
    [
        ("side_measurements.csv", {}, 12, "Left out: 'chosen_font_ms'"),
        ("side_measurements_choice.csv", {}, 12, "Left out: 'seconds_1'"),
        ("writer_and_text.jsonl", {}, 12, "Left out: 'output_1'"),
        ("rlhf_text_and_model.jsonl", {}, 12, "'chosen', 'rejected'"),
        ("long_best_worst_position.csv", {}, 16, None),
        ("loop_positions.csv", {}, 12, "Left out: 'pos_1'"),
        ("long_best_worst_flags.csv", {}, 16, None),
        ("long_best_worst_value.csv", {}, 16, "Left out: 'id'"),
        ("best_item_titles.csv", {}, 48, None),
        ("form_grid_words.csv", {}, 6, "1 is best"),
        ("form_grid_numbers.csv", {}, 6, "1 is best"),
        ("survey_two_headers.csv", {}, 6, "header takes 3 rows"),
        ("survey_ranks_and_age.csv", {}, 6, "Left out: 'Age'"),
        ("form_column_per_pair.csv", {}, 36, "Left out: 'Timestamp'"),
        ("judges_across.csv", {}, 5, "a rater's"),
        ("ranks_with_ties.csv", {}, 5, "1 is best"),
        ("ranks_zero_unranked.csv", {}, 5, "not compared"),
        ("ballot_long_titles.csv", {}, 5, "not compared"),
        ("score_in_one_cell.csv", {}, 12, "Margins of victory"),
        ("score_cell_1_0.csv", {}, 12, "Margins of victory"),
        ("both_good.csv", {}, 14, None),
        ("ballot_top_only.csv", {}, 24, "below those"),
        ("ballot_marks.csv", {}, 14, "'overvote', 'undervote' is passed over"),
        ("weights.csv", {}, 9.5, "weight"),
        ("half_wins.csv", {}, 30, None),
        ("soft_preference.jsonl", {}, 12, "shares the win"),
        ("graded.csv", {}, 12, "from -3 to 3"),
        ("win_percent.csv", {}, 6, "numbers of answers are unknown"),
        ("win_rates.csv", {}, 6, "numbers of answers are unknown"),
        ("flagged_votes.csv", {"where": {"valid": True}}, 12, "12 of 27 rows"),
        ("two_criteria.csv", {"where": {"criterion": "taste"}}, 12, "12 of 24 rows"),
    ],
)
def test_each_gives_the_right_order(name, flags, answers, note):
    sheet = read(FOLDER / name, **flags)
    three = name in ("weights.csv", "ballot_top_only.csv")
    assert order(sheet) == ["Alder", "Birch", "Cedar", "Dogwood"][: 4 - three]
    assert sheet.comparisons.weights.sum() == pytest.approx(answers)
    assert note in " ".join(sheet.table.notes) if note else not sheet.table.notes


@pytest.mark.parametrize(
    ("name", "note"),
    [
        ("flagged_votes.csv", "`where` Valid=TRUE"),
        ("two_criteria.csv", "`where` criterion=taste"),
        ("ballot_top_two.csv", "not compared there; `unlisted` last"),
        ("doubles.csv", "players are not rated"),
    ],
)
def test_the_report_says_what_would_change_the_result(name, note):
    assert note in " ".join(read(FOLDER / name).table.notes)


@pytest.mark.parametrize(
    ("name", "sided"), [("long_choice.csv", 0), ("long_choice_position.csv", 8)]
)
def test_the_choice_of_a_long_table_is_read(name, sided):
    sheet = read(FOLDER / name)
    assert order(sheet) == ["Alder", "Birch", "Cedar=Dogwood"]
    assert sheet.comparisons.sided.sum() == sided and not sheet.table.notes


def test_unlisted_items_may_be_last():
    assert order(read(FOLDER / "ballot_top_two.csv", unlisted="last")) == ["Alder=Birch", "Cedar"]


def test_a_team_is_one_item_in_any_order():
    assert said(read(FOLDER / "doubles.csv")).count("Alder & Birch>Cedar & Dogwood") == 4
    assert said(read(FOLDER / "doubles_entry.csv"))[4:] == [
        "Alder & Birch>Cedar & Dogwood",
        "Alder & Cedar>Birch & Dogwood",
    ]


def test_sides_and_controls_are_passed_on():
    found = read(FOLDER / "home_advantage.csv").comparisons
    assert found.sided.all() and found.first_side == "home"
    found = read(FOLDER / "length_bias.csv", control=["words"]).comparisons
    assert found.controls["words"][[0, 1, -2, -1]].tolist() == [50, 400, 400, 50]


def test_a_formula_without_a_value_is_no_count():
    with pytest.raises(ValueError, match="losses is a formula with no stored value"):
        read(FOLDER / "formulas.xlsx")
