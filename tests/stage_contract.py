"""The conformance suite. A stage's tests inherit it, and supply ``make`` and perhaps ``signal``."""

import numpy as np

from rtsource.core.signal import Signal
from rtsource.core.stage import ChangingRate, Stage, batch_limit_of


def feed(stage, samples, sizes):
    """Process ``samples`` in blocks of the given sizes, repeated as often as needed."""
    edges = np.cumsum(np.resize(sizes, len(samples) * len(sizes)))
    blocks = np.split(samples, edges[edges < len(samples)])
    return np.concatenate([stage.process(block) for block in blocks])


class StageContract:
    signal = Signal(250.0, ("Fp1", "Fp2", "C3", "C4", "P3", "P4", "O1", "O2"))
    duration_s = 6.0  # long enough for the stage to give numbers in the first half
    tolerance = 1e-9  # relative to each output channel's largest value

    def make(self, signal):
        raise NotImplementedError

    def samples(self, seed=0):
        shape = self.signal.n_samples(self.duration_s), len(self.signal.channels)
        return np.random.default_rng(seed).normal(scale=10e-6, size=shape)

    def assert_same(self, actual, expected):
        assert np.isfinite(expected).any(), "the stage gave no numbers to compare"
        scale = np.nan_to_num(np.abs(expected)).max(axis=0) + np.finfo(float).tiny
        np.testing.assert_allclose(actual / scale, expected / scale, rtol=0, atol=self.tolerance)

    def test_its_output_is_as_described(self):
        stage = self.make(self.signal)
        rows = feed(stage, self.samples(), [50])
        assert isinstance(stage, Stage)
        assert rows.shape[1] == len(stage.output.channels) == len(stage.output.units)
        assert abs(len(rows) - self.duration_s * stage.output.sfreq) <= 1
        assert stage.output.delay_s >= self.signal.delay_s

    def test_chunking_changes_nothing(self):
        samples = self.samples()
        whole = self.make(self.signal).process(samples)
        self.assert_same(feed(self.make(self.signal), samples, [1, 7, 0, 33, 5]), whole)

    def test_a_stage_that_takes_batches_gives_the_very_same_rows_for_them(self):
        in_batches = self.make(self.signal)
        in_blocks = self.make(self.signal)
        samples = self.samples()
        for batch in np.split(samples, range(60, len(samples), 60)):
            if batch_limit_of(in_batches) < len(batch):
                return
            n_rows = len(batch)
            if isinstance(in_batches, ChangingRate):
                n_rows = in_batches.count_rows(len(batch))
            rows = in_batches.process(batch)
            assert len(rows) == n_rows
            np.testing.assert_array_equal(rows, feed(in_blocks, batch, [5]))

    def test_the_future_changes_nothing(self):
        samples, other_future = self.samples(), self.samples()
        half = len(samples) // 2
        other_future[half:] = 3 * self.samples(seed=1)[half:]
        past = self.make(self.signal).process(samples[:half])
        self.assert_same(self.make(self.signal).process(other_future)[: len(past)], past)

    def test_it_leaves_its_input_alone(self):
        samples = self.samples()
        feed(self.make(self.signal), samples, [50])
        np.testing.assert_array_equal(samples, self.samples())

    def test_it_recovers_from_flat_input(self):
        stage = self.make(self.signal)
        assert not np.isinf(feed(stage, np.zeros_like(self.samples()), [50])).any()
        assert np.isfinite(feed(stage, self.samples(), [50])[-1]).all()

    def test_nothing_spans_a_gap(self):
        stage = self.make(self.signal)
        feed(stage, 3 * self.samples(seed=1)[:-3], [50])
        stage.reset()
        fresh = feed(self.make(self.signal), self.samples(), [50])
        self.assert_same(feed(stage, self.samples(), [50]), fresh)
