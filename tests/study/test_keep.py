from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import sweep
from tests.support import assert_same_bits, function_study, quietly, write


def test_only_kept_samples_are_analysed_and_all_are_stored(cli):
    study = function_study({"y": "2*a + b", "sum_": "a + b"}, "ab", 2**16, method="lhs")
    study |= {"outputs": ["y"], "keep": "sum_ < 1"}
    assert cli("run", write("s.toml", study))[0] == cli("report", "s.zarr")[0] == 0
    result = sweep.open_result("s.zarr")
    rows = result["samples"].to_dataset().load()
    assert set(rows) == {"a", "b", "y", "kept", "status"} and rows["y"].notnull().all()
    np.testing.assert_array_equal(rows["kept"], rows["a"] + rows["b"] < 1)
    assert result["summary"]["mean"].item() == pytest.approx(rows["y"].values[rows["kept"]].mean())
    np.testing.assert_allclose(result["given_data"]["S1"][0], [0.75, 0], atol=0.01)
    assert result["prcc"]["n_used"] == rows["kept"].sum()
    assert "inputs are dependent" in " ".join(result.attrs["warnings"])
    cli("export", "s.zarr", "s.csv")
    np.testing.assert_array_equal(pd.read_csv("s.csv")["kept"], rows["kept"])
    assert cli("export", "s.zarr", "s.nc")[0] == 0


def test_a_box_keeps_its_sobol_indices():
    result = sweep.run(function_study("a + b", "ab") | {"keep": "a < 0.5"})
    for group in ("sobol", "given_data"):
        np.testing.assert_allclose(result[group]["S1"][0], [0.2, 0.8], atol=0.02)
    result = quietly(sweep.run, function_study("a + b", "ab") | {"keep": "y < 1"})
    assert result["sobol"]["S1"].isnull().all()
    assert "kept and have a value form no box" in " ".join(result.attrs["warnings"])


def test_it_is_judged_at_the_first_value_of_each_lever_however_it_is_run():
    study = {
        "model": "malaria-sirs-si",
        "outputs": ["R0", "regime"],
        "keep": "0.02 < endemic_prevalence < 0.1 and regime == endemic",
        "vary": {"beta1": [0.01, 0.27], "a": [0.13, 0.47]},
        "levers": {"rho": [0.02, 0, 0.3]},
        "design": {"method": "lhs", "n": 3000},
    }
    result = quietly(sweep.run, study, "a.zarr")
    quietly(sweep.run, study, "b.zarr", chunk_size=700, workers=1)
    Path("b.zarr/samples/kept/c.1").unlink()
    quietly(sweep.run, study, "b.zarr")
    assert_same_bits("a.zarr", "b.zarr")
    values = {name: result["samples"][name].values for name in ("beta1", "a")} | {"rho": 0.02}
    level = sweep.load_model("malaria-sirs-si").evaluate(values, "endemic_prevalence")
    kept = (level["endemic_prevalence"] > 0.02) & (level["endemic_prevalence"] < 0.1)
    np.testing.assert_array_equal(result["samples"]["kept"], kept)
    below = (result["samples"]["R0"].values[:, kept] < 1).mean(axis=1)
    np.testing.assert_allclose(result["summary"]["p_R0_below_1"], below)
    np.testing.assert_allclose(result["summary"]["p_regime"].sel(regime="disease_free"), below)


@pytest.mark.parametrize("method", ["lhs", "sobol"])
@pytest.mark.parametrize("keep", ["y < 0.1", "y < 0"])
def test_too_few_samples_are_pointed_out(cli, keep, method):
    study = function_study("a + b", "ab", method=method) | {"keep": keep}
    status, _, err = cli("run", write("s.toml", study))
    assert status == 0 and "keep leaves too few samples" in err
    assert cli("report", "s.zarr")[0] == 0


@pytest.mark.parametrize(
    ("keep", "words"),
    [
        ("endemic_prevalance > 0.1", "Did you mean 'endemic_prevalence'"),
        ("prevalence > 0.1", "changes with time"),
        ("R0", "no condition"),
        ("trajectory_I_h > 1", "many values"),
        ("peak_I_h > 1", "needs t_end"),
    ],
)
def test_a_bad_condition_is_refused(keep, words):
    study = {"model": "malaria-sirs-si", "outputs": ["R0"], "vary": {"e": [0, 1]}, "keep": keep}
    with pytest.raises(sweep.InputError, match=words):
        sweep.run(study)


def test_precision_is_not_reached_by_indices_that_are_missing():
    study = function_study("100*a + b", "ab", 64, precision=0.02, max_n=256) | {"keep": "a < 0.002"}
    result = quietly(sweep.run, study)
    assert (result.attrs["n"], result.attrs["precision_reached"]) == (256, False)


def test_kept_rows_without_weight_are_too_few():
    a = np.linspace(0, 1, 1000)
    pd.DataFrame({"a": a, "b": a[::-1] ** 2, "w": 1.0 * (a < 0.5)}).to_csv("t.csv", index=False)
    study = function_study("a + b", "ab") | {"keep": "a > 0.6", "vary": {}}
    with pytest.warns(sweep.SweepWarning, match="too few samples to analyse: 0 of"):
        sweep.run(study | {"design": {"file": "t.csv", "weights": "w"}})
    with pytest.raises(sweep.InputError, match="'a' is a parameter"):
        sweep.run(study | {"design": {"file": "t.csv", "weights": "a"}})


def test_a_corner_too_small_to_withhold_the_indices_still_warns_of_their_bias():
    study = function_study("exp(4*(a + b))", "ab", 2**17, replicates=8) | {"keep": "a + b < 1.93"}
    with pytest.warns(sweep.SweepWarning, match="biased beyond their intervals"):
        sweep.run(study)


def test_the_correlation_that_is_quoted_is_that_of_the_samples():
    ranges = {"a": [0, 1], "b": {"values": [0, 1, 2], "weights": [18, 1, 1]}}
    result = quietly(sweep.run, function_study("a + b", ranges) | {"correlation": {"a, b": 0.6}})
    rows = result["samples"].to_dataset().to_dataframe()
    assert f"({rows['a'].corr(rows['b'], 'spearman'):.2f})" in " ".join(result.attrs["warnings"])
