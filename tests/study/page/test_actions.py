"""The page's actions at its routes: whose they are, when they are refused, and their undoing."""

import json

import command
import pytest
from pages import TOKEN, request, serving
from studies import SWEETS, create

from jaxpbo.space import Catalogue
from jaxpbo.study import _plots
from jaxpbo.study.page._display import Display


def post(port, action, link=None, **body):
    path = f"{'/rater' * bool(link)}/api/{action}"
    status, reply, _ = request(port, path, json.dumps(body), X_Link=link or "")
    return json.loads(reply) if status == 200 else status


def asked(study, *names, rater=None):
    """A pending question, which no model has to choose."""
    with study._session.open(write=True) as (file, ledger):
        return ledger.add(file, [*map(ledger.codec.checked, names)], file.last_id() + 1, rater)


def test_a_link_acts_on_its_own_questions_and_on_nothing_else(tmp_path):
    study = create(tmp_path, SWEETS)
    ann, bob = study.invite("ann"), study.invite("bob")
    his, _ = (asked(study, "sweet 1", "sweet 2", rater=name) for name in ("bob", "ann"))
    with serving(study, token=TOKEN) as port:
        assert post(port, "answer", ann, id=his, ranks=[0, 1]) == 400
        assert post(port, "fail", ann, id=his, index=0) == 400
        last = post(port, "answer", bob, id=his, ranks=[0, 1])["last"]["key"]
        assert post(port, "back", ann, last=last) == 409 and len(study.answers) == 1
        assert post(port, "steer", ann, how="retire", key='"sweet 1"') == 403
        assert post(port, "results", ann) == 403
        view = post(port, "view", ann, answering=True, onward=True)
        assert not (view["lab"] or view["panel"] or view["version"] or view["file"])
        for path, status in (("/api/answers", 401), ("/rater/api/answers", 405)):
            assert request(port, path, X_Link=ann)[0] == status


def test_the_quota_holds_at_every_route(tmp_path):
    study = create(tmp_path, SWEETS, quota=1)
    first, second = (asked(study, "sweet 1", f"sweet {i}") for i in (2, 3))
    with serving(study) as port:
        for _ in range(2):  # the same answer again is no further one
            assert post(port, "tell", id=first, ranks=[0, 1]) == first
        for action in ("question", "tell", "answer"):
            assert post(port, action, id=second, ranks=[0, 1]) == 409
        view = post(port, "view")
        assert (view["stage"], view["question"], len(study.answers)) == ("done", None, 1)
        post(port, "back", last=view["last"]["key"])
        assert post(port, "view")["question"]["options"][1]["name"] == "sweet 2"


def test_failures_among_three_are_saved_and_undone_one_by_one(tmp_path):
    def stored():
        return [(answer.ranks, answer.failed) for answer in study.answers]

    study = create(tmp_path, SWEETS, num_options=3, reuse=True)
    id = asked(study, "sweet 1", "sweet 2", "sweet 3")
    with serving(study) as port:
        post(port, "fail", id=id, index=2)
        assert post(port, "answer", id=id, ranks=[1, 2, 0]) == 409  # from a tab without the mark
        assert stored() == [((-1, -1, -1), (2,))]
        status = post(port, "answer", id=id, ranks=[-1, 0, -1], failed=[2])
        assert status["said"] == (
            "Saved: answer 1, C (sweet 3) did not work, and you chose B (sweet 2)."
        )
        assert stored() == [((1, 0, -1), (2,))]
        status = post(port, "back", last=status["last"]["key"])
        assert stored() == [((-1, -1, -1), (2,))] and post(port, "view")["question"]["failed"] == [
            2
        ]
        assert post(port, "back", last=status["last"]["key"])["last"] is None and not stored()


def test_undo_reaches_no_import_and_not_past_a_retirement_before_a_restart(tmp_path):
    study = create(tmp_path, SWEETS)
    study.compare(["sweet 4", "sweet 5"], winner=0)
    first, second = (asked(study, "sweet 1", f"sweet {i}") for i in (2, 3))
    with serving(study) as port:
        assert post(port, "status")["last"] is None
        last = post(port, "answer", id=first, ranks=[0, 1])["last"]["key"]
        assert post(port, "steer", how="retire", key='"sweet 9"', last=None) == 409
        post(port, "steer", how="retire", key='"sweet 9"', last=last)
    with serving(study) as port:
        assert post(port, "back", last=last) == 409 and post(port, "back") == 400
        last = post(port, "answer", id=second, ranks=[0, 1])["last"]["key"]
        assert post(port, "back", last=last)["last"] is None and len(study.answers) == 2


@pytest.mark.slow
def test_a_batch_that_was_judged_stays_and_a_blind_page_waits_for_the_next(tmp_path):
    study = create(tmp_path, SWEETS, start="sweet 3", reuse=True)
    with serving(study) as port:
        last = post(port, "steer", how="suggest", n=2)["last"]["key"]
        study.tell(study.ask(rater="ann").id, 0)
        assert post(port, "back", last=last) == 400 and len(study.samples) == 2
    with serving(study, blind=True) as port:
        view = post(port, "view")
        assert {own["note"] for own in view["question"]["options"]} == {"Sample 1", "Sample 2"}
        post(port, "answer", id=view["question"]["id"], ranks=[0, 1])
        assert post(port, "view")["stage"] == "waiting" and post(port, "results") == 403
        assert request(port, "/api/answers")[0] == 403
        study.suggest(2)
        assert post(port, "view")["stage"] == "question"


@pytest.mark.slow
def test_the_command_serves_and_a_kill_loses_no_confirmed_answer(tmp_path):
    study = create(tmp_path, SWEETS)
    id = asked(study, "sweet 1", "sweet 2")
    with command.start(tmp_path, "study", "serve", study.path, "--port", 0) as server:
        try:
            port = int(server.stdout.readline().rpartition(":")[2].partition("/")[0])
            said = post(port, "answer", id=id, ranks=[1, 0])["said"]
        finally:
            server.kill()
    assert said.startswith("Saved") and [answer.winner for answer in study.answers] == [1]


def test_a_blind_tasting_refuses_kept_options_without_a_number(tmp_path):
    study = create(tmp_path, SWEETS, reuse=True)
    study.tell(asked(study, "sweet 1", "sweet 2"), winner=0)
    with study._session.open(write=True) as (file, _):
        file.add_samples(["sweet 2", "sweet 3"])
    with pytest.raises(ValueError, match="about 'sweet 1', which"):
        study.serve(blind=True, port=0)
    study.retire("sweet 1")
    asked(study, "sweet 2", "sweet 3")
    view = Display(study._session, None, blind=True).view(None, False, False)
    assert [card["note"] for card in view["question"]["options"]] == ["Sample 1", "Sample 2"]


def test_a_blind_page_needs_something_to_show(tmp_path):
    for study in (create(tmp_path, name="a"), create(tmp_path, SWEETS, "b")):
        with pytest.raises(ValueError, match="nothing else to show"):
            study.serve(blind=True, port=0)
    texts = [
        {"id": f"r{i}", "notes": f"By model\n{i}\nof ours" * 9, "reply": "A\nb\nc"}
        for i in range(4)
    ]
    texts[3]["reply"] = None
    study = create(tmp_path, Catalogue(texts))
    with pytest.raises(ValueError, match="to show for 'r3'"):
        study.serve(blind=True, port=0)
    study.retire("r3")
    asked(study, "r0", "r1")
    with pytest.warns(UserWarning, match="in 'reply', and hides those in 'notes'"):
        view = Display(study._session, None, blind=True).view(None, False, False)
    assert view["question"]["options"][0]["text"] == "A\nb\nc" and "model" not in json.dumps(view)


def test_an_axis_leaves_out_only_what_would_flatten_the_rest():
    assert _plots.limits([1, 2, 3, 500]) == (1, 3) and _plots.limits([1, 2, 500]) == (1, 500)
    assert _plots.limits([-90, *range(8), 400]) == (0, 7)
    assert _plots.limits([1, 2, 4, 8, 16]) == (1, 16) and _plots.limits([5, 5, 5, 9]) == (5, 9)
