import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from rtsource.core.ring import RingBuffer


@given(st.integers(1, 20), st.lists(st.integers(0, 200), max_size=20))
def test_any_chunks_come_out_as_the_same_blocks_with_nothing_lost(size, cuts):
    samples = np.arange(400, dtype=np.int16).reshape(200, 2)
    ring = RingBuffer(2, size)
    blocks = [b.copy() for chunk in np.split(samples, sorted(cuts)) for b in ring.blocks(chunk)]
    assert {(len(block), block.dtype) for block in blocks} == {(size, np.dtype(float))}
    np.testing.assert_array_equal(np.concatenate([*blocks, ring.flush()]), samples)
