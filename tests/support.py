"""Small models and studies that many tests use."""

import copy
import sys
import time
import tomllib
import warnings
from pathlib import Path

import numpy as np

import sweep
from sweep.reading.toml import Source

ROOT = Path(__file__).parents[1]
COMMAND = [sys.executable, "-m", "sweep"]
SOLVERS = [{}, {"method": "stiff"}, {"rtol": 1e-9}, {"method": "rk4", "dt": 0.25}]


def case(name):
    return ROOT / "tests" / "models" / f"{name}.toml"


def sir(**changes):
    """The closed SIR model as a dict. Tables are merged, and None removes an entry."""
    model = tomllib.loads(case("closed-sir").read_text())
    for key, change in copy.deepcopy(changes).items():
        model[key] = model.get(key, {}) | change if isinstance(change, dict) else change
    return model


def function_study(y, ranges, n=4096, **design):
    """A study of a plain function. `ranges` is a dict, or names that are uniform on [0, 1]."""
    vary = ranges if isinstance(ranges, dict) else {name: [0, 1] for name in ranges}
    define = y if isinstance(y, dict) else {"y": y}
    model = {"parameters": dict.fromkeys(vary, 0.5), "define": define}
    return {"model": model, "outputs": list(define), "vary": vary, "design": {"n": n, **design}}


def write(path, content):
    Path(path).write_text(Source.from_dict("", content).text, encoding="utf-8")
    return Path(path)


def quietly(function, *args, **kwargs):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sweep.SweepWarning)
        return function(*args, **kwargs)


def statuses(data):
    meanings = np.array(data.attrs["flag_meanings"].split())
    return np.asarray(meanings[data.values])


def model(infected, equations, new, initial=None, define=None, **parameters):
    initial = dict.fromkeys(equations, 0) | (initial or {"S": 1, infected[0]: 0.01})
    tables = {"parameters": parameters, "initial": initial, "define": define or {}}
    return sweep.load_model(
        {"infected": infected, "equations": equations, "new_infections": new, **tables}
    )


def check(found, **expected):
    assert set(statuses(found["status"]).flat) == {"ok"}
    for name, values in expected.items():
        if name == "regime":
            np.testing.assert_array_equal(statuses(found[name]), values)
        else:
            np.testing.assert_allclose(found[name], values, rtol=1e-7, err_msg=name)


def near(found, rtol, **expected):
    assert set(statuses(found["status"]).flat) == {"ok"}
    for name, values in expected.items():
        np.testing.assert_allclose(found[name], values, rtol=rtol, err_msg=name)


def one_state(rate, y0=1, **parameters):
    return sweep.load_model(
        {"parameters": parameters, "initial": {"y": y0}, "equations": {"y": rate}}
    )


def evaluate(subject, values, **expected):
    check(sweep.load_model(subject).evaluate(values, list(expected)), **expected)


def assert_same_bits(a, b):
    """Two results, by path, hold the same variables with the same bytes."""
    a, b = sweep.open_result(a), sweep.open_result(b)
    assert set(a.children) == set(b.children)
    assert a.attrs["warnings"] == b.attrs["warnings"]
    for group in a.children:
        assert set(a[group].variables) == set(b[group].variables)
        for name, variable in a[group].variables.items():
            np.testing.assert_array_equal(variable.values, b[group][name].values, f"{group}/{name}")
            if variable.dtype.kind == "f":
                assert (np.signbit(variable.values) == np.signbit(b[group][name].values))[
                    np.isfinite(variable.values)
                ].all()


def wait_until(condition, seconds=180):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.005)


def chunks_done(store="s.zarr"):
    return len(list(Path(store).glob("samples/status/c.*")))


def succeeds(process):
    out, err = process.communicate(timeout=400)
    assert process.returncode == 0, err
    return out
