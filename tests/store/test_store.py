import errno
import threading

import numpy as np
import pytest

from rtsource.core.errors import DataError
from rtsource.core.event_catalogue import MarkerHeard, SessionEnded
from rtsource.engine.record.recorded import SessionFacts, begin_recording
from rtsource.store import writer as session_writer
from rtsource.store.log_file import LogFile
from rtsource.store.reader import list_sessions, read_session
from tests.pipeline.runs import make_runner
from tests.session.rig import wait_for
from tests.signals import base, header, recording

SAMPLES = base(2).astype(np.float32)
STAMPS = 50 + np.arange(len(SAMPLES)) / 250


def begin(out, participant=""):
    facts = SessionFacts(header(), participant=participant)
    return begin_recording(out, make_runner(recording(SAMPLES)), facts)


def add(writer, start, stop):
    writer.add_samples(SAMPLES[start:stop], STAMPS[start:stop] - 7, STAMPS[start:stop])


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """A session of a hundred records, with five samples each."""
    monkeypatch.setattr(session_writer, "_ITEMS_PER_BATCH", 1)
    folder, writer = begin(tmp_path)
    for start in range(0, 500, 5):
        add(writer, start, start + 5)
    writer.add_event(SessionEnded(""))
    writer.close()
    return folder


def test_samples_and_stamps_come_back_as_they_were_received(folder):
    session = read_session(folder)
    assert session.problems == []
    assert session.read(3, 3).shape == (0, 8)
    np.testing.assert_array_equal(session.read(3, 498), SAMPLES[3:498], strict=True)
    np.testing.assert_array_equal(session.stamps(local=False), STAMPS - 7)


def test_a_log_cut_at_any_of_its_last_bytes_gives_every_whole_record_and_nothing_more(folder):
    whole = (folder / "log.bin").read_bytes()
    counts = set()
    for n_cut in range(1, 400):
        (folder / "log.bin").write_bytes(whole[:-n_cut] + bytes(4096 * (n_cut % 2)))
        session = read_session(folder)
        counts.add(session.n_samples)
        np.testing.assert_array_equal(session.read(0, 500), SAMPLES[: session.n_samples])
        assert "cut off" in session.problems[-1].text
    assert counts == {500, 495, 490}


def test_damage_in_the_middle_costs_only_its_own_record_and_is_a_break(folder):
    damaged = bytearray((folder / "log.bin").read_bytes())
    damaged[damaged.index(SAMPLES[102].tobytes())] ^= 1
    (folder / "log.bin").write_bytes(damaged)
    session = read_session(folder)
    assert (session.breaks, session.n_unbroken, session.position(200)) == ((100,), 100, 195)
    np.testing.assert_array_equal(session.read(0, 495), np.delete(SAMPLES, range(100, 105), 0))
    assert "5 samples were lost" in session.problems[1].text


def test_a_newer_format_is_refused(folder):
    record = folder / "session.json"
    text = record.read_text(encoding="utf-8")
    record.write_text(text.replace('"format_version": 3', '"format_version": 4', 1), "utf-8")
    with pytest.raises(DataError, match="Upgrade"):
        read_session(folder)


def test_sessions_of_one_second_get_their_own_folders_inside_out(tmp_path):
    folders = []
    for _ in range(3):
        folder, writer = begin(tmp_path, participant="../../p 01")
        writer.close()
        folders.append(folder)
    assert list_sessions(tmp_path) == folders
    assert folders[0].name.endswith("_p-01")


def test_past_its_memory_the_writer_drops_samples_and_says_which(tmp_path, monkeypatch):
    has_room, write = threading.Event(), LogFile.write

    def write_if_there_is_room(*arguments):
        if not has_room.is_set():
            raise OSError(errno.ENOSPC, "No space left on device")
        write(*arguments)

    monkeypatch.setattr(LogFile, "write", write_if_there_is_room)
    monkeypatch.setattr(session_writer, "MAX_WAITING_BYTES", 8000)
    folder, writer = begin(tmp_path)
    for start in range(0, 400, 100):
        add(writer, start, start + 100)
    assert "no space left" in wait_for(writer.take_events)[0].text
    has_room.set()
    wait_for(lambda: "recording_gap" in [event.kind for event in read_session(folder).events])
    wait_for(writer.take_events)
    add(writer, 400, 500)
    writer.close()
    session = read_session(folder)
    assert [(e.sample, e.alarm) for e in session.events] == [(200, True)]
    np.testing.assert_array_equal(session.read(0, 300), np.delete(SAMPLES, range(200, 400), 0))


def test_a_marker_lands_on_its_pulse_after_half_an_hour_at_the_wrong_rate(tmp_path):
    folder, writer = begin(tmp_path)
    true = 50 + np.arange(450_000) / 250.3
    read = true[9::10] + np.random.default_rng(0).exponential(0.002, 45_000)
    stamps = (read[:, None] - np.arange(10)[::-1] / 250).ravel()
    writer.add_samples(np.zeros((len(stamps), 8), np.int8), stamps, stamps)
    writer.add_event(MarkerHeard("early", label="early", stamp=true[0] - 0.5))  # and so left out
    writer.add_event(MarkerHeard("pulse", label="pulse", stamp=true[449_000]))
    writer.close()
    assert read_session(folder).markers[0].onset_s * 250 == pytest.approx(449_000, abs=1)
