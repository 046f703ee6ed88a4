"""`jaxpbo study`, run in this process."""

import io
import json
import sys

import pytest
from studies import SPACE, content

import jaxpbo as pbo
from jaxpbo import cli

TOML = """
seed = 3
[parameters]
time = { type = "float", low = 5, high = 600, log = true }
dose = { type = "int", low = 1, high = 3 }
bean = { type = "choice", values = ["kenya", "=1+1", "<script>"] }
"""


@pytest.fixture
def study(monkeypatch, capsys, tmp_path):
    """Returns what a command printed, or its one line of error."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "space.toml").write_text(TOML)

    def call(*arguments, code=0):
        monkeypatch.setattr(sys, "argv", ["jaxpbo", "study", *map(str, arguments)])
        with pytest.raises(SystemExit) as exit_:
            cli.main()
        out, err = capsys.readouterr()
        assert (exit_.value.code or 0) == code and len(err.splitlines()) <= 1, err
        return out + err

    return call


@pytest.mark.slow
def test_a_script_and_then_a_dialogue(study, monkeypatch):
    assert "time, dose, bean" in study("create", "s.db", "space.toml")
    assert pbo.Study.open("s.db").space == SPACE
    question = json.loads(study("ask", "s.db", "--json"))
    assert f"A  time {question['options'][0]['time']}, " in study("ask", "s.db")
    assert json.loads(study("tell", "s.db", question["id"], "b", "--json"))["winner"] == 1
    assert " > " in study("tell", "s.db", question["id"], "--winner", 1)
    assert "another answer" in study("tell", "s.db", question["id"], "tie", code=1)
    assert study("undo", "s.db").startswith("Undone")
    assert "undone" in study("tell", "s.db", question["id"], "A", code=1)

    monkeypatch.setattr(sys, "stdin", io.StringIO("a\nC\ntie\nskip\nA\nundo\nB > A\nbest\n"))
    printed = study("dialogue", "s.db")
    assert "Shortfall: " in printed and "Expected gain" in printed
    assert "a letter from A to B" in printed
    answers = json.loads(study("answers", "s.db", "--json"))
    assert [answer["ranks"] for answer in answers] == [[0, 1], [0, 0], [-1, -1], [1, 0]]
    assert (
        json.loads(study("best", "s.db", "--json"))["params"]
        == pbo.Study.open("s.db").best().params
    )

    study("export", "s.db", "a.csv")
    study("create", "t.db", "space.toml")
    assert "4 answers" in study("import", "t.db", "a.csv")
    assert content(pbo.Study.open("t.db")) == content(pbo.Study.open("s.db"))


def test_a_start_a_failure_and_a_retired_option(study):
    start, typed = {"time": 60.5, "dose": 2, "bean": "=1+1"}, "time=60.5, dose=2, bean==1+1"
    study("create", "s.db", "space.toml", "--start", typed)
    options = json.loads(study("ask", "s.db", "--json"))["options"]
    assert start in options and study("tell", "s.db", 1, "--failed", "b").endswith(") failed\n")
    assert json.loads(study("tell", "s.db", 1, "A failed B", "--json"))["failed"] == [1]
    assert "cannot win" in study("tell", "s.db", 1, "B failed B", code=1)
    study("retire", "s.db", json.dumps(start))
    assert "is retired" in study("ask", "s.db", "--include", typed, code=1)
    assert "no sample 7" in study("retire", "s.db", 7, code=1)
    assert "name=value" in study("retire", "s.db", "kenya", code=1)
    assert pbo.Study.open("s.db").retired == [start]
    study("retire", "s.db", typed, "--undo")
    assert not pbo.Study.open("s.db").retired
    flags = "--constraint", "time <= 10 * dose", "--start", typed
    assert "breaks the constraint" in study("create", "t.db", "space.toml", *flags, code=1)


@pytest.mark.slow
def test_a_batch(study):
    study("create", "s.db", "space.toml", "--reuse")
    listed = study("suggest", "s.db", 3)
    assert listed == study("samples", "s.db") and listed.count("Sample ") == 3
    assert listed.splitlines()[2] in study("ask", "s.db", "--include", 3)


def test_a_catalogue_with_anchors_and_more_items_later(study, tmp_path):
    (tmp_path / "a.csv").write_text("Tea,strength,score\nAssam,3,1\nOolong,2,5\n")
    assert "features strength." in study(
        "create", "s.db", "a.csv", "--ignore", "score", "--anchor", "Assam"
    )
    (tmp_path / "a.csv").write_text("Tea,strength\nAssam,3\nOolong,2\nSencha,1\n")
    assert "3 items" in study("widen", "s.db", "a.csv")
    assert "already exists" in study("create", "s.db", "a.csv", code=1)
    assert "needs a token" in study("serve", "s.db", "--host", "0.0.0.0", code=1)
    assert "no file" in study("serve", "s.db", "--render", "nowhere.py", code=1)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("seed", "sed", "did you mean 'seed'"),
        ("seed = 3", 'seed = "x"', "seed must be an integer"),
        ("seed = 3", "format = 4", "format 4"),
        ("seed = 3", 'constraints = ["time * dose <= 9"]', "is not linear"),
        ("seed = 3", "constraints = 3", "constraints must be a list"),
        ("seed = 3", "start = { time = 9 }", "start: an option lacks dose, bean"),
        ("seed = 3", 'reuse = "yes"', "reuse must be True or False"),
        ("low = 1, ", "", "parameter 'dose': it lacks low"),
        ('"int"', '"integer"', "unknown type 'integer'"),
        ("high = 600", 'high = "600"', "parameter 'time': high must be a finite number"),
    ],
)
def test_a_bad_space_gets_one_line(study, tmp_path, old, new, cause):
    (tmp_path / "space.toml").write_text(TOML.replace(old, new))
    assert cause in study("create", "s.db", "space.toml", code=1)
    assert not (tmp_path / "s.db").exists()


def test_measurements_and_links(study, tmp_path):
    (tmp_path / "lab.toml").write_text(TOML + '[outcomes]\n"a=b" = "higher"\nloss = "lower"\n')
    study("create", "s.db", "lab.toml")
    assert study("observe", "s.db", "time=9,dose=1,bean=kenya", "a=b=81", "loss=-2").endswith(
        "a=b 81.0, loss -2.0\n"
    )
    assert "a=b 18.0" in study("observe", "s.db", 1, "a=b=18", "--replace")
    assert "--failed" in study("observe", "s.db", 1, code=1)
    study("samples", "s.db", "--out", "runs.xlsx")
    assert "already exists" in study("samples", "s.db", "--out", "runs.xlsx", code=1)
    assert "Imported 0 measurements" in study("import", "s.db", "runs.xlsx")

    study("create", "t.db", "space.toml")
    lines = study("invite", "t.db", "r1", "r2", "--url", "https://lab.test/a/").splitlines()
    assert [line.partition("#")[0] for line in lines] == [
        f"r{i}\thttps://lab.test/a/rater/" for i in (1, 2)
    ]
    study("revoke", "t.db", "r1")
    assert "has no link" in study("revoke", "t.db", "r1", code=1)
    assert study("ask", "t.db", "--rater", "r2").startswith("Question 1 for r2")


def test_a_prompt_and_a_quota_are_set_changed_and_shown(study, tmp_path):
    (tmp_path / "space.toml").write_text('prompt = "Which?"\nquota = 9\n' + TOML)
    study("create", "s.db", "space.toml", "--quota", 2)
    assert "Prompt: Which?\nQuota: 2 for each rater\nAnswers: 0" in study("status", "s.db")
    assert "Prompt: Best\\x1b[2J?\n" in study("configure", "s.db", "--prompt", "Best\x1b[2J?")
    assert "keeps its own prompt" in study("widen", "s.db", "space.toml")
    assert "not both" in study("configure", "s.db", "--quota", 3, "--no-quota", code=1)
    assert "give --prompt" in study("configure", "s.db", code=1)
    assert "quota must be" in study("configure", "s.db", "--quota", 0, code=1)
    pair = [{"time": 9, "dose": dose, "bean": "kenya"} for dose in (1, 2)]
    for rater in ("r1", "r2", "r1"):
        pbo.Study.open("s.db").compare(pair, winner=0, rater=rater)
    assert study("status", "s.db").endswith("Answers: 3\n  r1: 2 of 2, done\n  r2: 1 of 2\n")
    assert "You are done, with 2 of 2" in study("dialogue", "s.db", "--rater", "r1")
    assert study("configure", "s.db", "--no-prompt", "--no-quota") == "Prompt: none\nQuota: none\n"
    status = json.loads(study("status", "s.db", "--json"))
    assert status["quota"] is None and status["progress"][0] == {"rater": "r1", "answers": 2}


def pose(*names):
    with pbo.Study.open("s.db")._session.open(write=True) as (file, _):
        file.add([*names], file.last_id() + 1, None, False)


def test_a_dialogue_about_texts_ends_at_the_quota(study, tmp_path, monkeypatch):
    (tmp_path / "texts").mkdir()
    (tmp_path / "texts/a.txt").write_text(
        "One.\n\n\tTwo " + "words " * 6 + "\n\x1b[2J\u202e\x9b", "utf-8"
    )
    (tmp_path / "texts/b.md").write_text("字" * 20 + "\nQuestion 9", "utf-8")
    created = study("create", "s.db", "texts", "--prompt", "Which is clearer?", "--quota", 2)
    assert "2 items, named by name, with texts in text" in created
    for _ in range(4):
        pose("a", "b")
    monkeypatch.setenv("COLUMNS", "40")
    monkeypatch.setattr(sys, "stdin", io.StringIO("a\nskip\nb\na\n"))
    printed = study("dialogue", "s.db")
    question = f"""Question 1

  A  name a
     | One.
     |
     |     Two words words words words
     |     words words
     | \\x1b[2J\\u202e\\x9b

  B  name b
     | {"字" * 16}
     | {"字" * 4}
     | Question 9

Which is clearer?
1 of 2 > """
    assert question in printed and printed.count("2 of 2 > ") == 2
    assert printed.endswith("Thank you.\n") and len(pbo.Study.open("s.db").answers) == 3
    answers = study("answers", "s.db")
    assert "(name a, text One. Two words words words words words w…) > " in answers
    assert len(answers.splitlines()) == 3 and "Which is clearer?" in study("ask", "s.db")


def test_what_to_make_and_keep_and_the_end_of_a_batch(study, tmp_path):
    (tmp_path / "a.csv").write_text("name,hue\na,red\nb,red\nc,blue\n")
    study("create", "s.db", "a.csv", "--reuse", "--shown", "hue")
    opened = pbo.Study.open("s.db")
    opened.compare(["a", "b"], winner=0)
    with opened._session.open(write=True) as (file, _):
        file.add_samples(["c"])
    assert opened.space.shown == ("hue",) and study("status", "s.db").endswith(
        "To make:\n  Sample 1: name c, hue blue\nTo keep:\n  name a, hue red\n  name b, hue red\n"
        "Questions left in this batch: 1\n"
    )
    pose("c", "a")
    assert "The batch is finished" in study("tell", "s.db", 2, "A")
    assert json.loads(study("status", "s.db", "--json"))["needs"]["finished"]
