"""What other software saves is read as it is, and what is unclear names a flag that works."""

import collections
import contextlib
import json
import re
import shlex

import numpy as np
import pandas as pd
import pytest
from exports import EXPORTS, TREES, questions, read, said, with_extras, written
from layouts import LAYOUTS, delimited, random_duels, rows_of
from studies import create

from jaxpbo._io.tables import Saved
from jaxpbo.cli import _tables
from jaxpbo.space import Catalogue, Choice, Int

DUELS = [(a, b) for a in "ABCD" for b in "ABCD" if a != b]


def lines(header, rows):
    return delimited([header.split(","), *rows])


def duels(header, row):
    """Twelve rows, in which the earlier letter wins. `row` is given the index of the winner."""
    return lines(header, (row(a, b, int(a > b)) for a, b in DUELS))


def counted(answers):
    return collections.Counter(answer.casefold() for answer in answers)


def notes(sheet):
    return " ".join(sheet.table.notes)


def advice(text):
    """The flags of each reading that a message offers, as the command would pass them on."""
    offer = re.split("This reads it: |the one that is true: |rows out, use ", text)[1:]
    for own in "".join(offer).split("; or ") if offer else ():
        words, given = iter(shlex.split(_tables.flagged(own))), collections.defaultdict(list)
        for flag in words:
            given[flag].append(flag in ("--skip-invalid", "--no-header") or next(words))
        lists = (given["--column"], given["--ignore"], "".join(given["--choices"]), False)
        flags = _tables.answer_flags(*lists, bool(given["--skip-invalid"]), given["--where"], None)
        yield flags | {"saved": Saved(header=False if "`header`=False" in text else None)}


@pytest.mark.parametrize("name", EXPORTS)
def test_random_answers_come_back_among_other_columns(tmp_path, name):
    writer, size, titles = EXPORTS[name]
    for seed, case in enumerate((str, str, str.upper, str.lower)):
        rng = np.random.default_rng(seed)
        rows, answers = writer(questions(rng, size))
        rows = with_extras(rng, rows, titles) if seed else rows
        rows = [[case(str(cell)) for cell in row] for row in rows]
        path = written(tmp_path, delimited(rows, ",;\t|"[seed]))
        assert counted(said(read(path))) == counted(answers), seed
        assert counted(said(read(path, Catalogue(TREES)))) == counted(answers), seed
        assert "Warning" not in notes(read(path))


@pytest.mark.parametrize("layout", [name for name in LAYOUTS if name != "matrix"])
def test_other_columns_change_no_plain_layout(tmp_path, layout):
    for rng in map(np.random.default_rng, range(4)):
        rows = rows_of(layout, random_duels(rng, ties=LAYOUTS[layout][2]))
        plain = said(read(written(tmp_path, delimited(rows))))
        assert said(read(written(tmp_path, delimited(with_extras(rng, rows))))) == plain


CELLS = ["", "0", "1", "-1", "2.5", "1e999", "9" * 30, "NA", "tie", "left", "Alder", "3-1", "a > b"]
CELLS += ["[", "[[1], {}]", "best", "²", "٣", "50%", "x" * 1500, "\x07", "rank", "winner", "#REF!"]


@pytest.mark.parametrize("name", EXPORTS)
def test_a_damaged_export_is_read_or_refused_with_advice_that_works(tmp_path, name):
    (writer, size, _), rng = EXPORTS[name], np.random.default_rng(0)
    for _ in range(12):
        rows = [[*row] for row in writer(questions(rng, size, rng.integers(1, 14)))[0]]
        for row in rng.choice(len(rows), rng.integers(1, 5)):
            rows[row][rng.integers(len(rows[row]))] = CELLS[rng.integers(len(CELLS))]
        path = written(tmp_path, delimited(rows))
        with contextlib.suppress(ValueError):
            read(path, Catalogue(TREES), skip_invalid=True)
        try:
            found = read(path).comparisons
        except ValueError as error:
            assert str(path) in str(error) and len(str(error)) < 3000
            assert all(said(read(path, **flags)) for flags in advice(str(error)))
        else:
            assert (found.weights > 0).all() and (np.diff(found.starts) > 1).all()


WINS = counted(f"{min(pair)}>{max(pair)}" for pair in DUELS)
SIX = [pair for pair in DUELS if pair[0] < pair[1]]


@pytest.mark.parametrize(
    ("data", "cause", "offers"),
    [
        (duels("id1,id2,result", lambda a, b, k: [a, b, 1 - k]), "does not say which", 2),
        (duels("p,q,rating", lambda a, b, k: [a, b, 1 + 6 * k]), "does not say which", 2),
        (duels("a,b,choice", lambda a, b, k: [a, b, k + 1]) + b"A,B,99\n", "does not say", 2),
        (duels("kept,gone", lambda a, b, k: sorted([a, b])), "look like the options", 2),
        (duels("B,D", lambda a, b, k: sorted([a, b]))[4:] + b"A,B\n", "looks like an answer", 2),
        (duels("Heim,Gast,Tor H,Tor G", lambda a, b, k: [a, b, 1 - k, k]), "who won", 1),
        (
            duels("m_1,m_2,g1_winner,g2_winner", lambda a, b, k: [a, b, f"m_{k + 1}", "m_1"])
            + b"A,B,,m_2\n",
            "could be the choice",
            2,
        ),
        (
            duels("left,right,event,choice", lambda a, b, k: [a, b, "answer", min(a, b)])
            + b"A,B,fixation,500\n" * 9,
            "9 of its 21 rows are invalid",
            1,
        ),
        (duels("winner,loser", lambda a, b, k: sorted([a, b])) + b"A,A\n", "row 14", 1),
        (lines(",".join(map("_".join, SIX)), [[1] * 6] * 2 + [[""] * 5 + [-1]]), "each pair", 2),
    ],
    ids=range(10),
)
def test_each_advised_flag_works_and_one_is_right(tmp_path, data, cause, offers):
    path = written(tmp_path, data)
    with pytest.raises(ValueError, match=cause) as refusal:
        read(path)
    found = [counted(said(read(path, **flags))) for flags in advice(str(refusal.value))]
    assert len(found) == offers and any((WINS - own).total() < 2 for own in found)


@pytest.mark.parametrize(
    "titles",
    [
        [f"{what} [{item}]" for what in ("Taste", "Look") for item in "ABC"],
        [f"{what} Choice {place}" for what in ("Mayor", "Judge") for place in "123"],
    ],
)
def test_two_rankings_in_a_row_are_not_mixed(tmp_path, titles):
    cells = "123" if "[" in titles[0] else "ABC"
    rows = [[*cells, *cells[::-1]], [cells[1], cells[0], cells[2], *cells[::-1]]]
    path = written(tmp_path, delimited([titles, *rows]))
    with pytest.raises(ValueError, match="2 rankings in each row") as refusal:
        read(path)
    found = [said(read(path, **flags)) for flags in advice(str(refusal.value))]
    assert found == [["A>B>C", "B>A>C"], ["C>B>A"] * 2]


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (lines("chosen,rejected", ([f"yes {i}", f"no {i}"] for i in range(30))), "only once"),
        (lines("A,B,C,D", np.random.default_rng(0).integers(1, 6, (30, 4))), "Ratings"),
        (duels("home,away,stadium", lambda a, b, k: [a, b, "Park"]), "who won"),
        (duels("winner,loser", lambda a, b, k: [a, a]), "12 of its 12 rows"),
        (",A,B,C,D\nA,0,1,2,3\nB,1,0,4,5\nC,2,4,0,6\nD,3,5,6,0\n", "symmetric"),
        ("task,position,item,rating\n1,1,A,3\n1,2,B,7\n2,1,B,6\n2,2,A,2\n", "was shown"),
        ("team,won,lost\nA,9,1\nB,5,4\nC,2,7\n", "needs the columns"),
        ("item,best,worst\nA,9,1\nB,5,4\nC,2,7\n", "totals"),
    ],
    ids=range(8),
)
def test_what_no_flag_settles_is_refused_without_one(tmp_path, data, cause):
    with pytest.raises(ValueError, match=cause) as refusal:
        read(written(tmp_path, data))
    assert not [*advice(str(refusal.value))] and "skip_invalid" not in str(refusal.value)


def test_maxdiff_codes_are_not_taken_for_ranks(tmp_path):
    rows, answers = EXPORTS["qualtrics_maxdiff"][0](questions(np.random.default_rng(0), 4))
    path = written(tmp_path, delimited([[2 if c == -1 else c for c in row] for row in rows]))
    with pytest.raises(ValueError, match="which of '1', '2' is the best") as refusal:
        read(path)
    first, second = (counted(said(read(path, **flags))) for flags in advice(str(refusal.value)))
    assert first == counted(answers) != second


def test_replies_on_a_scale_are_no_items(tmp_path):
    rows = np.random.default_rng(0).permuted([["Agree", "Neutral", "Disagree"]] * 20, axis=1)
    with pytest.raises(ValueError, match="Ratings of single items are not read"):
        read(written(tmp_path, lines("rank1,rank2,rank3", rows)))


def test_numbered_trials_in_a_row_are_each_an_answer(tmp_path):
    header = ",".join(f"{stem}_{i}" for i in (1, 2, 3) for stem in ("left", "right", "choice"))
    rows = [[c for a, b in DUELS[i : i + 3] for c in (a, b, min(a, b))] for i in range(0, 12, 3)]
    assert counted(said(read(written(tmp_path, lines(header, rows))))) == WINS


BLT = '4 1\n-4\n3 1 2 3 0\n1 2=3 4 1 0\n2 3 0\n0\n"Ash"\n"Box"\n"Cob"\n"Dal"\n"Trees"\n'


def test_blt_ballots_are_read_without_the_withdrawn(tmp_path):
    found = said(read(written(tmp_path, BLT, "a.blt")))
    assert found == ["3 Ash>Box>Cob", "Box=Cob>Ash", "2 Cob>(Ash Box)"]
    assert said(read(written(tmp_path, BLT.replace(" ", ",")))) == found


def test_damaged_blt_ballots_are_read_or_refused_by_name(tmp_path):
    for rng in map(np.random.default_rng, range(60)):
        text = [*BLT]
        for at in rng.integers(len(text), size=3):
            text[at] = rng.choice([*CELLS, "\n", "=", '"', "("])
        path = written(tmp_path, "".join(text), "a.blt")
        try:
            assert said(read(path))
        except ValueError as error:
            assert str(path) in str(error)


def test_a_code_page_is_taken_only_where_the_usual_ones_agree(tmp_path):
    sheet = read(written(tmp_path, "winner,loser\nCafé,Thé\n".encode("cp1252")))
    assert said(sheet) == ["Café>Thé"] and "It is not UTF-8" in notes(sheet)
    with pytest.raises(ValueError, match="`encoding` cp1250 gives 'Łódź'"):
        read(written(tmp_path, "winner,loser\nŁódź,Kraków\n".encode("cp1250")))


def test_matches_may_stand_under_a_name_with_scores_as_lists(tmp_path):
    matches = [{"team1": a, "team2": b, "score": [int(a < b), int(a > b)]} for a, b in DUELS]
    path = written(tmp_path, json.dumps({"name": "League", "matches": matches}), "a.json")
    assert counted(said(read(path))) == WINS


def test_a_candidate_is_one_with_and_without_its_number(tmp_path):
    rows = [["Ash (54)", "Box", "Cob"], ["Box (7)", "Ash", "Cob"], ["Cob", "Box", "Ash"]]
    sheet = read(written(tmp_path, lines("1st choice,2nd choice,3rd choice", rows)))
    assert said(sheet) == ["Ash>Box>Cob", "Box>Ash>Cob", "Cob>Box>Ash"]
    assert "'Ash (54)', 'Box (7)' are taken off" in notes(sheet)


@pytest.mark.parametrize(
    ("names", "warned"),
    [
        (("Ash (54)", "Ash"), True),
        (("Ash, Blue", "ash - blue"), True),
        (("Ash (1)", "Ash (2)"), False),
        (("gpt-3.5", "gpt-35"), False),
        (("Code C++", "Code C"), False),
    ],
)
def test_names_that_look_alike_stay_apart_with_a_warning(tmp_path, names, warned):
    sheet = read(written(tmp_path, lines("winner,loser", [[name, "Elm"] for name in names])))
    assert len(sheet.codec.space.items) == 3 and ("look alike" in notes(sheet)) == warned


@pytest.mark.parametrize(("others", "items"), [(20, 3), (19, 4)])
def test_one_voter_who_retypes_a_name_does_not_split_it(tmp_path, others, items):
    rows = [["Ash", "Box", "Cob"]] * others + [["Ash", "ASH", "Box"]]
    sheet = read(written(tmp_path, lines("rank1,rank2,rank3", rows)))
    assert len(sheet.codec.space.items) == items


def test_ballots_may_have_any_ties_and_no_opinion(tmp_path):
    rng = np.random.default_rng(0)
    loose = [[1, 5, 5, 5, "No opinion"], [2, 2, 4, 4, 4], [3, 1, 1, 5, 5]] * 5
    rows = [*loose, *(rng.permutation(5) + 1 for _ in range(5))]
    found = said(read(written(tmp_path, lines("A,B,C,D,E", rows))))
    assert found[:3] == ["A>B=C=D", "A=B>C=D=E", "B=C>A>D=E"]
    with pytest.raises(ValueError, match="Ratings"):
        read(written(tmp_path, lines("A,B,C,D,E", rng.integers(1, 6, (200, 5)))))


def test_four_columns_of_players_are_not_read_as_two(tmp_path):
    rng = np.random.default_rng(0)
    rows = [[*rng.permutation(TREES)[:4], rng.integers(11)] for _ in range(40)]
    with pytest.raises(ValueError, match="names from one pool") as refusal:
        read(written(tmp_path, lines("WO,WD,LO,LD,Score", rows)))
    assert not [*advice(str(refusal.value))]
    assert len(said(read(written(tmp_path, lines("winner1,winner2,loser1,loser2,x", rows))))) == 40


def test_the_sheet_that_holds_answers_is_named(tmp_path):
    with pd.ExcelWriter(tmp_path / "a.xlsx") as book:
        for name in ("people", "notes"):
            pd.DataFrame({"age": [30, 40]}).to_excel(book, sheet_name=name, index=False)
        pd.DataFrame(SIX, columns=["winner", "loser"]).to_excel(book, sheet_name="votes")
    with pytest.raises(ValueError, match=r"Other sheets hold answers: `sheet` votes$"):
        read(tmp_path / "a.xlsx")


def test_a_stray_mark_spoils_only_its_question(tmp_path):
    rows = [[i, j + 1, "AB"[j], int(i % 2 == j)] for i in range(8) for j in (0, 1)]
    rows[0][-1] = "oops"
    path = written(tmp_path, lines("task,position,item,chosen", rows))
    with pytest.raises(ValueError, match=r"row 2: it is marked neither.*skip_invalid"):
        read(path)
    assert len(said(read(path, skip_invalid=True))) == 7


@pytest.mark.parametrize("text", ["2>1>3\n1>2>3\n1>3>2\n", "2,1,3\n1,2,3\n1,3,2\n"])
def test_a_first_answer_is_not_taken_for_a_header(tmp_path, text):
    path = written(tmp_path, text)
    with pytest.raises(ValueError, match="This reads it: `header`=False"):
        read(path)
    assert said(read(path, saved=Saved(header=False))) == ["2>1>3", "1>2>3", "1>3>2"]


def test_skipping_many_rows_warns_loudly(tmp_path):
    data = duels("winner,loser", lambda a, b, k: [a, b if k else a])
    assert "WARNING: THAT IS 50%" in notes(read(written(tmp_path, data), skip_invalid=True))


def test_a_second_choice_that_differs_is_named(tmp_path):
    data = duels("left,right,choice,expert_choice", lambda a, b, k: [a, b, min(a, b), max(a, b)])
    assert "`columns` choice=expert_choice" in notes(read(written(tmp_path, data)))


def test_options_that_may_have_changed_places_are_warned_of(tmp_path):
    data = duels("stim1,stim2,swapped,response", lambda a, b, k: [a, b, k, "fj"[a in "AC"]])
    assert "'swapped' may say that the options changed" in notes(read(written(tmp_path, data)))


def test_a_column_that_means_nothing_is_not_said_to_split(tmp_path):
    for rng in map(np.random.default_rng, range(20)):
        rows = [[*order, rng.integers(4), order[0] + "!"] for _, order in questions(rng, 2, 200)]
        assert "Warning" not in notes(read(written(tmp_path, lines("winner,loser,room,id", rows))))


@pytest.mark.parametrize(
    ("data", "sided", "first"),
    [
        (duels("left,right,choice", lambda a, b, k: [a, b, min(a, b)]), 12, "left"),
        (duels("model_a,model_b,winner", lambda a, b, k: [a, b, min(a, b)]), 12, "first"),
        (duels("left,right,choice", lambda a, b, k: [a, b, a]), 0, "left"),
        (duels("item1,item2,choice", lambda a, b, k: [*sorted([a, b]), a]), 0, "first"),
        (duels("winner,loser", lambda a, b, k: [a, b]), 0, "first"),
        (duels("away,home,winner,neutral", lambda a, b, k: [a, b, min(a, b), a == "B"]), 9, "home"),
        (duels("home,away,home_wins,away_wins", lambda a, b, k: [a, b, 3, 2]), 24, "home"),
        (duels("player1,player2,win1,win2", lambda a, b, k: [a, b, 3, 2]), 0, "first"),
    ],
    ids=range(8),
)
def test_options_are_sided_only_where_they_stood_so(tmp_path, data, sided, first):
    found = read(written(tmp_path, data)).comparisons
    assert (found.sided.sum(), found.first_side) == (sided, first)


@pytest.mark.parametrize(
    ("text", "control", "numbers"),
    [
        ("a,b,winner,words_b,words_a\nX,Y,Y,2,1\nY,X,tie,4,3\n", "Words", [1, 2, 3, 4]),
        ("winner,loser,loser_words,winner_words\nX,Y,2,1\n", "words", [1, 2]),
        ("away,home,winner,home_rest,away_rest\nX,Y,X,1,2\n", "rest", [1, 2]),
        ("home,away,winner,HS,AS\nX,Y,X,1,2\n", "HS,AS", [1, 2]),
        ("task,position,item,chosen,words\n1,2,X,1,2\n1,1,Y,0,1\n", "words", [1, 2]),
    ],
)
def test_a_control_has_a_number_at_each_place(tmp_path, text, control, numbers):
    found = read(written(tmp_path, text), control=[control]).comparisons
    assert found.controls[control].tolist() == numbers and len(found.options) == 2


def test_a_control_must_be_there_and_go_with_the_sides(tmp_path):
    with pytest.raises(ValueError, match="a number for each option"):
        read(written(tmp_path, "winner,loser,words_a,words_b\nX,Y,1,2\n"), control=["words"])
    with pytest.raises(ValueError, match="row 3: words_b must be a number"):
        text = "a,b,winner,words_a,words_b\nX,Y,X,1,2\nX,Y,Y,1,\n"
        read(written(tmp_path, text), control=["words"])


@pytest.mark.parametrize(
    ("text", "flags", "answers"),
    [
        ("left,right,p_left\nA,B,0.75\nA,B,0.5\n", {}, ["0.75 A>B", "0.25 B>A", "A=B"]),
        ("a,b,choice\nX,Y,7\nX,Y,4\nX,Y,2.5\n", {"choices": [1, 7]}, None),
        ("a,b,label\nX,Y,A>>B\nX,Y,B>A\nX,Y,A=B\n", {}, ["X>Y", "0.25 X>Y", "0.75 Y>X", "X=Y"]),
        ("white,black,score\nA,B,1\nA,B,0.5\nA,B,0\n", {}, ["A>B", "A=B", "B>A"]),
        ("winner,loser,room\nA,B,1\nB,C,2\nC,A,3\n", {"where": {"Room": [1, 3]}}, ["A>B", "C>A"]),
        ("rank1,rank2\nA,B\nC,D\n", {"unlisted": "last"}, ["A>B>(C D)", "C>D>(A B)"]),
        ("rank1,rank2\nA,\nC,D\n", {"unlisted": "out"}, ["C>D"]),
        ("rank1,rank2,rank3\nA,A,B\nA,B,C\nC,B,A\n", {}, ["A>B", "A>B>C", "C>B>A"]),
        ("rank1,rank2,rank3\nA,0,0\nB,A|C,C\nC,B,A\n", {}, ["A>(B C)", "B>C>A", "C>B>A"]),
        ("A,B,C,D\n" + "1,0,3,2\n0,1,2,3\n" * 5, {}, ["B>A>D>C", "A>B>C>D"] * 5),
        ("home,away,home_score,away_score,winner\nA,B,1,0,A\nB,A,1,1,\n", {}, ["A>B", "A=B"]),
        ("team,opponent,result\nA,B,W 3-1\nA,C,L 0-2\nA,D,D 1-1\n", {}, ["A>B", "C>A", "A=D"]),
        ("race,place,name\n1,1,A\n1,DNF,B\n1,2,C\n", {}, ["A>C>B"]),
        ("option1,option2,option3,option4,choice\nW,X,Y,Z,D\n", {}, ["Z>(W X Y)"]),
        ("home,away,home_score,away_score\nA,B,1,0\nB,A,,\n", {}, ["A>B"]),
    ],
)
def test_shares_grades_and_the_flags_for_rows(tmp_path, text, flags, answers):
    answers = answers or ["Y>X", "X=Y", "0.75 X>Y", "0.25 Y>X"]
    assert said(read(written(tmp_path, text), **flags)) == answers


def test_where_names_the_values_that_there_are(tmp_path):
    with pytest.raises(ValueError, match="no row where room is 'z'; it holds 'x', 'y'"):
        read(written(tmp_path, "winner,loser,room\nA,B,x\nB,A,y\n"), where={"room": "z"})


def test_attributes_become_features_or_a_studys_parameters(tmp_path):
    profiles = [("Gala", 1), ("Fuji", 2), ("Gala", 2), ("Gala", 2)]
    rows = [
        [i * 2 + j, i // 3, i % 3, j + 1, *profiles[(i + j * (i < 11)) % 3], 30 + i // 3, j, 2 + j]
        for i in range(12)
        for j in (0, 1)
    ]
    path = written(tmp_path, lines(",respID,qID,altID,kind,price,age,choice,rating", rows))
    sheet = read(path)
    assert sheet.codec.space.features == ("kind", "price") and len(said(sheet)) == 11
    assert sheet.codec.space.items[1] == {"name": "Fuji 2", "kind": "Fuji", "price": 2}
    assert "1 questions show one option twice" in notes(sheet)
    study = create(tmp_path, {"kind": Choice(["Gala", "Fuji"]), "price": Int(1, 2)})
    assert study.import_csv(path, skip_invalid=True, report=len) == 11
    rows = [[("bus", "car")[i % 2], i, 2 * i] for i in range(1, 7)]
    sheet = read(written(tmp_path, lines("mode,cost.bus,cost.car", rows)))
    assert said(sheet)[:2] == ["car 2>bus 1", "bus 2>car 4"]


def test_a_crosstab_may_lack_a_row_or_a_column():
    winner, loser = pd.Series([*"AAAB"], name="winner"), pd.Series([*"BBCC"], name="loser")
    for frame in (pd.crosstab(winner, loser), pd.crosstab(winner, loser, margins=True)):
        assert said(read(frame)) == ["2 A>B", "A>C", "B>C"]
    assert said(read(pd.crosstab(loser, winner))) == ["2 A>B", "A>C", "B>C"]


def test_a_study_takes_grades_as_wins_and_refuses_fractions(tmp_path):
    study = create(tmp_path, Catalogue(["X", "Y"]))
    path = written(tmp_path, "a,b,choice,valid\nX,Y,2,yes\nX,Y,5,yes\nX,Y,3,yes\nX,Y,1,no\n")
    with pytest.warns(UserWarning, match="each counts as a plain win"):
        assert study.import_csv(path, choices=[1, 5], where={"valid": "yes"}) == 3
    assert [answer.ranks for answer in study.answers] == [(0, 1), (1, 0), (0, 0)]
    with pytest.raises(ValueError, match=r"row 2: .* only whole ones.*`ignore` weight"):
        study.import_csv(written(tmp_path, "winner,loser,weight\nX,Y,0.5\n"))
