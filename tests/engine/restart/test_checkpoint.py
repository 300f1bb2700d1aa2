"""An engine that takes over needs only the last checkpoint, and can do without it."""

import pickle
import shutil
import struct

import numpy as np
import pytest

from rtsource.core.errors import RtsourceError
from rtsource.core.event_catalogue import CommandGiven, SessionStarted
from rtsource.core.signal import Signal
from rtsource.engine.record.jobs import LiveJobs
from rtsource.engine.record.recorded import SessionFacts, begin_recording, record_update
from rtsource.engine.record.replay import session_config, session_runner
from rtsource.engine.restart.checkpoint import Checkpoints, checkpoint_folder
from rtsource.engine.restart.reopening import catch_up, reopen
from rtsource.engine.restart.snapshot import Snapshots
from rtsource.engine.spec import SessionSpec
from rtsource.features.user_code import NOT_CALLED, UserCode
from rtsource.io.recording import Recording
from rtsource.pipeline import code_process
from rtsource.pipeline.code_process import CodeProcess, failure_to_load
from rtsource.pipeline.jobs import InlineWorker
from rtsource.pipeline.plan import make_plan
from rtsource.pipeline.runner import Runner
from rtsource.store.format import Kind, scan_records
from rtsource.store.reader import read_record, read_session
from rtsource.study.join import join_study
from rtsource.study.visit import reopen_visit
from tests.commands import result
from tests.session.rig import wait_for
from tests.study.studies import PROTOCOL, SIGNAL, Lab, eeg

VOLTS = eeg(0, 16)
N_RECORDED = 1300
OWN_FEATURE = '[features.mine]\npython = "mine.py:f"\nchannels = ["Oz"]\nwindow_s = 0.5\n'
RANDOM_CODE = "import random\ndef f(window, signal):\n    return random.random()\n"


class Engine:
    """The recording half of an engine, which is cut off after 13 s, with a checkpoint at 10 s."""

    def __init__(self, spec, blinding=None):
        source = Recording.from_volts(SIGNAL, VOLTS, name="amplifier")
        plan = make_plan(
            "amplifier", source.channel_map, None, spec.load_config().trusting(True), {}
        )
        self.jobs = LiveJobs(InlineWorker())
        self.runner = Runner(plan.checked(), self.jobs, blinding and blinding.make_controller)
        facts = SessionFacts(source.header, participant=spec.participant)
        self.folder, self.writer = begin_recording(spec.out, self.runner, facts, blinding)
        self.place = checkpoint_folder(read_record(self.folder).id, blinding)
        checkpoints = Checkpoints(
            self.place, self.writer, runner=self.runner, jobs=self.jobs, tally=None
        )
        self.apply(SessionStarted("", timing=(0.0, None, False), sender={}))
        self.push(0, 1001)
        checkpoints.take()
        self.apply(CommandGiven("pause", name="pause", value=None))
        self.push(1001, 1100)
        self.apply(CommandGiven("resume", name="resume", value=None))
        self.push(1100, N_RECORDED)
        self.writer.close()
        wait_for(self.place.load)

    def push(self, start, stop):
        stamps = np.arange(start, stop) / SIGNAL.sfreq
        rows = list(self.runner.push(VOLTS[start:stop]))
        self.writer.add_code_results(self.jobs.take_code_results())
        self.writer.add_samples(VOLTS[start:stop], stamps, stamps)
        for row in rows:
            record_update(self.writer, row, row.sample / SIGNAL.sfreq, published=True)
        for event in self.runner.take_events():
            self.writer.add_event(event)

    def apply(self, event):
        self.runner.apply(event)
        for logged in self.runner.take_events():
            self.writer.add_event(logged)


def take_over(folder):
    """Return a new engine's state, and the share of the session at which its replay began."""
    reopened = reopen(folder, "", is_restart=True, blinding_of=lambda s: reopen_visit(s, None))
    jobs = LiveJobs(InlineWorker())
    if reopened.checkpoint:
        runner = reopened.checkpoint.restore(session_config(reopened.session), jobs).runner
    else:
        runner = session_runner(
            reopened.session, reopened.blinding, jobs, trust_code=True, tries_code=False
        )
    shares = []
    try:
        return catch_up(reopened, runner, jobs, shares.append), shares[0]
    finally:
        reopened.claim.release()


def assert_in_step(first, second):
    """Only the user's feature, which is random, may differ in what is still to come."""
    assert repr(first.controller.status()) == repr(second.controller.status())
    own, twins = (
        [(row.sample, *row.feedback) for row in runner.push(VOLTS[N_RECORDED:])]
        for runner in (first, second)
    )
    assert own == twins
    assert any(valid for *_, valid in own)


@pytest.fixture
def engine(tmp_path):
    config = tmp_path / "protocol.toml"
    config.write_text(PROTOCOL)
    return Engine(SessionSpec(stream="-", config=config, out=tmp_path / "sessions"))


def test_only_what_follows_the_checkpoint_is_read_and_replayed(engine):
    log = engine.folder / "log.bin"
    contents = bytearray(log.read_bytes())
    contents[contents.index(VOLTS[500].tobytes())] ^= 1  # a full replay could not get past this
    log.write_bytes(contents)
    caught_up, began_at = take_over(engine.folder)
    assert began_at == 1002 / N_RECORDED
    assert_in_step(engine.runner, caught_up.runner)


@pytest.mark.parametrize("mishap", ["absent", "torn", "a pickle", "ahead of the log"])
def test_a_checkpoint_that_does_not_fit_is_done_without(engine, tmp_path, mishap):
    state = engine.place._folder / "state"
    if mishap == "absent":
        engine.place.remove()
    elif mishap == "torn":
        state.write_bytes(state.read_bytes()[:-1])
    elif mishap == "a pickle":
        state.write_bytes(pickle.dumps("not encrypted, so never loaded"))
    else:
        checkpoint = engine.place.load()
        bookmark = checkpoint.bookmark._replace(n_bytes=10**9)
        engine.place.save(checkpoint._replace(bookmark=bookmark))
    caught_up, began_at = take_over(engine.folder)
    assert began_at == 2 / N_RECORDED
    assert_in_step(engine.runner, caught_up.runner)


def test_a_checkpoint_that_gives_other_rows_than_the_record_is_found_out(engine):
    checkpoint = engine.place.load()
    config = engine.runner.plan.config
    state = checkpoint.restore(config, engine.jobs)
    state.runner.late = True
    snapshot = Snapshots(None, [config, engine.jobs]).take(state)
    engine.place.save(checkpoint._replace(snapshot=snapshot))
    with pytest.raises(RtsourceError, match="differs"):
        take_over(engine.folder)


def test_a_sessions_folder_holds_no_checkpoint(engine, tmp_path, monkeypatch):
    assert {path.name for path in engine.folder.iterdir()} == {
        "session.json",
        "log.bin",
        ".writer.lock",
    }
    copy = shutil.copytree(engine.folder, tmp_path / "somebody else's")
    shutil.copytree(engine.place._folder, copy / "checkpoint")
    monkeypatch.setenv("RTSOURCE_CACHE", str(tmp_path / "another account"))
    assert take_over(copy)[1] == 2 / N_RECORDED


def test_a_blinded_session_seals_its_checkpoint_and_its_codes_results(tmp_path):
    (tmp_path / "mine.py").write_text(RANDOM_CODE)
    lab = Lab(tmp_path, PROTOCOL + OWN_FEATURE).create("--sham", "control", "--control", "theta")
    spec, visit = join_study(SessionSpec(stream="-", study=lab.folder, participant="A"))
    engine = Engine(spec, visit)
    visit.finish(engine.folder)
    with (engine.folder / "log.bin").open("rb") as log:
        kinds = {entry.kind for entry in scan_records(log)}
    assert kinds & {Kind.CODE_RESULTS, Kind.SEALED_CODE_RESULTS} == {Kind.SEALED_CODE_RESULTS}
    assert read_session(engine.folder).code_results() == []
    assert checkpoint_folder(read_record(engine.folder).id, None).load() is None
    threshold = struct.pack(">d", engine.runner.controller._rule.threshold)
    assert threshold in engine.place.load().snapshot.state
    assert threshold not in (engine.place._folder / "state").read_bytes()

    caught_up, began_at = take_over(engine.folder)
    assert began_at == 1002 / N_RECORDED
    assert_in_step(engine.runner, caught_up.runner)


def test_code_that_is_not_repeatable_is_not_called_again_and_still_verifies(tmp_path):
    (tmp_path / "mine.py").write_text(RANDOM_CODE)
    config = tmp_path / "protocol.toml"
    config.write_text(PROTOCOL.replace('"alpha"', '"mine"') + OWN_FEATURE)
    engine = Engine(SessionSpec(stream="-", config=config, out=tmp_path / "sessions"))
    engine.place.remove()
    caught_up, _ = take_over(engine.folder)
    assert repr(caught_up.runner.controller.status()) == repr(engine.runner.controller.status())

    summary = result("replay", engine.folder, "--verify", "--trust-code")
    n_calls = len(read_session(engine.folder).code_results())
    assert summary["verified"]
    assert any(f"in {n_calls} of {n_calls} calls" in text for text in summary["warnings"])


def test_a_backlog_passes_the_code_over_without_an_alarm_and_verifies(tmp_path, monkeypatch):
    push = Engine.push

    def push_first_part_late(engine, start, stop):
        engine.jobs.is_late = start == 0
        push(engine, start, stop)

    monkeypatch.setattr(Engine, "push", push_first_part_late)
    (tmp_path / "mine.py").write_text("def f(window, signal):\n    return window.std()\n")
    config = tmp_path / "protocol.toml"
    config.write_text(PROTOCOL + OWN_FEATURE)
    engine = Engine(SessionSpec(stream="-", config=config, out=tmp_path / "sessions"))
    session = read_session(engine.folder)
    first_call = min(each.sample for each in session.code_results() if each.result != NOT_CALLED)
    assert 1001 < first_call < 1020
    assert not {"code_failed", "deadline_missed"} & {event.kind for event in session.events}
    summary = result("replay", engine.folder, "--verify", "--trust-code")
    assert not any("own code" in text for text in summary["warnings"])


def code_of(text):
    return UserCode("mine.py", text, "f", {}, Signal(100.0, ("Oz",)))


def test_code_that_hangs_on_import_is_refused(monkeypatch):
    monkeypatch.setattr(code_process, "MOST_LOADING_S", 0.1)
    monkeypatch.setattr(code_process, "_ASK_WHERE_S", 0.1)
    assert "still loading after 0.1 s" in failure_to_load(code_of("while True:\n    pass\n"))


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("time.sleep(600)", "mine.py, line 3: it is still in one call of f"),
        ("os._exit(1)", "ended"),
    ],
)
def test_code_that_hangs_or_crashes_in_a_replay_ends_that_with_a_message(
    monkeypatch, body, message
):
    process = CodeProcess(code_of(f"import os, time\ndef f(window, signal):\n    {body}\n"))
    assert process.load() == ""
    monkeypatch.setattr(code_process, "MOST_CALL_S", 60 if "exit" in body else 0.5)
    monkeypatch.setattr(code_process, "_ASK_WHERE_S", 60)
    with pytest.raises(RtsourceError, match=message):
        process(code_process.CodeJob(np.zeros((50, 1)), 0))
