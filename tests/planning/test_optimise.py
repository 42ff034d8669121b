import json
import tomllib

import numpy as np
import pytest
from scipy.integrate import solve_bvp

import sweep
from tests.support import case, function_study, write

SCHEDULE = {
    "model": str(case("schedule")),
    "decision": {"minimise": "total_harm", "choose": {"u[block]": [0, 0.05]}},
    "solver": {"t_end": 100},
}


def plain(y, choose, **goal):
    study = function_study(y, "z", 256)
    study["model"]["parameters"] |= dict.fromkeys(choose, 0.5)
    return study | {"decision": {"minimise": "y", "choose": choose} | goal}


def test_the_schedule(cli):
    status, out, err = cli("optimise", write("s.toml", SCHEDULE), "--json", "-o", "plan.png")
    found = json.loads(out)
    assert status == 0 and "warning" not in err
    assert (found["expected"], found["as_set"]) == pytest.approx((5.733973, 9.393180698), abs=1e-6)
    best = [0.03694, 0.02381, 0.01375, 0.0073, 0.0037, 0.00179, 0.00081, 0.00032, 0.00009, 0.00001]
    np.testing.assert_allclose(found["u"], best, atol=1e-5)


def test_a_fine_schedule_approaches_pontryagins():
    def control(y):
        return np.clip(y[2] * y[0] / 200, 0, 0.05)

    def conditions(t, y):
        (s, i, p, q, _), u = y, control(y)
        gain = 0.3 * (q - p)
        return np.array(
            [
                -(0.3 * i + u) * s,
                (0.3 * s - 0.1) * i,
                p * u - gain * i,
                0.1 * q - gain * s - 1,
                i + 100 * u**2,
            ]
        )

    t = np.linspace(0, 100, 201)
    guess = [
        0.9 * np.exp(-t / 20),
        0.1 * np.exp(-(((t - 30) / 20) ** 2)),
        8 - 0.08 * t,
        10 - 0.1 * t,
        t / 20,
    ]
    exact = solve_bvp(
        conditions,
        lambda a, b: [a[0] - 0.99, a[1] - 0.01, b[2], b[3], a[4]],
        t,
        guess,
        tol=1e-8,
        max_nodes=10**5,
    )
    assert exact.success
    model = tomllib.loads(case("schedule").read_text())
    model["strata"]["block"], model["series"]["rate"]["times"] = (
        40,
        {"from": 0, "to": 97.5, "steps": 40},
    )
    found = sweep.optimise(SCHEDULE | {"model": model})
    gap, coarse_gap = found["expected"].item() - exact.y[4, -1], 5.733973 - exact.y[4, -1]
    assert 0 < gap < coarse_gap / 12  # of second order in the length of a block
    np.testing.assert_allclose(found["u"], control(exact.sol(np.arange(1.25, 100, 2.5))), atol=1e-4)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("require", ["x*b > z", "not (x*b <= z or x < 0.1)"])
def test_a_requirement_that_binds(require):
    found = sweep.optimise(plain("x + 2*b", {"x": [0, 2], "b": [0, 2]}, require=require))
    np.testing.assert_allclose([found["x"], found["b"]], np.sqrt([1.8, 0.45]), rtol=2e-3)
    assert 0.9 <= found["p_required"] < 0.903


def test_each_lever_cell_and_setting_gets_its_plan():
    study = plain("(x - c*k - z)^2", {"x": [0, 9]})
    study["model"]["parameters"] |= {"c": 1, "k": 1}
    found = sweep.optimise(
        study | {"levers": {"c": [1, 2, 3]}, "scenarios": {"a": {}, "b": {"k": 2}}}
    )
    np.testing.assert_allclose(found["x"], [[1.5, 2.5, 3.5], [2.5, 4.5, 6.5]], atol=1e-3)
    found = sweep.optimise(study | {"scenarios": {"none": {"x": 0}, "much": {"x": 2.5}}})
    np.testing.assert_allclose(
        [found["x"], *found["as_set"]], [1.5, 2.25 + 1 / 12, 1 + 1 / 12], atol=1e-3
    )


def test_it_says_when_the_requirement_cannot_be_met(cli):
    study = plain("x", {"x": [0, 0.5]}, require="x > z")
    with pytest.warns(sweep.SweepWarning, match="cannot be met.*x = 0.5, gives 0.5"):
        assert sweep.optimise(study)["x"].isnull()
    assert cli("optimise", write("s.toml", study))[0] == 1


def test_it_says_when_starts_disagree():
    with pytest.warns(sweep.SweepWarning, match="starts disagree"):
        found = sweep.optimise(plain("(x^2 - 1)^2 + 0.3*x + z", {"x": [-2, 2]}))
    assert found["x"] == pytest.approx(np.roots([4, 0, -4, 0.3]).min(), abs=1e-5)


def test_it_says_when_it_has_not_converged(monkeypatch):
    monkeypatch.setattr("sweep.planning.search._ITERATIONS", 1)
    monkeypatch.setattr("sweep.planning.search._DESCENTS", 1)
    monkeypatch.setattr("sweep.planning.search._POLLS", 1)
    with pytest.warns(sweep.SweepWarning) as caught:
        found = sweep.optimise(
            plain("floor(1000*abs(x - 0.37) + 999*abs(b - 0.6))", {"x": [0, 1], "b": [0, 1]})
        )
    assert not found["converged"] and any("did not converge" in str(w.message) for w in caught)
