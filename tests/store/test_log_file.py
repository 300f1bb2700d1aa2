"""A session's folder goes away while it is recorded, and perhaps comes back."""

import shutil
import sys

import numpy as np
import pytest

from rtsource.core.event_catalogue import RecordingMoved, SessionEnded, events_of
from rtsource.store import log_file
from rtsource.store.reader import list_sessions, read_session
from tests.session.rig import wait_for
from tests.store.test_store import SAMPLES, add, begin

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="Windows keeps open files in place")


@pytest.fixture
def rescued(tmp_path, monkeypatch):
    monkeypatch.setenv("RTSOURCE_RESCUE", str(tmp_path / "rescued"))
    monkeypatch.setattr(log_file, "_SETTLE_S", 0.1)
    return tmp_path / "rescued"


def write(writer, start, stop):
    add(writer, start, stop)
    wait_for(lambda: writer.n_written == writer.n_queued)


def assert_whole(writer, folder):
    write(writer, 400, 500)
    writer.add_event(SessionEnded("", sample=500))
    writer.close()
    session = read_session(folder)
    assert (writer.folder, session.problems) == (folder, [])
    np.testing.assert_array_equal(session.read(0, 500), SAMPLES)
    return session


def test_a_folder_that_is_away_for_a_moment_needs_no_rescue(tmp_path, rescued, monkeypatch):
    monkeypatch.setattr(log_file, "AWAY_PATIENCE_S", 90)
    folder, writer = begin(tmp_path / "study")
    write(writer, 0, 100)
    (tmp_path / "study").rename(tmp_path / "away")
    write(writer, 100, 200)
    write(writer, 200, 400)
    (tmp_path / "away").rename(tmp_path / "study")
    assert [event.kind for event in assert_whole(writer, folder).events] == ["end"]
    assert not rescued.exists()


@pytest.mark.parametrize("by_copying", [False, True])
def test_a_folder_that_comes_back_late_gets_all_that_it_missed(
    tmp_path, rescued, monkeypatch, by_copying
):
    monkeypatch.setattr(log_file, "AWAY_PATIENCE_S", 0)
    folder, writer = begin(tmp_path / "study")
    write(writer, 0, 100)
    if by_copying:
        shutil.copytree(folder, tmp_path / "away")
        write(writer, 100, 200)
        shutil.rmtree(folder)
    else:
        folder.rename(tmp_path / "away")
        write(writer, 100, 200)
    wait_for(lambda: writer.folder != folder)
    write(writer, 200, 400)
    (tmp_path / "away").rename(folder)
    wait_for(lambda: writer.folder == folder)
    kinds = [event.kind for event in assert_whole(writer, folder).events]
    assert kinds == ["recording_moved", "recording_returned", "end"]
    assert list_sessions(rescued) == []


def test_a_log_that_was_left_behind_names_its_copy(tmp_path, rescued, monkeypatch):
    monkeypatch.setattr(log_file, "AWAY_PATIENCE_S", 0)
    folder, writer = begin(tmp_path / "study")
    write(writer, 0, 200)
    folder.rename(tmp_path / "away")
    wait_for(lambda: writer.folder != folder)
    write(writer, 200, 400)
    (copy,) = list_sessions(rescued)
    assert_whole(writer, copy)
    (moved,) = events_of(RecordingMoved, read_session(tmp_path / "away").events)
    assert moved.folder == str(copy)


def test_another_session_in_its_place_is_left_alone(tmp_path, rescued):
    folder, writer = begin(tmp_path / "study")
    other, other_writer = begin(tmp_path / "other")
    other_writer.close()
    write(writer, 0, 400)
    shutil.rmtree(folder)
    wait_for(lambda: writer.folder != folder)
    before = (other / "log.bin").read_bytes()
    other.rename(folder)
    assert_whole(writer, list_sessions(rescued)[0])
    assert (folder / "log.bin").read_bytes() == before
