import numpy as np

from rtsource.live.worker import WorkerJobs
from tests.live.rig import wait_for


def test_the_worker_gives_the_newest_jobs_result_and_a_dead_one_only_misses_deadlines():
    jobs = WorkerJobs()
    try:
        jobs.register("root", np.sqrt)
        jobs.wait_until_ready()
        jobs.start("root", 4.0)
        jobs.start("root", 9.0)
        assert wait_for(lambda: jobs.collect("root", 0)[1]) == 3
    finally:
        jobs.close()
    jobs.start("root", 16.0)
    assert jobs.collect("root", 0) == (False, None)
