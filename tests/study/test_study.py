from pathlib import Path

import numpy as np
import pytest

import sweep
from tests.support import quietly, statuses, write

BASE = {
    "model": "malaria-sir",
    "outputs": ["R0"],
    "vary": {"alpha": [0.05, 0.1]},
    "design": {"n": 64},
}


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"vary": {"alpha": [0.2, 0.1]}}, "[vary] alpha: low (0.2) must be below high (0.1)"),
        ({"vary": {"alhpa": [0, 1]}}, "Did you mean 'alpha'"),
        ({"vary": {"alpha": 0.1}}, "belongs in [set]"),
        ({"vary": {"alpha": [-1, 1]}}, "below the model's min of 0"),
        (
            {"vary": {"alpha": {"dist": "normal", "mean": 0.3, "sd": 0.6}}},
            "truncate it, add low = 0",
        ),
        (
            {"vary": {"alpha": {"dist": "loguniform", "low": -1, "high": 10}}},
            "alpha: loguniform needs low above 0",
        ),
        ({"vary": {"alpha": {"dist": "norml", "mean": 1, "sd": 1}}}, "Did you mean 'normal'"),
        ({"vary": {"alpha": {"mean": 1, "sd": 1}}}, 'with dist = "normal"'),
        ({"vary": {"alpha": [0, 1], "n": 8}}, "'n'. It belongs in [design]"),
        ({"design": {"t_end": 8}}, "belongs in [solver]"),
        ({"design": {"sed": 8}}, "Did you mean 'seed'"),
        ({"design": {"n": 2.5}}, "whole number"),
        ({"design": {"method": "lhs", "second_order": True}}, "means nothing"),
        ({"design": {"method": "table", "file": "none.csv"}, "vary": {}}, "cannot read"),
        ({"solver": {"outputs": ["R0"]}, "outputs": None}, "at the top of the file"),
        ({"ouputs": ["R0"]}, "Did you mean 'outputs'"),
        ({"outputs": ["RO"]}, "unknown output 'RO'"),
        ({"outputs": []}, "name at least one"),
        ({"model": "malaria-sirr"}, "Did you mean 'malaria-sir'"),
        ({"set": {"alpha": 1}}, "in both [set] and [vary]"),
        ({"set": {"mu": -1}}, "[set] mu: -1 is below"),
        ({"levers": {"m": [0.1, 0.1]}}, "all different"),
        (
            {"levers": {k: {"from": 0, "to": 1, "steps": 2000} for k in ("m", "mu")}},
            "above the limit",
        ),
    ],
)
def test_a_bad_study_exits_with_2_and_writes_nothing(changes, words, cli):
    write("s.toml", {key: value for key, value in (BASE | changes).items() if value is not None})
    status, out, err = cli("run", "s.toml")
    assert (status, out) == (2, "") and words in err and "Traceback" not in err
    assert [path.name for path in Path().iterdir()] == ["s.toml"]


def test_a_varied_parameter_that_nothing_depends_on_is_reported():
    with pytest.warns(sweep.SweepWarning, match="no output depends on population"):
        sweep.run(
            BASE
            | {
                "outputs": ["final_R"],
                "set": {"B": 1},
                "solver": {"t_end": 1},
                "vary": {"population": [1e3, 1e4], "alpha": [0, 1]},
                "model": {
                    "parameters": {"B": 1, "population": 1, "alpha": 1},
                    "initial": {"R": 0, "S": "population"},
                    "equations": {"R": "alpha*B", "S": "-S"},
                },
            }
        )


def test_a_lever_grid_of_r0_matches_the_closed_form():
    study = BASE | {"levers": {"beta": {"from": 0, "to": 7e-7, "steps": 8}, "m": [0.2, 0, 0.01]}}
    result = quietly(sweep.run, study | {"outputs": ["R0", "regime"]}, chunk_size=500)
    samples = result["samples"].to_dataset()
    assert samples["R0"].dims == ("beta", "m", "sample") and samples["alpha"].dims == ("sample",)
    expected = samples["beta"] * 3e5 / (samples["m"] + samples["alpha"] + 1 / 25550)
    np.testing.assert_allclose(samples["R0"], expected, rtol=1e-12)
    below = (expected.isel(sample=np.arange(192) % 3 != 1) < 1).mean("sample")
    np.testing.assert_allclose(result["summary"]["p_R0_below_1"], below)
    np.testing.assert_allclose(result["summary"]["p_regime"].sel(regime="disease_free"), below)
    assert result["sobol"]["ST"].sel(beta=3e-7).dims == ("m", "output", "parameter")


def test_levers_alone_make_a_plain_grid():
    result = sweep.run(
        {"model": "malaria-sis-si", "outputs": ["regime"], "levers": {"beta1": [14, 14.4, 15]}}
    )
    assert statuses(result["samples"]["regime"]).ravel().tolist() == [
        "disease_free",
        "bistable",
        "endemic",
    ]


def test_a_table_keeps_its_labels():
    Path("rows.csv").write_text(
        "District name;year;Alpha;status\n007;2016;0,07;a\n=1+1;2017;0,14;b\n"
    )
    samples = sweep.run(BASE | {"vary": {}, "design": {"method": "table", "file": "rows.csv"}})[
        "samples"
    ]
    assert list(samples["District_name"].values) == ["007", "=1+1"] and list(samples["year"]) == [
        2016,
        2017,
    ]
    assert list(samples["status_label"].values) == ["a", "b"]
    assert samples["R0"][0] == pytest.approx(1.71088499)
