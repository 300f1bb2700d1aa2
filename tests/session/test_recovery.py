"""A lab's day goes wrong, with real processes: nobody is mixed up, and nothing is stale or lost."""

import os
import shutil
import signal
import socket
import sys
from contextlib import closing, suppress
from pathlib import Path

import numpy as np
import psutil
import pytest
from pythonosc.osc_message import OscMessage

import rtsource
from rtsource.lsl.library import local_clock
from rtsource.store.reader import read_session
from tests.commands import refusal, result
from tests.session.amplifier import Amplifier
from tests.session.rig import PATIENCE_S, wait_for
from tests.session.test_faults import SLOW_DISK, assert_intact, running

posix_only = pytest.mark.skipif(
    sys.platform == "win32", reason="Windows cannot do this to a process"
)
BLOCKS = [{"kind": "baseline", "duration_s": 6}, {"kind": "feedback", "duration_s": 600}]


def start(rig, config=None, **options):
    options = {"out": rig.out, "name": rig.prefix, "wait_s": PATIENCE_S, **options}
    return rtsource.Session(options.pop("stream", rig.stream), config, **options)


def kinds(session):
    return [event.kind for event in session.events]


def state_of(http):
    return http.get("/api/v1/state").json()


def test_a_frozen_then_killed_engine_is_an_alarm_and_the_session_goes_on_where_it_was(rig):
    rig.amplifier()
    receiver = rig.enter_context(closing(socket.socket(type=socket.SOCK_DGRAM)))
    receiver.bind(("127.0.0.1", 0))
    config = {"blocks": BLOCKS, "osc": {"port": receiver.getsockname()[1]}}
    with start(rig, config) as session, rtsource.Session.attach(session.folder) as onlooker:
        wait_for(lambda: session.update.valid)
        session.set_threshold(0.123)
        wait_for(lambda: "command" in rig.event_kinds())
        engine = psutil.Process(session.engine_pid)
        engine.suspend()
        wait_for(lambda: "engine_frozen" in kinds(session))
        assert (session.phase, session.update.valid) == ("stalled", False)
        receiver.setblocking(False)
        with suppress(BlockingIOError):  # what the engine sent before it froze
            while receiver.recv(2000):
                pass
        receiver.settimeout(PATIENCE_S)
        assert OscMessage(receiver.recv(2000)).params == [0, 0, 0, 0]
        before = session.state.tick.status

        session.mark("meanwhile")
        engine.kill()
        wait_for(lambda: session.update.valid and onlooker.update.valid)
        after = session.state.tick.status
        assert session.engine_pid != engine.pid
        assert (after.threshold, after.index) == (0.123, before.index)
        assert kinds(session).count("engine_died") == 1
    stored = rig.session()
    assert (len(stored.breaks), [m.label for m in stored.markers]) == (1, ["meanwhile"])
    assert [e.data["n_missing"] for e in stored.events if e.kind == "gap"] == [0]
    assert_intact(rig)


def test_after_a_power_cut_only_the_same_person_goes_on(rig):
    amplifier = rig.amplifier()
    run, feedback = running(rig, "--participant", "P1")
    source_id, n_sent = feedback.info.source_id(), amplifier.n_sent
    run.kill()
    cut = rig.session()
    assert cut.n_samples >= n_sent - 250
    with (cut.folder / "log.bin").open("ab") as log:
        log.write(b"\x89RTS\x01\xff" + bytes(4000))
    resume = "run", "--resume", cut.folder, "--port", 0
    assert "not a session of P2" in refusal(*resume, "--participant", "P2")
    assert "Leave out --config" in refusal(*resume, "--config", "alpha")

    again, feedback = rig.command(*resume), rig.client()
    assert feedback.info.source_id() == source_id
    feedback.wait_until(valid=1)
    assert "running already" in refusal(*resume)
    assert "shutdown" in again.stop()
    assert rig.session().breaks == (cut.n_samples,)
    assert_intact(rig)

    # A shutdown is no more final than the power cut was. The operator's stop is.
    n_samples = rig.session().n_samples
    with rtsource.Session(resume=cut.folder) as session:
        wait_for(lambda: session.update.valid)
        psutil.Process(session.engine_pid).kill()
        wait_for(lambda: kinds(session).count("resumed") == 3)
    assert rig.session().breaks[:2] == (cut.n_samples, n_samples)
    assert_intact(rig)
    assert "has ended" in refusal(*resume)


def test_a_restarted_service_takes_its_session_over_and_no_other_can_start_beside_it(rig):
    rig.amplifier()
    first = rig.command("serve", *rig.live_options())
    with first.http() as http:
        http.post("/api/v1/session", json={"stream": rig.stream, "participant": "P1"})
        before = wait_for(lambda: (state := state_of(http))["time_s"] > 3 and state)
    assert first.engine
    first.process.kill()
    first.process.wait()
    assert "still records" in refusal("run", "--stream", rig.stream, "--port", 0)

    second = rig.command("serve", *rig.live_options())
    with second.http() as http:
        assert state_of(http)["session"] == before["session"]
        assert wait_for(lambda: http.get("/api/v1/history").json()["time_s"])[0] < 3
        assert http.post("/api/v1/session", json={"stream": rig.stream}).status_code == 409
        psutil.Process(before["engine_pid"]).kill()
        wait_for(lambda: (s := state_of(http))["feedback"]["valid"] and s["health"]["n_gaps"])
        assert http.post("/api/v1/session/stop").json()["phase"] == "ended"
    assert_intact(rig)


def test_a_session_on_a_source_id_waits_for_that_amplifier_and_rigs_have_their_own_outlets(rig):
    with Amplifier(rig.stream, source_id=f"{rig.stream}-1"):
        run = rig.command("run", "--stream", f"{rig.stream}-1", *rig.live_options())
        feedback = rig.client()
        feedback.wait_until(valid=1)
    other = rig.amplifier(source_id=f"{rig.stream}-2")
    feedback.wait_until(valid=0, since=local_clock() + 3)
    assert other.n_sent == 0
    rig.amplifier(source_id=f"{rig.stream}-1")
    feedback.wait_until(valid=1, since=local_clock())
    run.stop()
    rig.command("run", "--stream", f"{rig.stream}-2", *rig.live_options())
    assert rig.client().info.source_id() != feedback.info.source_id()


def test_a_pause_in_an_outage_is_not_taken_off_the_block(rig):
    amplifier = rig.amplifier()
    with start(rig) as session:
        wait_for(lambda: session.update.valid)
        session.pause()
        amplifier.silent = True
        wait_for(lambda: session.phase == "stalled")
        for label in "ab":
            session.mark(label)
            n_sent = amplifier.n_sent
            wait_for(lambda n=n_sent: amplifier.n_sent > n + 250)
        session.resume()
        wait_for(lambda: "resume" in kinds(session))
        amplifier.silent = False
        (gap,) = wait_for(lambda: [event for event in session.events if event.kind == "gap"])
        # Other programs on this machine may be sending markers too.
        markers = [event for event in session.events if event.kind == "marker"]
        first, second = (marker for marker in markers if marker.stream == "operator")
    assert gap.data["n_missing"] / 250 < gap.data["duration_s"] - 2
    assert second.stamp - first.stamp > 0.9
    assert first.time_s(250) == second.time_s(250) == pytest.approx(gap.time_s(250), abs=0.1)


FAULTY_STAGE = """
import pathlib, sys
if "rtsource.engine" in sys.orig_argv:
    from rtsource.pipeline.runner import Runner
    push, fault = Runner.push_live, pathlib.Path(__file__).with_name("fault")
    Runner.push_live = lambda *arguments: 1 / 0 if fault.exists() else push(*arguments)
"""


def test_a_stage_that_raises_ends_the_outlets_invalid_and_the_log_whole(rig):
    (rig.folder / "sitecustomize.py").write_text(FAULTY_STAGE, encoding="utf-8")
    rig.amplifier()
    path = os.pathsep.join([str(rig.folder), *sys.path])
    run, feedback = running(rig, PYTHONPATH=path)
    feedback.wait_until(valid=1, count=50)
    (rig.folder / "fault").touch()
    assert run.process.wait(PATIENCE_S) == 2
    assert "ALARM: Processing failed" in run.output
    feedback.wait_until(valid=0, count=1)
    assert_intact(rig)


def test_a_dead_worker_is_an_alarm_and_is_restarted(rig):
    (rig.folder / "mine.py").write_text("def size(window, signal):\n    return 7.0\n", "utf-8")
    feature = {"python": f"{rig.folder / 'mine.py'}:size", "channels": ["O1"], "window_s": 0.5}
    rig.amplifier()
    with start(rig, {"features": {"size": feature}}) as session:
        (worker,) = psutil.Process(session.engine_pid).children()
        worker.suspend()
        wait_for(lambda: "worker_stuck" in kinds(session))
        worker.kill()
        wait_for(lambda: "worker_died" in kinds(session))
        wait_for(lambda: session.update.features["size"] == 7)


@posix_only
def test_a_deleted_folder_is_rescued_whole(rig):
    rig.amplifier()
    with start(rig) as session:
        wait_for(lambda: session.update.valid and session.update.time_s > 2.5)
        shutil.rmtree(first := session.folder)
        wait_for(lambda: session.folder != first)
        psutil.Process(session.engine_pid).kill()
        wait_for(lambda: "gap" in kinds(session))
    (moved,) = (event for event in session.events if event.kind == "recording_moved")
    assert moved.alarm
    assert str(session.folder) in moved.text
    assert read_session(session.folder).problems == []
    assert result("replay", session.folder, "--verify")["rows_compared"] > 100


def test_stopping_during_a_disk_stall_saves_the_session_elsewhere(rig):
    (rig.folder / "sitecustomize.py").write_text(SLOW_DISK, encoding="utf-8")
    rig.amplifier()
    run, _ = running(rig, PYTHONPATH=str(rig.folder))
    (rig.folder / "slow").touch()
    run.wait_to_say("ALARM: .* too slow")
    saved = Path(run.stop().rpartition("Saved:")[2].strip())
    assert read_session(saved).n_samples > rig.session().n_samples + 250
    assert result("replay", saved, "--verify")["warnings"] == []


@posix_only
def test_a_paused_terminal_holds_up_no_display(rig):
    import pty
    import termios

    rig.amplifier()
    master, terminal = pty.openpty()
    for end in (master, terminal):
        rig.callback(os.close, end)
    run = rig.run(stderr=terminal)
    with run.http() as http:
        wait_for(lambda: state_of(http)["feedback"]["valid"])
        termios.tcflow(terminal, termios.TCOOFF)
        for command in ("pause", "resume"):  # each is printed
            http.post(f"/api/v1/session/{command}")
        until_s = state_of(http)["time_s"] + 2
        wait_for(lambda: (state := state_of(http))["time_s"] > until_s and not state["stale"])
    termios.tcflow(terminal, termios.TCOON)
    run.process.send_signal(signal.SIGINT)
    assert run.process.wait(PATIENCE_S) == 0


def test_a_board_is_checked_and_recorded_with_no_eeg_on_the_network(rig):
    import pylsl

    assert "Did you mean 'cyton'" in refusal("check", "--device", "cython")
    with start(rig, stream="", device="synthetic") as session:
        wait_for(lambda: session.update.time_s > 3)
        ours = [s.name() for s in pylsl.resolve_streams(1.2) if "synthetic" in s.name()]
        psutil.Process(session.engine_pid).kill()
        wait_for(lambda: "gap" in kinds(session))
    found = result("inspect", session.folder)
    assert (ours, found["simulated"], len(found["eeg_channels"])) == ([], True, 16)
    assert result("replay", session.folder, "--verify")["verified"]


def test_a_played_board_gives_its_samples_its_gap_and_its_return(rig):
    from brainflow import DataFilter

    table = np.zeros((24, 1000))
    samples = np.delete(np.arange(1005), slice(600, 605))
    table[0], table[22] = samples % 256, 1.7e9 + samples / 250
    table[1:9] = np.random.default_rng(0).normal(0, 10, (8, 1000)).round(3)
    DataFilter.write_file(table, str(path := rig.folder / "cyton.csv"), "w")
    with start(rig, stream="", device="playback:cyton", address=str(path)) as session:
        wait_for(lambda: kinds(session).count("gap") > 1 and "stream_back" in kinds(session))
    stored = rig.session()
    assert {600, 1000} <= set(stored.breaks)
    np.testing.assert_allclose(stored.read(0, 1000)[:, 1:9], table[1:9].T, atol=1e-6)
