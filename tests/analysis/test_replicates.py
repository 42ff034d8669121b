import numpy as np
import pytest

import sweep
from sweep.study.points import sobol_points
from tests.known_indices import KNOWN, coverage
from tests.support import assert_same_bits, function_study


@pytest.mark.parametrize("name", ["linear", "ishigami", "g", "headline R0"])
def test_every_index_is_covered_and_no_interval_is_wasteful(name):
    covered, waste = coverage(KNOWN[name](), 1024, range(200))
    assert covered.min() >= 0.88 and waste.max() < 2


def test_precision_needs_far_fewer_points():
    ranges = {"b": [0.2, 0.4], "g": [0.1, 0.2]}
    result = sweep.run(function_study("b/g", ranges, 256, precision=0.005, replicates=8))
    assert result.attrs["precision_reached"] and result.attrs["n"] <= 262_144 / 8
    b_mean, b_square, inverse_mean, inverse_square = 0.3, 0.28 / 3, 10 * np.log(2), 50
    variance = b_square * inverse_square - (b_mean * inverse_mean) ** 2
    first = [
        (b_square - b_mean**2) * inverse_mean**2,
        (inverse_square - inverse_mean**2) * b_mean**2,
    ]
    np.testing.assert_allclose(result["sobol"]["S1"][0], np.divide(first, variance), atol=0.005)


def test_each_replicate_is_a_net_of_its_own():
    x = sobol_points(4, 5, 0, 2048, 8).reshape(4, 256, 8)
    assert (np.sort((x * 256).astype(int), axis=1) == np.arange(256)[:, None]).all()
    np.testing.assert_array_equal(x[:, :, 0], sobol_points(4, 5, 0, 256))
    assert len(np.unique(x[0, 0])) == 8


def test_a_study_with_replicates_extends_to_the_same_bits():
    study = function_study("a*b + c", "abc", 512, replicates=8)
    sweep.run(study, "grown.zarr", chunk_size=300)
    sweep.run(study, "grown.zarr", n=2048)
    sweep.run(study, "whole.zarr", n=2048)
    assert_same_bits("grown.zarr", "whole.zarr")
    with pytest.raises(sweep.InputError, match="replicates"):
        sweep.run(function_study("a*b + c", "abc", 2048), "whole.zarr")
