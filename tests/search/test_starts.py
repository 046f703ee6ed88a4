"""Balanced starts, and the number of inputs from which a duel's search has them."""

import jax
import numpy as np
import pytest

import jaxpbo as pbo
from jaxpbo.search._climb import MANY_INPUTS
from jaxpbo.search._search import balances
from jaxpbo.search._starts import balanced


def cube(dim):
    return np.outer([0.0, 1.0], np.ones(dim))


@pytest.mark.parametrize("options", [2, 4])
def test_balanced_options_differ_and_have_the_centre_as_their_mean(options):
    centre, seeds = np.full(20, 0.45), np.arange(20, dtype=np.uint32)
    box = pbo.domain.of(cube(20))
    (query,) = np.asarray(balanced(seeds, box, jax.numpy.asarray(centre), 1, options))
    np.testing.assert_allclose(query[:options].mean(axis=0), centre, atol=1e-12)
    assert 0.08 < np.sqrt(np.mean((query[:options] - centre) ** 2)) < 0.18


@pytest.mark.parametrize(
    ("name", "dim", "options", "expected"),
    [
        ("default", MANY_INPUTS, {}, False),
        ("default", MANY_INPUTS + 1, {}, True),
        ("default", 2, {"q": 3}, True),
        ("ep-kg", MANY_INPUTS + 1, {}, False),
    ],
)
def test_only_default_balances_in_many_inputs_or_with_many_options(name, dim, options, expected):
    method = pbo.methods.get(name, cube(dim), **options)
    assert balances(method.search, method.acquisition, method.domain) == expected
