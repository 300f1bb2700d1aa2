"""A session is one person in one sitting. These are its rules, without processes."""

import json
import sys
import time
import uuid
from types import SimpleNamespace

import numpy as np
import pytest

from rtsource.config.load import load_config
from rtsource.core.errors import RtsourceError, StreamError
from rtsource.core.event_catalogue import SessionEnded, SessionStarted
from rtsource.engine.links.control import BY_OPERATOR, BY_SHUTDOWN, Control
from rtsource.engine.record.recorded import SessionFacts, begin_recording
from rtsource.engine.restart.reopening import reopen
from rtsource.engine.sitting import ending, limits
from rtsource.engine.sitting.amplifier import Amplifier, AmplifierClaim
from rtsource.engine.sitting.awake import Vigil
from rtsource.engine.sitting.limits import MOST_AWAY_S, can_go_on
from rtsource.engine.spec import SessionSpec
from rtsource.store.reader import read_record
from tests.pipeline.runs import make_runner
from tests.session.rig import wait_for
from tests.signals import base, header, recording

SAMPLES = base(2)


@pytest.fixture
def amp():
    """The header of an amplifier that no other test has."""
    return header(name=uuid.uuid4().hex).model_copy(update={"source_id": "serial-1"})


def begin(out, amp, participant="P1"):
    """Record two seconds, and return the folder and its writer, which is still open."""
    runner = make_runner(recording(SAMPLES), skip=["sources"])
    folder, writer = begin_recording(out, runner, SessionFacts(amp, participant=participant))
    sender = {"uid": "first", "by_name": True}
    writer.add_event(SessionStarted("", timing=(0.0, None, False), sender=sender))
    stamps = np.arange(len(SAMPLES)) / 250
    writer.add_samples(SAMPLES, stamps, stamps)
    return folder, writer


def cut_off(out, amp, *events):
    folder, writer = begin(out, amp)
    for event in events:
        writer.add_event(event)
    writer.close()
    return folder


def record_somebody(amplifier, session_id="another session"):
    claim = AmplifierClaim("run")
    claim.take(amplifier)
    claim.sign(session_id, time.time())
    claim.close()


def refusal(folder, participant=""):
    """Return why a session cannot go on. Asking must leave its log as it was."""
    before = (folder / "log.bin").read_bytes()
    with pytest.raises(RtsourceError) as caught:
        reopen(folder, participant, is_restart=False)
    assert (folder / "log.bin").read_bytes() == before
    return str(caught.value)


def test_a_session_that_was_cut_off_goes_on_under_any_spelling_of_its_participant(tmp_path, amp):
    folder = cut_off(tmp_path, amp)
    assert can_go_on(folder)
    assert "not a session of P2" in refusal(folder, "P2")
    reopened = reopen(folder, " p1", is_restart=False)
    assert (reopened.end.n_samples, reopened.end.last_stamp) == (500, 499 / 250)
    reopened.claim.release()


@pytest.mark.parametrize("is_restart", [False, True])
def test_a_session_of_another_version_does_not_go_on(tmp_path, amp, monkeypatch, is_restart):
    folder = cut_off(tmp_path, amp)
    recorded_by = read_record(folder).versions["rtsource"]
    monkeypatch.setattr(limits, "__version__", f"{recorded_by}.1")
    with pytest.raises(RtsourceError, match=f"Only rtsource {recorded_by} can go on"):
        reopen(folder, "", is_restart=is_restart)
    assert not can_go_on(folder)


def test_only_an_end_that_nobody_meant_lets_a_session_go_on(tmp_path, amp):
    assert can_go_on(cut_off(tmp_path / "a", amp, SessionEnded(BY_SHUTDOWN, can_go_on=True)))
    assert "has ended" in refusal(cut_off(tmp_path / "b", amp, SessionEnded(BY_OPERATOR)))


def test_a_folder_has_one_writer_whatever_the_account(tmp_path, amp, monkeypatch):
    folder, writer = begin(tmp_path, amp)
    wait_for(lambda: writer.n_written == writer.n_queued)
    monkeypatch.setenv("RTSOURCE_CACHE", str(tmp_path / "another account"))
    assert "running already" in refusal(folder)
    assert not can_go_on(folder)
    writer.close()
    assert can_go_on(folder)


@pytest.mark.parametrize(
    ("later_s", "message"),
    [(MOST_AWAY_S - 60, ""), (MOST_AWAY_S + 60, "31 minutes ago"), (-86400, "in the future")],
)
def test_a_session_goes_on_only_soon_after_the_cut(tmp_path, amp, monkeypatch, later_s, message):
    folder = cut_off(tmp_path, amp)
    monkeypatch.setattr(limits, "time", SimpleNamespace(time=lambda: time.time() + later_s))
    assert can_go_on(folder) == (not message)
    if message:
        assert message in refusal(folder)


def test_a_session_does_not_go_on_once_another_has_had_its_amplifier(tmp_path, amp):
    record_somebody(Amplifier.of(amp), "an earlier session")
    folder = cut_off(tmp_path, amp)
    record_somebody(Amplifier.of(amp)._replace(source_id="serial-2"))
    assert can_go_on(folder)
    record_somebody(Amplifier.of(amp, uid="its sender has started again"))
    assert "somebody else may be wearing the cap" in refusal(folder)


def test_a_later_session_beside_it_counts_although_this_machine_knows_nothing_of_it(tmp_path, amp):
    folder = cut_off(tmp_path, amp)
    later = cut_off(tmp_path, amp)
    assert "somebody else" in refusal(folder)
    assert can_go_on(later)


def test_an_amplifier_has_one_session_and_streams_without_an_id_are_told_apart(amp):
    first = AmplifierClaim("first")
    second = AmplifierClaim("second")
    first.take(Amplifier.of(amp, "uid-1"))
    with pytest.raises(StreamError, match="still records"):
        second.take(Amplifier.of(amp, "uid-2"))
    nameless = Amplifier.of(amp)._replace(source_id="")
    first.take(nameless._replace(uid="uid-3"))
    second.take(nameless._replace(uid="uid-4"))
    first.close()
    second.take(Amplifier.of(amp, "uid-2"))
    second.close()


def test_a_stream_that_comes_back_under_a_new_id_is_refused_if_another_has_had_it(amp):
    own = Amplifier.of(amp)
    yesterdays = own._replace(source_id="serial-0")
    record_somebody(yesterdays)
    claim = AmplifierClaim("run")
    claim.take(own)
    claim.sign("own session", time.time())
    claim.take_successor(yesterdays, "own session", is_same_outlet=False)
    taken = own._replace(source_id="serial-2")
    time.sleep(0.02)  # Windows' clock is coarse
    record_somebody(taken)
    with pytest.raises(StreamError, match="somebody else"):
        claim.take_successor(taken, "own session", is_same_outlet=False)
    record_somebody(taken)  # the refusal has let go of it
    claim.close()


def test_the_note_that_other_accounts_can_read_names_no_session(amp, tmp_path, monkeypatch):
    monkeypatch.setenv("RTSOURCE_AMPLIFIERS", str(tmp_path))
    record_somebody(Amplifier.of(amp), "the id")
    (note,) = tmp_path.glob("*.json")
    assert set(json.loads(note.read_text())) == {"session", "run", "time"}
    assert "the id" not in note.read_text()


class Sitting:
    """An ending with a clock that the test moves, and samples that keep coming."""

    def __init__(self, monkeypatch, blocks=(), seconds=None, **options):
        self.now = 0.0
        self.is_attended = False
        monkeypatch.setattr(ending, "elapsed_s", lambda: self.now)
        self.control = Control()
        config = load_config({"skip": ["sources"], "blocks": blocks})
        self.controller = make_runner(recording(SAMPLES), **config.model_dump()).controller
        spec = SessionSpec(stream="amp", seconds=seconds)
        self.ending = ending.Ending(
            spec, self.control, self.controller, lambda: self.is_attended, **options
        )

    def after(self, duration_s, has_samples=True):
        self.now += duration_s
        if has_samples:
            self.ending.admit_samples()
        return self.ending.due()


def test_a_session_with_no_end_of_its_own_ends_a_minute_after_its_holder(monkeypatch):
    sitting = Sitting(monkeypatch)
    sitting.is_attended = True
    assert sitting.after(600) is None
    sitting.is_attended = False
    assert sitting.after(59) is None
    assert sitting.after(2).can_go_on


def test_a_session_without_its_holder_runs_on_while_it_is_heading_for_its_end(monkeypatch):
    assert Sitting(monkeypatch, seconds=900).after(899) is None
    blocks = [{"kind": "feedback", "duration_s": 300}]
    sitting = Sitting(monkeypatch, blocks)
    assert sitting.after(299) is None
    assert sitting.after(400)  # as a baseline does that starts again and again

    paused = Sitting(monkeypatch, blocks)
    paused.controller.command("pause")
    assert paused.after(61)
    assert Sitting(monkeypatch, blocks).after(61, has_samples=False)


def test_samples_after_a_night_of_sleep_are_no_part_of_the_sitting(monkeypatch):
    sitting = Sitting(monkeypatch)
    sitting.is_attended = True
    assert sitting.after(MOST_AWAY_S - 1) is None
    sitting.now += MOST_AWAY_S + 1
    assert not sitting.ending.admit_samples()
    assert sitting.ending.due() == SessionEnded(
        "No sample has come for 30 minutes, so the session has ended."
    )


@pytest.mark.parametrize(
    ("reason", "is_resumed", "has_samples", "may_go_on"),
    [
        (BY_OPERATOR, False, True, None),
        (BY_SHUTDOWN, False, True, True),
        (BY_OPERATOR, True, False, True),
        (BY_OPERATOR, True, True, None),
    ],
)
def test_which_stops_are_final(monkeypatch, reason, is_resumed, has_samples, may_go_on):
    sitting = Sitting(monkeypatch, is_tentative=is_resumed)
    sitting.control.stopped = reason
    assert sitting.after(1, has_samples) == SessionEnded(reason, can_go_on=may_go_on)


def test_the_computer_is_kept_awake_until_the_session_ends(monkeypatch):
    import wakepy

    monkeypatch.setenv("WAKEPY_FAKE_SUCCESS", "yes")
    vigil = Vigil()
    vigil.start()
    wait_for(lambda: [mode.name for mode in wakepy.global_modes() if mode.active])
    assert [mode.name for mode in wakepy.global_modes()] == ["keep.presenting"]
    vigil.close()
    wait_for(lambda: not wakepy.global_modes())
    assert vigil.take_events() == []


def test_a_desktop_that_cannot_be_kept_awake_says_so(monkeypatch):
    monkeypatch.setitem(sys.modules, "wakepy", None)
    monkeypatch.setenv("DISPLAY", ":99")
    vigil = Vigil()
    vigil.start()
    (event,) = wait_for(vigil.take_events)
    assert event.kind == "may_sleep"
