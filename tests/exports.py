"""Random answers, written as survey tools, laboratories, elections and leagues save them.

Each writer takes questions, as pairs of the options shown and their order from the best. It gives
the rows, and what they say in the spelling of `said`.
"""

import collections
import itertools
import json

from jaxpbo._io.tables import Saved
from jaxpbo.sheets import _answers
from jaxpbo.sheets._columns import Flags
from jaxpbo.space._codec import Listed

TREES = ["Alder", "Birch", "Cedar", "Dogwood", "Elm"]
EXPORTS = {}


def read(source, space=None, saved=None, **flags):
    return _answers.read(source, space and Listed(space), saved or Saved(), Flags(**flags))


def written(folder, data, name="a.csv"):
    (folder / name).write_bytes(data.encode() if isinstance(data, str) else data)
    return folder / name


def spelt(levels, rest=()):
    """Such as "A>B=C", where the unranked are in brackets. One alone is simply the last."""
    levels = ["=".join(sorted(level)) for level in levels]
    rest = [*rest] if len(rest) < 2 else [f"({' '.join(sorted(rest))})"]
    return ">".join(levels + rest)


def said(sheet):
    """Each answer as text, with its count and its rater."""

    def text(options, ranks):
        places = collections.defaultdict(list)
        for option, rank in zip(options, ranks, strict=True):
            places[rank].append(option["name"])
        return spelt([places[at] for at in range(max(ranks) + 1)], places[-1])

    return [
        f"{c.times:g} " * (c.times != 1) + text(*c[:2]) + f" by {c.rater}" * bool(c.rater)
        for c in sheet.comparisons
    ]


def questions(rng, size, count=40):
    shown = [rng.permutation(TREES)[:size].tolist() for _ in range(count)]
    return [(own, rng.permutation(own).tolist()) for own in shown]


def with_extras(rng, rows, titles=1):
    """Columns of times, positions and notes at either end, under that many rows of titles."""
    extras = {
        "rt": lambda i: round(rng.uniform(200, 900), 1),
        "timestamp": lambda i: f"2031-01-02 10:{i // 60:02}:{i % 60:02}",
        "x_pos": lambda i: int(rng.integers(-400, 400)),
        "notes": lambda i: str(rng.choice(["", "", "", "hard one", "too close, really"])),
    }
    rows = [[*row, *[""] * (max(map(len, rows)) - len(row))] for row in rows]
    for title in rng.choice([*extras], rng.integers(4), replace=False):
        at = len(rows[0]) if titles > 1 or rng.random() < 0.5 else 0
        for i, row in enumerate(rows):
            row.insert(at, extras[title](i) if i >= titles else str(title))
    return rows


def export(size, titles=1):
    def add(writer):
        EXPORTS[writer.__name__] = (writer, size, titles)
        return writer

    return add


def in_full(asked):
    return [">".join(order) for _, order in asked]


def firsts(asked):
    return [spelt([order[:1]], order[1:]) for _, order in asked]


def ends(asked):
    return firsts(asked) + [f"{own}>{order[-1]}" for _, order in asked for own in order[1:-1]]


def ranks(order):
    return [order.index(tree) + 1 for tree in TREES]


def pairs(name, header, row):
    """`row` is given a question's number, its two options and the index of the winner."""

    def writer(asked):
        rows = [row(i, *shown, shown.index(order[0])) for i, (shown, order) in enumerate(asked)]
        return [header.split(","), *rows], in_full(asked)

    EXPORTS[name] = (writer, 2, 1)


pairs(
    "psychopy",
    "leftImage,rightImage,corrAns,trials.thisN,key_resp.keys,key_resp.corr",
    lambda i, a, b, k: [a, b, ("left", "right")[i % 2], i, ("left", "right")[k], int(i % 2 == k)],
)
pairs(
    "mouse",
    "stim1,stim2,mouse.leftButton,mouse.clicked_name",
    lambda i, a, b, k: [a, b, 1, f"image_{k + 1}"],
)
pairs("keys", "item_left,item_right,response", lambda i, a, b, k: [a, b, "fj"[k]])
pairs(
    "buttons",
    "trial_type,choices,response",
    lambda i, a, b, k: ["html-button-response", json.dumps([a, b]), k],
)
pairs(
    "turk",
    "HITId,Input.url_1,Input.url_2,Answer.choice",
    lambda i, a, b, k: [f"H{i}", a, b, "option" + "AB"[k]],
)
pairs(
    "ticks",
    "Input.system_a,Input.system_b,Answer.better.a,Answer.better.b,Answer.better.tie",
    lambda i, a, b, k: [a, b, k == 0, k == 1, False],
)
pairs(
    "replies",
    "chosen,rejected,chosen_model,rejected_model",
    lambda i, a, b, k: [f"kind {i}", f"curt {i}", (a, b)[k], (b, a)[k]],
)
pairs(
    "timed",
    "wine_1,wine_2,seconds_1,seconds_2,choice",
    lambda i, a, b, k: [a, b, i * 7 % 31, i * 5 % 37, k + 1],
)
pairs(
    "cricket",
    "team1,team2,toss_winner,result,winner",
    lambda i, a, b, k: [a, b, (a, b)[i % 2], "normal", (a, b)[k]],
)
pairs("one_score", "Team 1,FT,Team 2", lambda i, a, b, k: [a, ("3-1", "0-2")[k], b])
pairs("points", "Visitor,PTS,Home,PTS", lambda i, a, b, k: [a, 110 - 20 * k, b, 100])
pairs("corners", "R_fighter,B_fighter,Winner", lambda i, a, b, k: [a, b, ("Red", "Blue")[k]])
pairs("goals", "Home,Away,HG,AG", lambda i, a, b, k: [a, b, 2 - 2 * k, 1])
pairs("ids", "left_id,right_id,winner_id", lambda i, a, b, k: [a, b, (a, b)[k]])
pairs("own_view", "team,opponent,result", lambda i, a, b, k: [a, b, "WL"[k]])
pairs("other_words", "Heim,Gast,Sieger", lambda i, a, b, k: [a, b, (a, b)[k]])
pairs(
    "turk_form",
    "Input.a,Input.b,Answer.taskAnswers",
    lambda i, a, b, k: [a, b, json.dumps([{"better": {"1": k == 0, "2": k == 1, "na": False}}])],
)
pairs("both_in_a_cell", "pair,winner", lambda i, a, b, k: [f"{a} vs {b}", (a, b)[k]])
pairs(
    "ranked_sides",
    "system1Id,system1rank,system2Id,system2rank",
    lambda i, a, b, k: [a, 1 + 2 * k, b, 2],
)


@export(2)
def batches(asked):
    header = [f"Input.img{q}_{side}" for q in (1, 2) for side in "ab"]
    rows = [
        [*a[0], *b[0], *("ab"[shown.index(order[0])] for shown, order in (a, b))]
        for a, b in zip(asked[::2], asked[1::2] or asked, strict=False)
    ]
    return [[*header, "Answer.choice1", "Answer.choice2"], *rows], in_full(asked)


@export(2)
def verdict_for_each_rater(asked):
    rows = [
        [*shown, *(shown.index(own) + 1 for own in (*order, order[0]))] for shown, order in asked
    ]
    answers = [
        f"{'>'.join(own)} by annotator{j}"
        for _, order in asked
        for j, own in enumerate((order, order[::-1], order), 1)
    ]
    return [["model_1", "model_2", "annotator1", "annotator2", "annotator3"], *rows], answers


@export(3)
def long_choices(asked):
    rows = [
        [i // 4, i % 4, place + 1, tree, int(tree == order[0])]
        for place in range(3)
        for i, (shown, order) in enumerate(asked)
        for tree in shown[place : place + 1]
    ]
    return [["CaseID", "contest_no", "profile", "Tree", "Chosen_Tree"], *rows], firsts(asked)


@export(3)
def long_repeated_choice(asked):
    rows = [
        [i, place + 1, tree, shown.index(order[0]) + 1]
        for i, (shown, order) in enumerate(asked)
        for place, tree in enumerate(shown)
    ]
    return [["obsID", "alt", "brand", "choice"], *rows], firsts(asked)


@export(4)
def long_ends(asked):
    rows = [
        [i, tree, {order[0]: "Best", order[-1]: "Worst"}.get(tree, "")]
        for i, (shown, order) in enumerate(asked)
        for tree in shown
    ]
    return [["set", "item", "selection"], *rows], ends(asked)


@export(4)
def races(asked):
    rows = [[f"T{i}", j + 1, t] for i, (_, order) in enumerate(asked) for j, t in enumerate(order)]
    return [["Track", "Position", "Driver"], *rows], in_full(asked)


@export(4)
def races_with_a_winner(asked):
    rows, answers = races(asked)
    return [
        ["race_id", "place", "horse", "won"],
        *([*r, int(r[1] == 1)] for r in rows[1:]),
    ], answers


@export(3)
def lettered_ends(asked):
    rows = [[*shown, *("ABC"[shown.index(order[j])] for j in (0, -1))] for shown, order in asked]
    return [["variety_a", "variety_b", "variety_c", "best", "worst"], *rows], ends(asked)


@export(4)
def marked_ends(asked):
    rows = [
        [{order[0]: 1, order[-1]: -1}.get(tree, 0 if tree in order else "NA") for tree in TREES]
        for _, order in asked
    ]
    return [TREES, *rows], ends(asked)


@export(5, titles=3)
def qualtrics(asked):
    codes = ["Progress", "Q1", *(f"Q2_{kind}{j}" for kind in ("", "DO_") for j in range(5))]
    labels = [f"Rank 1 to 5 - {kind}{tree}" for kind in ("", "Display Order - ") for tree in TREES]
    ids = [json.dumps({"ImportId": code}) for code in codes]
    rows = [
        [100, i % 3 + 1, *ranks(order), *ranks(shown)] for i, (shown, order) in enumerate(asked)
    ]
    return [codes, ["Progress", "Age?", *labels], ids, *rows], in_full(asked)


@export(5, titles=2)
def qualtrics_without_ids(asked):
    rows, answers = qualtrics(asked)
    return rows[:2] + rows[3:], answers


@export(4, titles=3)
def qualtrics_maxdiff(asked):
    codes = [*(f"Q1_{j}" for j in range(1, 6)), "Q1_DO"]
    labels = [f"Pick two - {own}" for own in (*TREES, "Display Order")]
    rows = [
        [*({order[0]: 1, order[-1]: -1}.get(tree, "") for tree in TREES), "|".join(shown)]
        for shown, order in asked
    ]
    return [codes, labels, [json.dumps({"ImportId": code}) for code in codes], *rows], ends(asked)


@export(5, titles=2)
def survey_monkey(asked):
    over, under = ["Id", "Collector", "Age?", "Rank the trees"], ["", "", "Response", *TREES]
    rows = [[100 + i, 1, "18-29", *ranks(order)] for i, (_, order) in enumerate(asked)]
    return [over, under, *rows], in_full(asked)


@export(5)
def grid_in_words(asked):
    words = ["1st choice", "2nd choice", "3rd choice", "4th choice", "5th choice"]
    rows = [[words[rank - 1] for rank in ranks(order)] for _, order in asked]
    return [[f"Order these [{tree}]" for tree in TREES], *rows], in_full(asked)


@export(5)
def ranks_beside_ticks(asked):
    rows = [[1, int(i % 3 == 0), *ranks(order)] for i, (_, order) in enumerate(asked)]
    return [["Consent", "Student", *TREES], *rows], in_full(asked)


@export(5)
def one_cell(asked):
    rows = [[i, ";".join(TREES[: 1 + i % 4]), ";".join(q[1]) + ";"] for i, q in enumerate(asked)]
    return [["ID", "Which do you know?", "Sort the trees"], *rows], in_full(asked)


@export(5)
def lime_survey(asked):
    return [[f"Q1[{j + 1}]" for j in range(5)], *(order for _, order in asked)], in_full(asked)


@export(5)
def column_for_each_pair(asked):
    both = [*itertools.combinations(TREES, 2)]
    rows = [[min(pair, key=order.index) for pair in both] for _, order in asked]
    answers = [">".join(sorted(pair, key=order.index)) for _, order in asked for pair in both]
    return [[f"Which is nicer: {a} or {b}?" for a, b in both], *rows], answers


def cast(asked):
    return [spelt([[tree] for tree in order[:2]], order[2:]) for _, order in asked]


@export(5)
def cast_votes(asked):
    header = [f"Mayor Choice {j} of 3 (0{j}4306)" for j in (1, 2, 3)]
    return [header, *([order[0], "undervote", order[1]] for _, order in asked)], cast(asked)


@export(5)
def long_ballots(asked):
    rows = [
        [i, place + 1, name]
        for i, (_, order) in enumerate(asked)
        for place, name in enumerate([*order[:2], "undervote"])
    ]
    return [["ballot_id", "rank", "candidate_name"], *rows], cast(asked)


@export(5, titles=4)
def marked_votes(asked):
    marks = [(tree, place) for place in (1, 2) for tree in TREES]
    rows = [
        [i, 1, *(int(order[place - 1] == tree) for tree, place in marks)]
        for i, (_, order) in enumerate(asked)
    ]
    titles = ["", "", *(f"{tree}({place})" for tree, place in marks)]
    header = [["General"], ["", "", *["Mayor"] * 10], titles, ["CvrNumber", "Tabulator"]]
    return header + rows, cast(asked)
