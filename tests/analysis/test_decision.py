import numpy as np
import pandas as pd
import pytest

import sweep
from tests.support import function_study, quietly


def two_options(n=4096, **design):
    study = function_study({"cost": "where(second == 1, 3 + 2*y, 10*x)"}, "xy", n, **design)
    study["model"]["parameters"]["second"] = 0
    return study | {
        "scenarios": {"first": {}, "second": {"second": 1}},
        "decision": {"minimise": "cost"},
    }


@pytest.mark.parametrize("design", [{}, {"method": "lhs", "n": 2**15}, {"replicates": 8}])
def test_two_options(design):
    found = quietly(sweep.run, two_options(**design))["decision"]
    assert list(found["best"]) == [False, True]
    expected = {
        "expected": [5, 4],
        "shortfall": [1, 0],
        "p_best": [0.4, 0.6],
        "evpi": 49 / 60,
        "evppi": [0.8, 0],
    }
    for name, values in expected.items():
        np.testing.assert_allclose(found[name], values, atol=0.01, err_msg=name)
        assert (
            (found[f"{name}_low"] <= np.add(values, 1e-4))
            & (np.add(values, -1e-4) <= found[f"{name}_high"])
        ).all()


def test_a_requirement_rules_out_the_cheaper_option():
    goal = {"maximise": "-cost", "require": "cost < 3.5", "probability": 0.3}
    found = quietly(sweep.run, two_options() | {"decision": goal})["decision"]
    np.testing.assert_allclose(found["p_required"], [0.35, 0.25], atol=0.002)
    assert list(found["best"]) == [True, False] and list(found["p_best"]) == [1, 0]
    with pytest.warns(sweep.SweepWarning, match="no option meets"):
        result = sweep.run(two_options() | {"decision": goal | {"probability": 0.5}})
    assert not result["decision"]["best"].any() and result["decision"]["evpi"].isnull()


def test_options_are_compared_in_the_same_weighted_rows():
    rows = pd.DataFrame(np.random.default_rng(0).uniform(size=(500, 2)), columns=["x", "w"])
    rows.to_csv("t.csv", index=False)
    study = function_study("sqrt(x - u)", "xu") | {"vary": {}, "levers": {"u": [0, 0.2, 0.9]}}
    result = quietly(
        sweep.run,
        study | {"design": {"file": "t.csv", "weights": "w"}, "decision": {"minimise": "y"}},
    )
    both = rows[rows["x"] > 0.2]
    means = [np.average(np.sqrt(both["x"] - u), weights=both["w"]) for u in (0, 0.2)]
    np.testing.assert_allclose(result["decision"]["expected"], [*means, np.nan])
    assert "1 of the 3 options are left out" in " ".join(result.attrs["warnings"])
