"""A study is the pure loop plus a file: with one seed, it asks what its scan asks."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import FIXTURES, uneven_duels
from studies import SPACE, SWEETS, create

import jaxpbo as pbo
from jaxpbo._tracing.pytree import evolve
from jaxpbo.space._codec import codec_of

SEED = 7
BOX = {"heat": pbo.space.Float(60, 140), "time": pbo.space.Float(5, 600, log=True)}


def ranks_of(options, rater=0):
    """Of points. The answers are consistent but for ripples, and two close options tie."""
    x = jnp.log1p(options[:, 0])
    felt = jnp.round(4 * (jnp.sin(3 * x + rater / 2) + options[:, -1] / 7))
    return jnp.sum(felt[None] > felt[:, None], axis=1)


def asked(study, rounds, raters=None):
    codec, questions = codec_of(study.space), []
    for number in range(rounds):
        rater = raters and raters[number]
        question = study.ask(rater=None if rater is None else f"r{rater}")
        questions.append(np.stack([*map(codec.encode, question.options)]))
        study.tell(question.id, ranks=ranks_of(questions[-1], rater or 0).tolist())
    return np.array(questions)


def judged(_, options):
    return ranks_of(options)


def scanned(method, last_bits):
    """The questions of a run, whose kernel's variance is off in its last bits."""
    kernel = method.model.kernel
    kernel = evolve(kernel, variance=kernel.variance * (1 + last_bits * 2.0**-52))
    method = evolve(method, model=evolve(method.model, kernel=kernel))
    return pbo.optimize(jax.random.key(SEED), method, judged, 18, initial=2).state.duels.options


def unordered(questions):
    return np.array([sorted(question) for question in np.asarray(questions).tolist()])


@pytest.mark.parametrize(
    ("space", "q"),
    [
        (SWEETS, 2),
        pytest.param(SPACE, 2, marks=pytest.mark.slow),
        pytest.param(BOX, 3, marks=pytest.mark.slow),
    ],
    ids=["catalogue", "parameters", "three options"],
)
def test_a_person_is_asked_what_the_scan_asks(tmp_path, space, q):
    method = pbo.methods.get("default", space, rho=0.0, q=q, cold=True)
    study = create(tmp_path, space, seed=SEED, num_options=q)
    # Among three options a climb can amplify the last bit, so the scan may be off in that.
    questions = asked(study, 20 if q == 2 else 16)
    scans = [scanned(method, bits)[: len(questions)] for bits in range(1 if q == 2 else 4)]
    np.testing.assert_allclose(questions, min(scans, key=lambda own: abs(own - questions).sum()))
    assert space is SWEETS or any(len({*answer.ranks}) < q for answer in study.answers)


@pytest.mark.slow
@pytest.mark.parametrize("space", [SWEETS, BOX], ids=["catalogue", "parameters"])
def test_a_panel_is_asked_what_the_scan_asks(tmp_path, space):
    method, turns = pbo.methods.get("default", space, rho=0.0, cold=True), [0, 1, 2] * 6
    trace = pbo.panel.optimize(jax.random.key(SEED), method, lambda _, *x: ranks_of(*x), turns, 3)
    study = create(tmp_path, space, seed=SEED, initial=0)
    np.testing.assert_allclose(asked(study, 18, turns), trace.queries)


@pytest.mark.slow
def test_a_laboratory_runs_and_asks_what_the_scan_does(tmp_path):
    def outcomes(x):
        heat, hours = (x[0] - 100) / 40, x[1] / 60
        return jnp.stack([95 - 95 * jnp.exp(-hours * jnp.exp(heat)), hours * jnp.exp(2 * heat)])

    def judge(_, y):
        return jnp.argmax(y[:, 0] - 12 * y[:, 1])

    ways = {"yield": "higher", "impurity": "lower"}
    options = {"directions": [*ways.values()], "noisy": True, "num_members": 16, "cold": True}
    method = pbo.methods.get("bope-monne", BOX, **options)
    trace = pbo.bope.optimize(jax.random.key(SEED), method, outcomes, judge, 6, 2, 4)
    study, questions = create(tmp_path, BOX, seed=SEED, outcomes=ways), []
    for designs, answers in [(4, 2)] + [(1, 1)] * 6:
        for sample in study.suggest(designs):
            measured = outcomes(jnp.array([*sample.params.values()])).tolist()
            study.observe(sample, dict(zip(ways, measured, strict=True)))
        for _ in range(answers):
            question = study.ask()
            questions.append(np.array([[*option.values()] for option in question.options]))
            study.tell(question.id, int(judge(None, questions[-1])))
    np.testing.assert_allclose([[*s.params.values()] for s in study.samples], trace.designs)
    np.testing.assert_allclose(unordered(questions), unordered(trace.state.duels.options[:8]))


def imported(tmp_path, seed):
    pairs, counts = uneven_duels(seed, 60, 400, skew=1.2)
    rows = "".join(f"i{a:.0f},i{b:.0f}\n" for a, b in pairs.repeat(counts, axis=0))
    (tmp_path / "a.csv").write_text(f"winner,loser\n{rows}")
    items = pbo.space.Catalogue([{"name": f"i{i}"} for i in range(60)])
    study = create(tmp_path, items, name=f"{seed}.db")
    study.import_csv(tmp_path / "a.csv")
    return study, np.bincount(pairs[:, 0].astype(int), counts, 60)


@pytest.mark.slow
def test_uneven_answers_settle_and_no_item_is_best_on_one_win(tmp_path):
    for seed in range(10):
        study, wins = imported(tmp_path, seed)
        best = study.best()
        assert best.converged and wins[int(best.params["name"][1:])] > 1, seed


@pytest.mark.slow
def test_34_wins_in_44_beat_a_single_win(tmp_path):
    study = create(tmp_path, pbo.space.Catalogue([{"name": f"i{i}"} for i in range(60)]))
    assert study.import_csv(FIXTURES / "uneven.csv") == 400
    best = study.best()
    assert best.converged and best.params["name"] == "i7"


@pytest.mark.slow
def test_a_fit_that_fails_says_so(tmp_path):
    study, _ = imported(tmp_path, 0)
    learner = study._session.settings.learner
    sound = learner.method
    learner.method = evolve(sound, inference=pbo.inference.EP(1e-9, 1))
    study.best()
    learner.method = sound  # only the fit, which is remembered, has failed
    assert not study.best().converged
