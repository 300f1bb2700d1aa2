import numpy as np

from rtsource.core.signal import Signal
from rtsource.pipeline.graph import Graph, Lane
from rtsource.pipeline.jobs import InlineWorker
from rtsource.pipeline.preprocess import Step

SIGNAL = Signal(100.0, ("Cz",))


class NegatedLater:
    """Gives minus the sample at which its last finished job began."""

    output, job_delay_s, jobs_recur, work = SIGNAL, 0.3, True, np.negative

    def __init__(self, signal):
        self.newest = self.result = 0.0

    def process(self, block):
        self.newest = block[-1, 0]
        return np.full_like(block, self.result)

    def reset(self):
        pass

    def take_job(self):
        return self.newest

    def finish_job(self, result):
        self.result = self.result if result is None else result


def run(jobs, reset_at=None):
    nodes = Graph(SIGNAL).add("slow", [Step("slow", NegatedLater)])
    lane, results, events = Lane(nodes, SIGNAL, jobs), [], []
    for sample in range(10, 100, 10):
        if sample == reset_at:
            lane.reset()
        lane.run(np.full((10, 1), float(sample)))
        events += lane.finish_block(sample)
        results.append(nodes[0].rows[0, 0])
    return results, [event.kind for event in events]


def test_a_result_applies_a_fixed_number_of_samples_later():
    assert run(InlineWorker()) == ([0, 0, 0, 0, -10, -10, -10, -40, -40], [])


def test_a_deadline_that_a_session_missed_is_missed_again():
    expected = [0, 0, 0, 0, 0, 0, 0, -40, -40], ["deadline_missed"]
    assert run(InlineWorker({("slow.1", 40)})) == expected


def test_a_gap_abandons_the_job_made_before_it():
    assert run(InlineWorker(), reset_at=30)[0] == [0, 0, 0, 0, 0, 0, -30, -30, -30]
