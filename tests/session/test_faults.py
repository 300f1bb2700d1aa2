"""Each fault happens to real processes. How quickly it is met is measured in the benchmarks."""

import os
import signal
import socket
import sys

import numpy as np
import psutil
import pytest

from rtsource.lsl.library import local_clock
from tests.commands import result
from tests.session.rig import TOKEN, wait_for

posix_only = pytest.mark.skipif(sys.platform == "win32", reason="signals a process group")


def running(rig, *options, **environment):
    run, feedback = rig.run(*options, **environment), rig.client()
    feedback.wait_until(valid=1)
    return run, feedback


def assert_intact(rig):
    session = rig.session()
    assert session.problems == []
    assert result("replay", session.folder, "--verify")["rows_compared"] > 100


def assert_nothing_valid(feedback, since):
    feedback.wait_until(valid=0, since=since + 1.5, count=10)
    table = feedback.table(since)
    assert not table["valid"].any()
    assert not table["reward"].any()


def test_a_killed_sender_is_refused_with_another_rate_and_taken_back_with_its_own(rig):
    sender = rig.amplifier_process()
    run, feedback = running(rig)
    sender.kill()
    sender.wait()
    assert_nothing_valid(feedback, local_clock())
    with run.http() as http:
        assert http.get("/api/v1/state").json()["phase"] == "searching"

    changed = rig.amplifier_process(sfreq=500)
    run.wait_to_say("header changed .rate.")
    with run.http() as http:
        wait_for(lambda: "header changed" in http.get("/api/v1/state").json()["text"])
    changed.kill()
    rig.amplifier_process()
    feedback.wait_until(valid=1, since=local_clock())
    run.stop()

    session = rig.session()
    (gap,) = session.breaks
    rows = np.concatenate(list(session.rows()))
    soon_after = (rows[:, 0] > gap) & (rows[:, 0] < gap + 375)  # 1.5 s
    assert np.isnan(rows[soon_after, -1]).all()
    assert_intact(rig)


def test_a_frozen_sender_gives_no_stale_feedback_and_loses_no_sample(rig):
    sender = rig.amplifier_process()
    run, feedback = running(rig)
    sender.suspend()
    wait_for(lambda: sender.status() == psutil.STATUS_STOPPED)
    frozen = local_clock()
    assert_nothing_valid(feedback, frozen)
    run.wait_to_say("ALARM: No samples are arriving in time")
    thawed = local_clock()
    sender.resume()
    feedback.wait_until(valid=1, since=thawed)
    run.stop()

    table = feedback.table(frozen)
    assert table["stamp"][table["valid"] == 1].min() > thawed - 1.5
    assert rig.session().breaks == ()
    assert_intact(rig)


def test_with_the_server_killed_feedback_goes_on_and_the_session_ends_whole(rig):
    rig.amplifier()
    run, feedback = running(rig)
    engine = run.engine
    run.process.kill()
    run.process.wait()
    feedback.wait_until(valid=1, since=local_clock() + 1.5, count=25)
    engine.terminate()
    wait_for(lambda: rig.session().ended_cleanly)
    assert_intact(rig)


@pytest.mark.skipif(sys.platform != "linux", reason="limits another process's file size")
def test_a_full_disk_is_an_alarm_and_loses_nothing_if_room_is_made(rig):
    rig.amplifier()
    run, feedback = running(rig)
    unlimited = run.engine.rlimit(psutil.RLIMIT_FSIZE)
    size = (rig.session().folder / "log.bin").stat().st_size
    run.engine.rlimit(psutil.RLIMIT_FSIZE, (size + 5000, unlimited[1]))
    run.wait_to_say("ALARM: The recording cannot be saved")
    feedback.wait_until(valid=1, since=local_clock() + 1)
    run.engine.rlimit(psutil.RLIMIT_FSIZE, unlimited)
    run.wait_to_say("being saved again")
    run.stop()
    assert_intact(rig)


SLOW_DISK = """
import os, pathlib, time
fsync = os.fsync
def slow_fsync(file):
    while pathlib.Path(__file__).with_name("slow").exists():
        time.sleep(0.05)
    fsync(file)
os.fsync = slow_fsync
"""


def test_a_slow_disk_is_an_alarm_and_feedback_goes_on(rig):
    (rig.folder / "sitecustomize.py").write_text(SLOW_DISK, encoding="utf-8")
    rig.amplifier()
    run, feedback = running(rig, PYTHONPATH=str(rig.folder))
    (rig.folder / "slow").touch()
    run.wait_to_say("ALARM: .* too slow")
    feedback.wait_until(valid=1, since=local_clock(), count=25)
    (rig.folder / "slow").unlink()
    run.stop()
    assert_intact(rig)


def test_clients_and_a_server_that_stop_reading_hold_nothing_up(rig):
    import pylsl
    from websockets.sync.client import connect

    rig.amplifier()
    run, feedback = running(rig)
    idle = pylsl.StreamInlet(pylsl.resolve_byprop("name", f"{rig.prefix}-features")[0], 1)
    idle.open_stream(30)
    with run.http() as http, socket.create_connection(("127.0.0.1", http.base_url.port)) as line:
        line.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1024)
        address = f"ws://127.0.0.1:{http.base_url.port}/api/v1/live"
        headers = {"Authorization": f"Bearer {TOKEN}"}
        with connect(address, sock=line, additional_headers=headers, max_queue=1, close_timeout=0):
            run.process.suspend()
            feedback.wait_until(valid=1, since=local_clock() + 4, count=25)
            run.process.resume()
            wait_for(lambda: http.get("/api/v1/state").json()["feedback"]["valid"])
            run.stop()
    assert_intact(rig)


@posix_only
@pytest.mark.parametrize("moment", ["Looking for stream", "is silent", "Running"])
def test_ctrl_c_ends_cleanly_at_any_moment(rig, moment):
    if moment != "Looking for stream":
        rig.amplifier(silent=moment == "is silent")
    run = rig.run()
    run.wait_to_say(moment)
    engine = run.engine
    os.killpg(run.process.pid, signal.SIGINT)
    run.finish()
    assert not engine.is_running()
    assert rig.session().ended_cleanly if moment == "Running" else not rig.out.exists()


def test_an_outlet_that_never_sends_gets_invalid_feedback_until_it_does(rig):
    amplifier = rig.amplifier(silent=True)
    run, feedback = rig.run(), rig.client()
    assert_nothing_valid(feedback, local_clock())
    amplifier.silent = False
    feedback.wait_until(valid=1)
    run.stop()


def test_a_sender_that_dies_before_its_first_sample_is_waited_for(rig):
    sender = rig.amplifier_process()
    run = rig.run()
    run.wait_to_say("Preparing the estimators")
    sender.kill()
    with run.http() as http:
        assert not http.get("/api/v1/state").json()["feedback"]["valid"]
    rig.amplifier_process()
    rig.client().wait_until(valid=1)
    run.stop()


def test_another_amplifier_of_the_same_name_never_takes_a_lost_ones_place(rig):
    sender = rig.amplifier_process()
    run, feedback = running(rig)
    rig.amplifier()
    feedback.wait_until(valid=1, since=local_clock() + 6)
    sender.kill()
    feedback.wait_until(valid=0, since=local_clock() + 4)
    assert "is back" not in run.stop()
