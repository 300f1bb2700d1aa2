import os
import re
import shutil
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from operator import itemgetter
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import psutil
import pytest

from rtsource.cohort.run import _run_all
from rtsource.cohort.tasks import Outcome, make_tasks
from rtsource.io.model_file import read_model
from rtsource.io.participants import read_participants
from rtsource.io.tables import read_table, write_table
from tests.commands import refusal, result, run, succeed
from tests.session.rig import wait_for

AMICA = "train", "amica", "--models", 2, "--terms", 1, "--max-iter", 15, "--stop", 30


@pytest.fixture
def people(data, tmp_path):
    folder = data / "eegmat"
    rows = [[f"p{n}", folder / f"Subject0{n}_{run}.edf"] for n in range(3) for run in (1, 2)]
    write_table(tmp_path / "people.tsv", ["subject", "eeg"], rows)
    return tmp_path / "people.tsv"


@pytest.fixture
def cluster(rig):
    """A real scheduler and two worker processes, all on loopback. Returns those and the address."""

    def start(*arguments):
        log = rig.folder / f"dask-{len(list(rig.folder.iterdir()))}.log"
        local = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"
        with log.open("wb") as file:
            command = [sys.executable, "-m", "dask", *arguments, *local]
            process = rig.enter_context(psutil.Popen(command, stderr=file, cwd=rig.folder))
        rig.callback(lambda: process.poll() is None and process.kill())
        return process, lambda pattern: re.search(pattern, log.read_text(encoding="utf-8"))

    _, scheduler_said = start("scheduler", "--port", "0")
    address = wait_for(lambda: scheduler_said(r"Scheduler at: +(\S+)\n"))[1]
    workers = [start("worker", address, "--nthreads", "1", "--no-nanny") for _ in range(2)]
    wait_for(lambda: all(said("Registered to") for _, said in workers))
    return address, [process for process, _ in workers]


def assert_same_model(path, other):
    np.testing.assert_equal(dict(read_model(path).arrays), dict(read_model(other).arrays))


def kill_when(condition, process):
    killer = threading.Thread(target=lambda: wait_for(condition) and process.kill())
    killer.start()
    return killer


def test_one_failure_spoils_no_other_and_only_changed_work_is_done_again(data, tmp_path):
    shutil.copyfile(data / "eegmat" / "Subject00_2.edf", tmp_path / "a.edf")
    rows = [["ann", "a.edf", "uV"], ["bo b", "b.edf", "uV"]]
    write_table(tmp_path / "people.csv", ["Subject", "EEG", "Unit"], rows)
    command = "cohort", tmp_path / "people.csv", "inspect", "--unit", "{unit}", "--out", tmp_path
    outcome = run(*command)
    assert outcome.status == 2
    assert "1 of 2 participants failed, first bo b" in outcome.stderr
    table = read_table(tmp_path / "results.tsv")
    assert table.texts("status") == ["done", "failed"]
    assert table.texts("n_samples") == ["31000", ""]

    shutil.copyfile(tmp_path / "a.edf", tmp_path / "b.edf")
    assert itemgetter("done", "skipped")(result(*command)) == (1, 1)
    shutil.copyfile(data / "eegmat" / "Subject00_1.edf", tmp_path / "a.edf")
    assert itemgetter("done", "skipped")(result(*command)) == (1, 1)
    assert read_table(tmp_path / "results.tsv").texts("n_samples") == ["91000", "31000"]


def test_a_bids_folder_gives_each_subjects_recordings_of_the_task(data, tmp_path):
    for number, task in [(1, "rest"), (2, "sums")]:
        target = tmp_path / "bids" / "sub-01" / "eeg" / f"sub-01_task-{task}_eeg.edf"
        target.parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(data / "eegmat" / f"Subject00_{number}.edf", target)
    command = "cohort", tmp_path / "bids", "inspect", "--out", tmp_path / "out"
    assert "Choose one with --task" in refusal(*command)
    assert "rest, sums" in refusal(*command, "--task", "sleep")
    succeed(*command, "--task", "sums")
    assert read_table(tmp_path / "out" / "results.tsv").texts("n_samples") == ["31000"]


@pytest.mark.parametrize(
    ("subject", "words", "cause"),
    [
        ("../up", ["inspect"], "cannot name a folder"),
        ("a", ["train", "amika"], "Did you mean 'train amica'"),
        ("a", ["inspect", "--unit", "{units}"], "no column 'units'"),
    ],
)
def test_a_mistake_that_everybody_shares_is_refused_at_once(tmp_path, subject, words, cause):
    write_table(tmp_path / "people.tsv", ["subject", "eeg"], [[subject, "a.edf"]])
    assert cause in refusal("cohort", tmp_path / "people.tsv", *words, "--out", tmp_path / "out")


def test_a_missing_extra_names_its_cure(people, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    options = "--out", tmp_path, "--scheduler", "tcp://127.0.0.1:1"
    assert '".[cluster]"' in refusal("cohort", people, *AMICA, *options)


def test_with_a_worker_killed_half_way_a_scheduler_gives_the_local_results(people, cluster):
    address, workers = cluster
    local, remote = people.with_name("local"), people.with_name("remote")
    succeed("cohort", people, *AMICA, "--out", local)
    killer = kill_when(workers[0].children, workers[0])
    assert result("cohort", people, *AMICA, "--out", remote, "--scheduler", address)["done"] == 3
    killer.join()
    assert workers[0].wait() != 0
    for name in ("p0", "p1", "p2"):
        assert_same_model(remote / name / "model.npz", local / name / "model.npz")


def test_one_fit_spread_over_workers_survives_a_killed_one_and_equals_the_local_fit(
    data, cluster, tmp_path, monkeypatch
):
    from rtsource.methods.amica.training import spread

    address, workers = cluster
    passes = []

    def sum_and_kill(*arguments):
        passes.append(None)
        if len(passes) == 5:
            workers[0].kill()
        return reduce(*arguments)

    reduce = spread.reduce
    monkeypatch.setattr(spread, "reduce", sum_and_kill)
    command = *AMICA, data / "eegmat" / "Subject00_1.edf", "--out"
    succeed(*command, tmp_path / "local.npz")
    succeed(*command, tmp_path / "spread.npz", "--scheduler", address)
    assert len(passes) > 10
    assert_same_model(tmp_path / "spread.npz", tmp_path / "local.npz")


SBATCH = """#!/bin/sh
cp "$1" "$(dirname "$0")/job.sh"
setsid bash "$(dirname "$0")/job.sh" >"$(dirname "$0")/job.log" 2>&1 &
echo "Submitted batch job $!"
"""
JOBQUEUE = """
jobqueue:
  slurm:
    scheduler-options: {host: 127.0.0.1}
    worker-extra-args: [--host, 127.0.0.1, --no-dashboard]
"""


@pytest.mark.skipif(sys.platform != "linux", reason="Slurm runs on Linux")
def test_slurm_jobs_run_the_cohort_over_tls(data, tmp_path):
    """Stand-ins for sbatch and scancel run the real job script on this machine."""
    for name, script in [("sbatch", SBATCH), ("scancel", '#!/bin/sh\nkill -9 "-$1"\n')]:
        (tmp_path / name).write_text(script, encoding="utf-8")
        (tmp_path / name).chmod(0o755)
    (tmp_path / "jobqueue.yaml").write_text(JOBQUEUE, encoding="utf-8")
    rows = [["p0", data / "eegmat" / "Subject00_2.edf"]]
    write_table(tmp_path / "people.tsv", ["subject", "eeg"], rows)
    options = ["--out", "out", "--slurm", "short", "--workers", "1"]
    environment = {"PATH": f"{tmp_path}:{os.environ['PATH']}", "DASK_CONFIG": str(tmp_path)}
    ran = subprocess.run(
        [sys.executable, "-m", "rtsource", "cohort", "people.tsv", "inspect", *options],
        cwd=tmp_path,
        env=os.environ | environment,
        capture_output=True,
        text=True,
        timeout=120,
    )
    assert ran.returncode == 0, ran.stderr
    assert "Register worker" not in ran.stderr
    assert read_table(tmp_path / "out" / "results.tsv").texts("n_samples") == ["31000"]
    job = (tmp_path / "job.sh").read_text(encoding="utf-8")
    assert "#SBATCH -p short" in job
    assert "tls://127.0.0.1" in job


@dataclass(frozen=True)
class LongFit:
    """A task whose worker is lost until it has taken ``n_steps``, one on each worker."""

    participant: SimpleNamespace
    folder: Path
    n_steps: int
    saves: bool

    def run(self):
        from distributed import get_worker

        with (self.folder / "log.txt").open("a") as log:
            log.write("x")
        steps = (self.folder / "log.txt").read_text()
        if self.saves:
            (self.folder / f"model.{len(steps)}.checkpoint").touch()
        if len(steps) < self.n_steps:
            expired = self.folder / f"{len(steps)}.expired"
            expired.write_text(get_worker().address)
            while expired.exists():
                time.sleep(0.01)
        return Outcome(self.participant.name, "done")


@pytest.mark.parametrize(("saves", "status"), [(True, "done"), (False, "failed")])
def test_a_fit_goes_on_through_any_number_of_jobs_while_it_gets_further(tmp_path, saves, status):
    from distributed import Client, LocalCluster

    task = LongFit(SimpleNamespace(name="p0"), tmp_path, n_steps=7, saves=saves)
    options = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=7, threads_per_worker=1, processes=False, **options) as cluster,
        Client(cluster, set_as_default=False) as client,
        ThreadPoolExecutor(1) as pool,
    ):
        outcomes = pool.submit(lambda: list(_run_all([task], client.get_executor(pure=False))))
        while not outcomes.done():
            for expired in tmp_path.glob("*.expired"):
                worker = expired.read_text()
                if worker:
                    cluster.sync(cluster.scheduler.remove_worker, worker, stimulus_id="wall time")
                    expired.unlink()
            time.sleep(0.01)
    assert [outcome.status for outcome in outcomes.result()] == [status]
    assert len((tmp_path / "log.txt").read_text()) == (7 if saves else 4)


@pytest.mark.parametrize(
    "changed", ["sub-a_task-x_eeg.eeg", "sub-a_task-x_events.tsv", "task-x_eeg.json"]
)
def test_a_change_beside_a_header_makes_its_result_stale(tmp_path, changed):
    (tmp_path / "sub-a_task-x_eeg.vhdr").touch()
    (tmp_path / changed).touch()
    (task,) = make_tasks(read_participants(tmp_path), ["inspect"], tmp_path / "out")
    before = task._fingerprint()
    (tmp_path / "sub-b_task-x_events.tsv").touch()
    assert task._fingerprint() == before
    (tmp_path / changed).write_text("more", "utf-8")
    assert task._fingerprint() != before
