"""Rows that would be paired wrongly are refused, and masked values are missing."""

import numpy as np
import pandas as pd
import pytest
from SALib.sample import latin, morris
from SALib.sample.sobol import sample
from SALib.test_functions import Ishigami
from scipy.stats import qmc

import sweep
from tests.support import case, quietly

pytestmark = pytest.mark.filterwarnings("ignore:The balance properties")
X = pd.DataFrame(np.random.default_rng(0).uniform(size=(500, 2)), columns=["x1", "x2"])
Y = X["x1"] - X["x2"]


def problem(count):
    return {"num_vars": count, "names": list(map(str, range(count))), "bounds": [[0, 1]] * count}


FUNCTIONS = [
    lambda x: x[:, 0] + 2 * x[:, 1],
    lambda x: Ishigami.evaluate(np.pi * (2 * x[:, :3] - 1)),
    lambda x: np.prod(x - 0.5, axis=1),
    lambda x: np.prod(np.abs(4 * x - 2), axis=1),
    lambda x: np.maximum(0, x[:, -1] * x[:, 0] - 0.6),
]


@pytest.mark.parametrize("function", FUNCTIONS)
@pytest.mark.parametrize("second_order", [False, True])
def test_second_order_must_be_that_of_the_sample(function, second_order):
    y = function(sample(problem(3), 1000, calc_second_order=second_order, seed=1))
    with pytest.raises(sweep.InputError, match="second_order"):
        sweep.sobol(problem(3), y, not second_order)


@pytest.mark.parametrize("count", [3, 4, 8, 20])
def test_no_true_design_is_refused(count):
    for seed, n in enumerate([20, 40, 64, 100, 240, 256, 1000, 1024, 2520]):
        for second_order in (False, True):
            x = sample(problem(count), n, calc_second_order=second_order, seed=seed)
            for function in FUNCTIONS[:: 1 if count < 8 else 4]:
                if np.log2(len(x) / (count * (2 - second_order) + 2)) % 1:
                    assert (
                        quietly(sweep.sobol, problem(count), function(x), second_order)["n_used"]
                        == n
                    )


@pytest.mark.parametrize(
    "x",
    [
        np.random.default_rng(0).uniform(size=(5120, 3)),
        latin.sample(problem(3), 1000, seed=1),
        qmc.Sobol(3, seed=1).random(5120),
        qmc.Halton(3, seed=1).random(5000),
        morris.sample(problem(3), 1000, seed=1),
        np.reshape(np.meshgrid(*[np.linspace(0, 1, 20)] * 3), (3, -1)).T,
        sample(problem(3), 1024, calc_second_order=False)
        .reshape(-1, 5, 3)
        .swapaxes(0, 1)
        .reshape(-1, 3),
    ],
    ids=["random", "lhs", "sequence", "halton", "morris", "grid", "by matrix"],
)
def test_rows_of_no_sobol_design_are_refused(x):
    with pytest.raises(sweep.InputError, match="second_order"):
        sweep.sobol(problem(3), x[:, 0] + 2 * x[:, 1])


@pytest.mark.parametrize("analyse", [sweep.prcc, sweep.given_data])
@pytest.mark.parametrize(
    ("x", "y"),
    [
        (X.drop(3), Y.drop(490)),
        (X.drop(3), Y.drop(499)),
        ({"a": X["x1"], "b": X["x2"][::-1]}, Y.values),
        (X.values, {"u": Y, "v": Y[::-1]}),
    ],
)
def test_labels_that_disagree_are_refused(analyse, x, y):
    with pytest.raises(sweep.InputError, match=r"different (rows|orders)"):
        analyse(x, y)


def test_series_in_other_orders_are_refused_by_evaluate_and_sobol():
    with pytest.raises(sweep.InputError, match="different orders"):
        sweep.load_model(case("ishigami")).evaluate({"x1": X["x1"], "x2": X["x2"][::-1]}, "y")
    with pytest.raises(sweep.InputError, match="out of order"):
        sweep.sobol(problem(2), Y[::-1])


def test_masked_is_missing():
    masked = np.ma.masked_greater(np.where(X.index.values[:, None] == 7, 1e9, X), 1)
    for analyse in (sweep.prcc, sweep.given_data):
        for x, y in [(masked, Y.values), (X.values, masked), (X.values, masked[:, 0])]:
            assert (quietly(analyse, x, y)["n_used"] == 499).all()
    y = np.ma.array(sample(problem(2), 256, calc_second_order=False, seed=1))
    y[8] = np.ma.masked
    assert (quietly(sweep.sobol, problem(2), y)["n_used"] == 255).all()
    with pytest.raises(sweep.InputError, match="x1: has masked values"):
        sweep.load_model(case("ishigami")).evaluate({"x1": masked[:, 0]}, "y")


def test_a_series_is_not_paired_with_a_data_array_in_another_order():
    backwards = X["x2"][::-1].rename_axis("sample").to_xarray()
    with pytest.raises(sweep.InputError, match="different orders"):
        sweep.load_model(case("ishigami")).evaluate({"x1": X["x1"], "x2": backwards}, "y")


def test_repeated_rows_do_not_make_a_line_look_bent():
    x = np.repeat(np.random.default_rng(1).uniform(size=(30, 3)), 100, axis=0)
    assert quietly(sweep.prcc, x, x @ [1, 2, 0])["monotone"].all()
