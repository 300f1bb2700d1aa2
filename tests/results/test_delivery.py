"""The time in which nothing received the feedback, in a session's account and report."""

import tomllib

import numpy as np
import pytest

from rtsource.core.event_catalogue import (
    CommandGiven,
    DisplayShowed,
    ReceiversChanged,
    RewardEarned,
    events_of,
)
from rtsource.engine.own_config import own_config
from rtsource.engine.record.recorded import OfflineSession, SessionFacts
from rtsource.engine.spec import SessionSpec
from rtsource.io.recording import Recording
from rtsource.io.tables import read_table
from rtsource.pipeline.jobs import InlineWorker
from rtsource.pipeline.plan import make_plan
from rtsource.pipeline.runner import Runner
from rtsource.results.account import read_account
from rtsource.store.reader import read_session
from tests.commands import result
from tests.results.on_paper import block, regulating
from tests.study.studies import PROTOCOL, SIGNAL, eeg


def record_with(folder, events_at_s):
    """The protocol is a baseline of 6 s, and two feedback blocks of 10 s."""
    volts = eeg(3)
    source = Recording.from_volts(SIGNAL, volts, name="amplifier")
    config = own_config(SessionSpec(stream="-", config=tomllib.loads(PROTOCOL), media="song.mp3"))
    plan = make_plan(source.name, source.channel_map, None, config, {}).checked()
    session = OfflineSession(folder, Runner(plan, InlineWorker()), SessionFacts(source.header))
    stamps = np.arange(len(volts)) / SIGNAL.sfreq
    start = 0
    for at_s, event in events_at_s.items():
        stop = SIGNAL.n_samples(at_s)
        session.push(volts[start:stop], stamps[start:stop])
        session.apply(event, stamps[stop])
        start = stop
    session.push(volts[start:], stamps[start:])
    session.close()
    return session.folder


def receivers(*names, ago_s=1.5):
    form = "media" if "display" in names else None
    return ReceiversChanged("", receivers=names, form=form, ago_s=ago_s)


def test_only_unpaused_feedback_counts_and_each_change_from_its_start(tmp_path):
    shown = DisplayShowed("", form="media", stamps=[9], levels=[0.5], rewards=[1], chimes=0, cues=1)
    folder = record_with(
        tmp_path,
        {
            3: receivers(ago_s=3),
            9.5: receivers("display"),
            10: shown,
            15.5: receivers(),
            18: CommandGiven("pause", name="pause", value=None),
            20: CommandGiven("resume", name="resume", value=None),
            23.5: receivers("lsl"),
        },
    )
    session = read_session(folder)
    assert [event.cues for event in session.display_log] == [1]
    delivered = read_account(session).delivered
    assert delivered.unreceived_s == pytest.approx(8, abs=0.05)
    assert delivered.forms_s == {"media": pytest.approx(6, abs=0.05)}
    rewards_s = [event.time_s(session.sfreq) for event in events_of(RewardEarned, session.events)]
    unreceived = [at for at in rewards_s if at <= 8 or 14 < at <= 22]
    assert delivered.n_unreceived_rewards == len(unreceived) > 0

    found = result("report", folder, "--out", tmp_path / "page.html", "--tables", tmp_path)[
        "account"
    ]
    table = read_table(tmp_path / "display.csv")
    assert table.numbers("level", allow_missing=True)[0] == 0.5
    assert table.numbers("cues").sum() == 1
    assert (found["display"], found["media"]) == ("media", "song.mp3")
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    for text in ("For 0:08 of the 0:19 of feedback", "It played song.mp3", "client of the LSL"):
        assert text in page


def test_a_record_that_does_not_say_is_not_taken_for_unreceived(tmp_path):
    assert read_account(read_session(record_with(tmp_path, {}))).delivered is None


LONG_CYCLES = [
    block("baseline", 10),
    {"repeat": 6, "cycle": [block("feedback", 10), block("rest", 10)]},
]


def test_feedback_that_nothing_received_is_no_evidence():
    """Alpha is doubled only in the first three feedback blocks, which nobody saw."""
    session = regulating(1, blocks=LONG_CYCLES)
    for start_s in (10, 30, 50):
        session.columns["alpha"][session.during(start_s, start_s + 10)] *= 2
    assert session.regulations()[0].evidence.effect > 0.2

    session.log(3, receivers(ago_s=3)).log(66.5, receivers("display"))
    evidence = session.regulations()[0].evidence
    assert evidence.effect == pytest.approx(0, abs=0.01)
    assert evidence.verdict == "not shown"
    assert "missing data" not in evidence.confounds


def test_a_session_that_nothing_received_cannot_tell_and_says_why():
    session = regulating(2, blocks=LONG_CYCLES).log(3, receivers(ago_s=3))
    evidence = session.regulations()[0].evidence
    assert (evidence.effect, evidence.verdict) == (None, "cannot tell")
    assert "nothing was receiving" in evidence.obstacle
