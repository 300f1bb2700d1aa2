import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtsource.core.timing import BreakFinder, dejitter, find_breaks, measured_sfreq


def even(duration_s, sfreq=250.0):
    return 1000 + np.arange(round(duration_s * sfreq)) / sfreq


def chunk_stamped(true_stamps, chunk, jitter_s, sfreq=250.0, seed=0):
    """One late reading of the clock for each chunk's last sample, and the rest counted back."""
    chunks = true_stamps[: len(true_stamps) // chunk * chunk].reshape(-1, chunk)
    read = chunks[:, -1] + np.random.default_rng(seed).exponential(jitter_s, len(chunks))
    return (np.maximum.accumulate(read)[:, None] - np.arange(chunk)[::-1] / sfreq).ravel()


@pytest.mark.parametrize("burst", [9, 150])
def test_bursts_are_not_gaps_and_show_the_true_rate(burst):
    stamps = (np.arange(200)[:, None] * burst / 300 + np.arange(burst) * 1e-5).ravel()
    assert find_breaks(stamps, 300) == []
    assert measured_sfreq(stamps) == pytest.approx(300, rel=1e-3)


def test_a_sender_that_stalls_and_catches_up_has_lost_nothing():
    sent = chunk_stamped(even(10), 1, 0.001)
    assert find_breaks(np.where((sent > 1004) & (sent < 1006), 1006, sent), 250) == []


@given(st.integers(1, 40), st.floats(0.2, 60))
def test_a_gap_is_found_once_at_its_sample_in_jittery_stamps(chunk, gap_s):
    true = even(10)
    true[30 * chunk :] += gap_s
    (found,) = find_breaks(chunk_stamped(true, chunk, 0.003), 250)
    assert found == (30 * chunk, "gap", pytest.approx(gap_s, abs=0.03))


def test_one_lost_sample_shows_in_regular_stamps():
    assert find_breaks(np.delete(even(10), 1500), 250) == [(1500, "gap", pytest.approx(0.004))]


def test_a_jump_backwards_is_a_clock_jump_and_no_gap():
    stamps = even(40)
    stamps[5000:] -= 100
    assert find_breaks(stamps, 250) == [(5000, "clock_jump", pytest.approx(-100))]


@given(st.lists(st.integers(1, 2499), max_size=30))
def test_chunking_changes_no_break(cuts):
    true = even(10)
    true[600:] += 2
    stamps = chunk_stamped(true, 10, 0.02)
    stamps[1800:] -= 50
    finder = BreakFinder(250)
    found = [b for chunk in np.split(stamps, sorted(cuts)) for b in finder.update(chunk)]
    assert found + finder.finish() == find_breaks(stamps, 250)
    assert {600, 1800} <= {b.sample for b in found}


def test_dejittered_stamps_follow_the_true_rate_on_both_sides_of_a_gap():
    true = even(120, sfreq=500.6)
    true[30_000:] += 5
    stamps = chunk_stamped(true, 10, 0.003, sfreq=500)
    np.testing.assert_allclose(dejitter(stamps, [30_000]), true[: len(stamps)], atol=0.002, rtol=0)
