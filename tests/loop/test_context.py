"""Inputs that are given with each question."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import KEY

import jaxpbo as pbo

S = pbo.space
BOUNDS = np.array([[0.0, 1.0, 0.0], [1.0, 3.0, 1.0]])  # the speed is in the middle
SPACE = {"gain": S.Float(0, 1), "speed": S.Int(1, 9), "shoe": S.Choice(["flat", "heel"])}


def ideal(speed):
    return jnp.array([0.2 + 0.3 * (speed - 1), speed, 0.6])


JUDGE = pbo.judges.NoiseFree(lambda x: -jnp.sum((x - ideal(x[1])) ** 2))


def test_a_context_has_no_ideal_and_moves_that_of_the_others():
    kernel = pbo.methods.get("default", BOUNDS, context=[1]).model.kernel
    x = np.random.default_rng(0).uniform(*BOUNDS, (40, 3))
    gram = np.asarray(kernel.matrix(x, x))
    assert np.linalg.eigvalsh(gram).min() > 0
    np.testing.assert_allclose(np.diag(gram), kernel.diagonal(jnp.asarray(x)))
    np.testing.assert_allclose(kernel.mean(jnp.asarray(x).at[:, 1].set(2)), kernel.mean(x))

    def slope(speed):
        return np.array([[0.0, speed, 0.5], [1.0, speed, 0.5]])

    shared = [[1, -1] @ np.asarray(kernel.matrix(slope(1), slope(s))) @ [1, -1] for s in (1, 2, 3)]
    assert shared[0] > shared[1] > shared[2] > 0


def _ask(space=BOUNDS, columns=(1,), constraints=None, **given):
    method = pbo.methods.get("default", space, context=columns, constraints=constraints)
    return pbo.ask(KEY, method, pbo.init(KEY, method, 4), **given)


REFUSED = {
    r"needs context of shape \(1,\)": _ask,
    "needs a method with a context": lambda: _ask(columns=None, context=[2]),
    r"must have shape \(1,\), got \(2,\)": lambda: _ask(context=[2, 2]),
    r"has \[4.0\], with which no option": lambda: _ask(context=4),
    r"has \[2.5\], with which no option": lambda: _ask(SPACE, ["speed"], context=2.5),
    r"has \[3.0\], with which no option": lambda: _ask(
        constraints=[lambda x: x[0] + x[1] - 2.5], context=3
    ),
    "a constraint in text cannot name": lambda: _ask(SPACE, ["speed"], ["speed + gain <= 8"]),
    "sped": lambda: _ask(SPACE, ["sped"]),
    "context": lambda: _ask(columns=[3]),
    "leave one to search": lambda: _ask(columns=[0, 1, 2]),
    "not a finite set": lambda: _ask(S.Catalogue(list("abc")), [0]),
    "reuse or batch": lambda: pbo.methods.get("default", BOUNDS, context=[1], reuse=True),
    r"contexts must have shape \(7, 1\)": lambda: pbo.optimize(
        KEY, pbo.methods.get("default", BOUNDS, context=[1]), JUDGE, 5, 2, contexts=np.ones(5)
    ),
    "a panel cannot go with a context": lambda: pbo.panel.optimize(
        KEY, pbo.methods.get("default", BOUNDS, context=[1]), JUDGE, [0], 1
    ),
}


@pytest.mark.parametrize("message", REFUSED)
def test_refused(message):
    with pytest.raises(ValueError, match=message):
        REFUSED[message]()


@pytest.mark.slow
def test_the_recommendation_follows_the_context():
    method = pbo.methods.get("default", BOUNDS, context=[1])
    speeds = np.random.default_rng(0).uniform(1, 3, 42)
    trace = pbo.optimize(KEY, method, JUDGE, 40, 2, contexts=speeds)
    np.testing.assert_array_equal(trace.state.duels.options[:42, :, 1], np.c_[speeds, speeds])
    np.testing.assert_array_equal(trace.recommendations[:, 1], speeds[2:])
    for speed in (1.2, 2.0, 2.8):
        best = pbo.recommend(KEY, method, trace.state, context=speed)
        np.testing.assert_allclose(best, ideal(speed), atol=0.1)
    questions, _ = pbo.ask_many(KEY, method, trace.state, 2, context=[[1.0], [3.0]])
    assert questions[..., 1].tolist() == [[1, 1], [3, 3]]
    assert 0 <= pbo.shortfall(KEY, method, trace.state, context=2.0) < 0.3
    assert not jax.jit(lambda c: pbo.ask(KEY, method, trace.state, context=c))(4.0)[1].converged
