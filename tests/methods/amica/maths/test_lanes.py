import math

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numba import njit

from rtsource.methods.amica.maths import lanes
from rtsource.methods.amica.maths.lanes import WIDTH, load, store


@njit
def apply_each(values, out):
    x, y = load(values, 0, 0), load(values, 1, 0)
    store(out, 0, 0, lanes.exp2(x))
    store(out, 1, 0, lanes.log2(abs(y) + 1e-6))
    store(out, 2, 0, (2 - x) * y / (abs(y) + 1))
    store(out, 3, 0, max(x, y) - min(x, 0.5))
    store(out, 4, 0, lanes.if_positive(x, y, lanes.full(3)))
    store(out, 5, 0, math.copysign(abs(x), y))
    return lanes.total(x)


@given(arrays(np.float32, (2, WIDTH), elements=st.floats(-100, 100, width=32)))
def test_each_lane_gives_what_numpy_does(values):
    out = np.empty((6, WIDTH), np.float32)
    total = apply_each(values, out)
    x, y = values.astype(float)
    np.testing.assert_allclose(out[0], np.exp2(x), rtol=1e-6)
    expected = [
        np.log2(abs(y) + 1e-6),
        (2 - x) * y / (abs(y) + 1),
        np.maximum(x, y) - np.minimum(x, 0.5),
        np.where(x > 0, y, 3),
        np.copysign(x, y),
    ]
    np.testing.assert_allclose(out[1:], expected, rtol=1e-6, atol=2e-6)
    assert abs(total - x.sum()) < 1e-3
