from contextlib import closing
from types import SimpleNamespace

import numpy as np
import psutil
import pytest

from rtsource.engine.worker import BackgroundWorker
from tests.session.rig import wait_for


@pytest.mark.parametrize("recur", [True, False])
def test_the_newest_jobs_result_is_given_and_only_jobs_that_recur_cost_a_process(recur):
    before = set(psutil.Process().children())
    with closing(BackgroundWorker()) as worker:
        worker.register("root", SimpleNamespace(work=np.sqrt, jobs_recur=recur, job_delay_s=1))
        worker.wait_until_ready()
        worker.start("root", 4.0)
        worker.start("root", 9.0)
        assert wait_for(lambda: worker.collect("root", 0)[1]) == 3
        assert len(set(psutil.Process().children()) - before) == recur


def test_a_dead_process_only_misses_deadlines():
    with closing(BackgroundWorker()) as worker:
        worker.register("root", SimpleNamespace(work=np.sqrt, jobs_recur=True, job_delay_s=1))
    worker.start("root", 16.0)
    assert worker.collect("root", 0) == (False, None)
