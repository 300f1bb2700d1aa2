"""Each command is acknowledged, and is applied exactly once, whatever becomes of the engine."""

import os
import signal
import subprocess
import sys
from types import SimpleNamespace

import psutil
import pytest

from rtsource.core.errors import ConfigError
from rtsource.core.event_catalogue import CommandGiven, CommandRefused
from rtsource.engine.dispatch import Dispatcher
from rtsource.engine.links.commands import NextBlock, Order, Pause, command_named
from rtsource.engine.links.messages import Receipt
from rtsource.session.outbox import Outbox
from tests.commands import result
from tests.session.rig import PATIENCE_S, wait_for
from tests.session.test_session import QUICK, start


class FakeLink(list):
    def send(self, message):
        self.append(Order.parse(message))


def test_a_new_engine_gets_every_command_that_was_not_saved_in_its_order():
    outbox = Outbox()
    first = FakeLink()
    outbox.connect(first)
    saved, applied, unread = (outbox.send(command_named("marker", label)) for label in "abc")
    outbox.take(Receipt(first[0].id, "", is_saved=True))
    outbox.take(Receipt(first[1].id, "", is_saved=False))
    assert (saved.wait(0), applied.wait(0), unread.wait(0)) == (True, True, False)

    second = FakeLink()
    outbox.connect(second)
    assert second == first[1:]
    outbox.close()
    assert not unread.wait()
    assert "ended" in unread.refusal
    assert applied.wait()


def test_a_command_that_is_in_the_log_already_is_answered_but_not_applied_again():
    receipts = []
    applied = []
    past = [
        CommandGiven("next_block", name="next_block", value=None, command_id="one/1"),
        CommandRefused("Not now.", command_id="one/2"),
    ]
    dispatcher = Dispatcher(SimpleNamespace(tell=receipts.append), None, None, past)

    def apply(event):
        applied.append(event.command_id)
        return [event]

    for command_id in ("one/1", "one/2", "one/3", "other/1", "one/3"):
        dispatcher.dispatch(Order(NextBlock(), 0.0, command_id), 0.0, apply)
    assert applied == ["one/3", "other/1"]
    assert [receipt.refusal for receipt in receipts] == ["", "Not now.", "", "", ""]


def test_a_command_is_called_saved_only_once_the_writer_has_written_it():
    receipts = []
    writer = SimpleNamespace(n_queued=100, n_written=99)
    dispatcher = Dispatcher(SimpleNamespace(tell=receipts.append), None, writer)
    dispatcher.dispatch(Order(Pause(), 0.0, "one/1"), 0.0, lambda event: [event])
    dispatcher.acknowledge_saved()
    assert [receipt.is_saved for receipt in receipts] == [False]
    writer.n_written = 100
    dispatcher.acknowledge_saved()
    assert [receipt.is_saved for receipt in receipts] == [False, True]


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [("paws", None, "Did you mean 'pause'"), ("threshold", "high", "number"), ("note", 3, "event")],
)
def test_a_mistaken_command_is_refused_before_it_is_sent(name, value, message):
    with pytest.raises(ConfigError, match=message):
        command_named(name, value)


def test_commands_sent_as_the_engine_freezes_and_dies_hold_before_any_feedback(rig):
    rig.amplifier()
    with start(rig) as session:
        wait_for(lambda: session.update.valid)
        refused = session.next_block()
        assert not refused.wait(PATIENCE_S)
        assert "no block" in refused.refusal
        assert session.mark("applied, and perhaps not saved").wait(PATIENCE_S)
        engine = psutil.Process(session.engine_pid)
        engine.suspend()
        paused = session.pause()
        session.mark("unread")
        engine.kill()
        assert paused.wait(PATIENCE_S)
        time_s = session.update.time_s
        wait_for(lambda: session.update.time_s > time_s + 3)
    stored = rig.session()
    assert [marker.label for marker in stored.markers] == [
        "applied, and perhaps not saved",
        "unread",
    ]
    assert rig.event_kinds().count("pause") == 1
    (cut,) = stored.breaks
    assert not any(row[6] for rows in stored.rows() for row in rows if row[0] > cut)
    assert result("replay", stored.folder, "--verify")["verified"]


INTERRUPTED_SCRIPT = """
import sys, time, rtsource
with rtsource.Session({stream!r}, {config}, out={out!r}, name={name!r}, wait_s=90) as session:
    try:
        print("running", flush=True)
        time.sleep(90)
    except KeyboardInterrupt:
        print(session.wait(0.5), session.mark("after").wait(), flush=True)
"""


@pytest.mark.skipif(sys.platform == "win32", reason="signals a process group")
def test_an_interrupt_that_the_script_catches_leaves_its_session_running(rig):
    rig.amplifier()
    names = {"stream": rig.stream, "config": QUICK, "out": str(rig.out), "name": rig.prefix}
    command = [sys.executable, "-c", INTERRUPTED_SCRIPT.format(**names)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, process_group=0) as script:
        assert script.stdout.readline() == "running\n"
        os.killpg(script.pid, signal.SIGINT)
        assert script.stdout.readline() == "False True\n"
    assert rig.session().ended_cleanly
