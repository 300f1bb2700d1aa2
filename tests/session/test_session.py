"""The Python face of a session, with real engines."""

import doctest
import json
import os
import socket
import stat
import subprocess
import sys
import time
from dataclasses import fields
from inspect import signature
from itertools import islice

import numpy as np
import psutil
import pytest

import rtsource
from rtsource.core.errors import RtsourceError, StreamError
from rtsource.core.files import private_file
from rtsource.engine.links.running import Running
from rtsource.engine.links.sockets import Link
from rtsource.interface.flags import flag_name
from rtsource.server.routes.session import Start
from tests.commands import result, succeed
from tests.session.rig import PATIENCE_S, wait_for

BLOCKS = [{"kind": kind, "duration_s": 600} for kind in ("rest", "feedback", "feedback")]
QUICK = {"skip": ["sources"]}


def start(rig, config=QUICK, **options):
    given = {"out": rig.out, "name": rig.prefix, "wait_s": PATIENCE_S, **options}
    return rtsource.Session(rig.stream, config, **given)


def first(session, condition):
    return next(update for update in session if condition(update))


def test_a_script_runs_a_session_block_by_block_and_it_replays_exactly(rig):
    rig.amplifier()
    with start(rig, QUICK | {"blocks": BLOCKS}, participant="P1") as session:
        assert not first(session, lambda update: update.time_s > 3).valid
        session.mark("cue")
        session.next_block()
        update = first(session, lambda update: update.valid)
        assert (update.block, update.features["alpha"] > 0) == ("feedback", True)
        session.next_block()
        session.next_block()
        assert not list(session)[-1].valid
        assert session.phase == "ended"
    assert session.reason == "The last block has ended. The operator cut 3 of the blocks short."
    assert not psutil.pid_exists(session.engine_pid)
    assert not Running.at(session.folder)
    assert result("replay", session.folder, "--verify")["verified"]
    assert "cue" in rtsource.read_raw(session.folder).annotations.description
    recorded = rig.session()
    assert recorded.record.participant == "P1"
    assert recorded.record.config["name"] == "unnamed"
    (row,) = (row for rows in recorded.rows() for row in rows if row[1] == update.stamp)
    assert row[3] == update.value


def test_a_slow_reader_gets_the_newest_update_and_a_frozen_engine_reads_as_invalid(rig):
    rig.amplifier()
    with start(rig) as session:
        before, updates = first(session, lambda update: update.valid), iter(session)
        next(updates)
        wait_for(lambda: session.update.time_s > before.time_s + 1)
        assert next(updates).time_s > before.time_s + 1

        engine = psutil.Process(session.engine_pid)
        engine.suspend()
        time.sleep(0.55)  # the very time that is promised
        frozen = list(islice(updates, 3))
        engine.resume()
        assert not any(u.valid or u.reward or u.value for u in frozen)
        assert np.isnan([u.features["alpha"] for u in frozen]).all()
        assert first(session, lambda update: update.valid)


def test_another_process_attaches_to_a_commands_session_and_leaves_it_running(rig):
    rig.amplifier()
    command = rig.run()
    with command.http() as http:
        state = wait_for(lambda: (s := http.get("/api/v1/state").json())["session"] and s)
        assert state["engine_pid"] == command.engine.pid
        http.post("/api/v1/session/marker", json={"text": "before"})
        wait_for(lambda: "before" in http.get("/api/v1/events").text)
        with rtsource.Session.attach(rig.out / state["session"]) as session:
            assert "before" in [event.text for event in session.events]
            first(session, lambda update: update.valid)
            session.pause()
            wait_for(lambda: http.get("/api/v1/state").json()["protocol"]["paused"])
            numbers = [entry.number for entry in list(session.state.events)]
            assert numbers == list(range(1, len(numbers) + 1))
        assert http.get("/api/v1/state").json()["phase"] in ("running", "stalled")
    rtsource.Session.attach(rig.out / state["session"]).stop()
    assert "Stopped by the operator" in command.finish()
    with pytest.raises(StreamError, match="running no session"):
        rtsource.Session.attach(rig.out / state["session"])


def test_the_link_is_closed_to_whoever_cannot_read_the_users_key(rig):
    rig.amplifier()
    with start(rig) as session:
        path, running = private_file("links", session.folder, ".json"), Running.at(session.folder)
        address = running.address
        if os.name == "posix":
            assert stat.S_IMODE(path.stat().st_mode) == 0o600
        assert not any(address.key.encode() in f.read_bytes() for f in session.folder.iterdir())
        with pytest.raises(ConnectionRefusedError):
            Link.to(address._replace(key="a guess"))
        with socket.create_connection(("127.0.0.1", address.port)):  # and says nothing
            link = Link.to(address)
            assert json.loads(next(iter(link)))["name"] == "NumberedEvent"
        assert first(session, lambda update: update.valid)

        running.model_copy(update={"address": address._replace(format_version=9)}).publish()
        with pytest.raises(StreamError, match="format version 9"):
            rtsource.Session.attach(session.folder)


def test_a_model_in_memory_serves_and_is_kept_with_the_session(rig):
    from rtsource.methods.amica.file import to_model_file
    from tests.methods.amica.synthetic import random_model

    preprocessing = rtsource.Preprocessing(channels=("O1", "O2"))
    model = rtsource.Model(
        to_model_file(random_model(2, 2, 1), preprocessing, 250, "simulated"), ""
    )
    rig.amplifier()
    with start(rig, amica=model) as session:
        assert first(session, lambda update: update.features["amica_1"] >= 0)
    assert result("replay", session.folder, "--verify")["verified"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"wait_s": 0.1}, "No LSL stream named"),
        ({"partcipant": "P1"}, "Did you mean 'participant'"),
        ({"seconds": -1}, "seconds: should be greater than 0"),
        ({"channels": "Oz"}, "channels: should be a valid tuple"),
        ({"config": "alpah"}, "Did you mean 'alpha'"),
        ({"config": 3}, "config"),
        ({"amica": "absent.npz"}, "no model file"),
    ],
)
def test_a_session_that_cannot_start_raises_and_leaves_nothing(rig, options, message):
    before = set(psutil.Process().children())
    with pytest.raises(RtsourceError, match=message):
        start(rig, **options)
    assert wait_for(lambda: set(psutil.Process().children()) <= before)
    assert not rig.out.exists()


def test_the_example_of_its_docstring_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (example, *_) = doctest.DocTestFinder(recurse=False).find(
        rtsource.Session, globs={"rtsource": rtsource}
    )
    assert doctest.DocTestRunner(verbose=False).run(example) == (0, 2)


def test_a_script_that_forgets_to_stop_ends_its_session_whole(rig):
    rig.amplifier()
    options = f"out={str(rig.out)!r}, name={rig.prefix!r}, wait_s={PATIENCE_S}"
    code = f"import rtsource; rtsource.Session({rig.stream!r}, {QUICK}, {options})"
    subprocess.run([sys.executable, "-c", code], check=True, timeout=PATIENCE_S)
    assert rig.session().ended_cleanly


@pytest.mark.parametrize("option", fields(rtsource.SessionSpec), ids=lambda option: option.name)
def test_each_option_reaches_every_face_but_no_path_comes_by_http(option):
    about, name = option.metadata, {"config": "protocol"}.get(option.name, option.name)
    flag = "--amica" if name == "models" else flag_name(option.name)
    assert (f"{flag} " in succeed("run", "--help").stdout) == (about["only"] != "remote")
    assert (name in Start.model_fields) == (about["only"] != "local")
    assert ("amica" if name == "models" else option.name) in signature(rtsource.Session).parameters
    assert "Path" not in str(getattr(Start.model_fields.get(name), "annotation", ""))


def test_the_process_that_holds_a_session_loads_nothing_heavy():
    code = (
        "import sys, rtsource.cli.session, rtsource.server.app; from rtsource import SessionSpec;"
        "SessionSpec.of(stream='amp', config='source');"
        "print(*{'numba', 'scipy', 'mne', 'matplotlib'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == ""
