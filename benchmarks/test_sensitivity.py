"""Given-data indices beside SALib's, and how well the intervals from replicates hold."""

from functools import partial

import numpy as np
import pytest
from SALib.analyze import delta

import sweep
from tests.known_indices import KNOWN, coverage

ROWS, PEER_ROWS, INPUTS = 10**6, 20_000, 10


def test_given_data(one_core, race, record):
    slopes = 1 / np.arange(1, INPUTS + 1)
    x = np.random.default_rng(0).uniform(size=(ROWS, INPUTS))
    y, truth = x @ slopes, slopes**2 / (slopes**2).sum()
    problem = {"num_vars": INPUTS, "names": [f"x{k}" for k in range(INPUTS)]}
    salib = partial(delta.analyze, problem, x[:PEER_ROWS], y[:PEER_ROWS], seed=1)
    # Its intervals come from resamples, and ten give a rough one. The default is a hundred.
    peers = {
        "delta.analyze, S1 alone, 100 resamples": partial(salib, method="sobol"),
        "delta.analyze, S1 alone, 10 resamples": partial(salib, 10, method="sobol"),
        "delta.analyze, S1 and delta, 10 resamples": partial(salib, 10),
    }
    ours = partial(sweep.given_data, x, y)
    np.testing.assert_allclose(ours()["S1"], truth, atol=0.003)
    np.testing.assert_allclose(
        peers["delta.analyze, S1 alone, 10 resamples"]()["S1"], truth, atol=0.02
    )
    best = race({"ours": ours, **peers}, 2)
    for peer in peers:
        ratio = best[peer] * ROWS / PEER_ROWS / best["ours"]
        figures = {
            "episweep, s": f"{best['ours']:.2f}",
            "peer": peer,
            "peer over ours": f"{ratio:,.0f}×",
        }
        record("Given-data indices of a million rows and 10 inputs", figures)


@pytest.mark.parametrize("name", KNOWN)
def test_coverage_with_replicates(name, benchmark, record):
    covered, width = benchmark.pedantic(coverage, (KNOWN[name](), 1024, range(200)))
    figures = {"least covered index": f"{covered.min():.1%}", "all": f"{covered.mean():.1%}"}
    widest = {"widest, over 1.96 true errors": f"{width.max():.2f}"}
    record(
        "Intervals from 8 replicates, n = 1024, 200 seeds", {"function": name} | figures | widest
    )
