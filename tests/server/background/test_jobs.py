"""The list of jobs, with stand-ins for their processes."""

import pytest

from rtsource.server.background.jobs import MAX_RUNNING, Jobs
from rtsource.server.errors import ConflictError


class EndlessJob:
    def __init__(self, state, task, folder, *, when_over, sessions):
        self.state = state
        self.folder = folder
        self._when_over = when_over

    def cancel(self):
        self._when_over()
        self.state.status = "cancelled"


@pytest.fixture
def jobs(tmp_path, monkeypatch):
    monkeypatch.setattr("rtsource.server.background.jobs.Job", EndlessJob)
    jobs = Jobs(tmp_path)
    yield jobs
    jobs.close()


def test_exports_keep_no_report_from_opening(jobs):
    for number in range(MAX_RUNNING):
        jobs.start("export", f"Export {number}", print)
    with pytest.raises(ConflictError):
        jobs.start("export", "One more", print)
    assert jobs.start("report", "Report", print).state.status == "running"


@pytest.mark.parametrize("stops_in_good_order", [True, False])
def test_a_training_that_a_restart_cuts_off_is_listed_until_it_is_dismissed(
    jobs, tmp_path, stops_in_good_order
):
    jobs.start("training", "Training cancelled.npz", print).cancel()
    jobs.start("training", "Training cut.npz", print)
    if stops_in_good_order:
        jobs.close()
    restarted = Jobs(tmp_path)
    [state] = restarted.states()
    assert (state.title, state.status) == ("Training cut.npz", "failed")
    restarted.dismiss(state.id)
    assert restarted.states() == Jobs(tmp_path).states() == []
