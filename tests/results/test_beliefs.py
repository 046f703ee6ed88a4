"""Pictures of a state."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxpbo as pbo

KEY, S = jax.random.key(0), pbo.space


def told(method, count=10):
    """Sobol questions, of which the option with the greater sum wins."""
    state, context = pbo.init(KEY, method, 16, count), [0.5] if method.context else None
    for i in range(count):
        options, state = pbo.ask(jax.random.key(i), method, state, context=context)
        state = pbo.tell(state, options, int(options.sum(axis=1).argmax()))
    return state


def drawn(figure, label):
    return [line for axes in figure.axes for line in axes.lines if line.get_label() == label]


@pytest.mark.slow
def test_a_curve_is_the_centred_posterior_with_the_answers_and_the_next_question():
    method = pbo.methods.get("ep-raeubo", [[0.0], [4.0]], [[1.0], [1.5], [3.0]], refit_every=None)
    state = told(method)
    figure = pbo.plot(KEY, method, state)
    x, mean = drawn(figure, "mean")[0].get_data()
    posterior = pbo.condition(state.model, state.duels, pbo.inference.EP())
    draws = np.asarray(posterior.sample(KEY, x[:, None], 4000))
    draws = draws - draws.mean(axis=1, keepdims=True)
    np.testing.assert_allclose(mean, draws.mean(axis=0), atol=0.08 * draws.std())
    corners = figure.axes[0].collections[0].get_paths()[0].vertices
    widths = [np.ptp(corners[corners[:, 0] == at, 1]) for at in x[::20]]
    np.testing.assert_allclose(widths, 4 * draws.std(axis=0)[::20], rtol=0.08)
    np.testing.assert_allclose(figure.axes[1].lines[0].get_ydata(), method.risk(x[:, None]), 1e-4)
    expected = {
        "won or tied": state.duels.winners[:10],
        "lost": state.duels.losers[:10],
        "next question": pbo.ask(KEY, method, state)[0],
        "recommendation": pbo.recommend(KEY, method, state),
        "anchors": [1, 1.5, 3],
    }
    for label, points in expected.items():
        np.testing.assert_allclose(drawn(figure, label)[0].get_xdata(), np.ravel(points), atol=1e-4)


@pytest.mark.slow
def test_slices_and_maps_of_named_parameters_in_a_context():
    space = {"a": S.Float(1, 100, log=True), "b": S.Choice([*"xyz"]), "c": S.Float(0, 1)}
    method = pbo.methods.get("default", space | {"d": S.Int(0, 5)}, context=["c"])
    state = told(method)
    curves = drawn(pbo.plot(KEY, method, state, context=[0.5]), "mean")
    assert curves[0].axes.get_xscale() == "log"
    assert [len(curve.get_xdata()) for curve in curves] == [201, 3, 6]
    field = pbo.plot(KEY, method, state, inputs=[3, 1], context=[0.5]).axes[0].collections[0]
    choice = int(pbo.recommend(KEY, method, state, context=[0.5])[1])
    np.testing.assert_allclose(field.get_array()[choice], curves[2].get_ydata(), atol=1e-6)


@pytest.mark.slow
def test_a_catalogue_with_a_tie_a_skip_a_failure_or_no_answer():
    method = pbo.methods.get("default", S.Catalogue([*"abcde"]), failures=True)
    state = pbo.init(KEY, method, 8, 0)
    assert len(drawn(pbo.plot(KEY, method, state), "mean")[0].get_xdata()) == 5
    for pair, ranks in (([0, 1], [0, 0]), ([1, 2], [-1, -1]), ([3, 4], [0, -2])):
        state = pbo.tell(state, jnp.array(pair, float)[:, None], ranks)
    figure = pbo.plot(KEY, method, state)
    assert [*drawn(figure, "won or tied")[0].get_xdata()] == [0, 1, 3] and not drawn(figure, "lost")
    assert [*drawn(figure, "did not work")[0].get_xdata()] == [4]


@pytest.mark.parametrize("inputs", [None, [], [0, 0], [13], range(13)])
def test_too_many_or_wrong_inputs_are_refused(inputs):
    method = pbo.methods.get("random", [[0] * 13, [1] * 13])
    with pytest.raises(ValueError, match="inputs"):
        pbo.plot(KEY, method, pbo.init(KEY, method, 4), inputs=inputs)
