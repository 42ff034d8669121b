"""A few generated models; `make soak` runs many."""

import numpy as np
import pytest

import sweep
from tests.soak.compare import Tally, answers_for, compare
from tests.soak.generator import generate
from tests.soak.rewrites import REWRITES, as_written
from tests.soak.stratified import stratified_tally
from tests.soak.timed import timed_tally
from tests.support import quietly

# Between them they have most of the parts, and every regime.
SEEDS = [6, 10, 11, 13, 21, 24, 144, 295]


@pytest.mark.parametrize("seed", SEEDS)
def test_a_generated_model_matches_scipy_however_it_is_written(seed):
    case, tally = generate(seed), Tally()
    answers = answers_for(case, 12)
    for rewrite in [as_written, *REWRITES[seed % 3 :: 3]]:
        compare(case, answers, rewrite, tally)
    assert tally.answered >= 30 and not tally.wrong and not tally.failed


@pytest.mark.parametrize("seed", [13, 21, 24])
def test_a_sample_does_not_depend_on_its_neighbours(seed):
    case = generate(seed)
    model, values = sweep.load_model(case.model()), case.samples(100)
    outputs, order = ["R0", "regime", "endemic_I", "critical_beta"], np.arange(100)[::-3]
    whole = quietly(model.evaluate, values, outputs)
    some = quietly(model.evaluate, {name: v[order] for name, v in values.items()}, outputs)
    for name in outputs:
        np.testing.assert_array_equal(some[name], whole[name][order], name)


@pytest.mark.parametrize("seed", [0, 9, 10, 11])
def test_campaigns_and_events_match_scipy_however_they_are_spelled(seed):
    tally = timed_tally(seed, 4)
    assert tally.answered >= 12 and not tally.wrong and not tally.failed


def test_a_model_with_strata_matches_its_flat_form_and_scipy():
    tally = stratified_tally(17, 3)
    assert tally.answered == 3 and not tally.wrong and not tally.failed
