"""A live session knows whether its feedback is taken, and keeps its points."""

import psutil

import rtsource
from rtsource.results.account import read_account
from tests.session.rig import PATIENCE_S, Client, wait_for

ALWAYS_REWARDED = {"feedback": {"feature": "alpha", "threshold": 0.0, "range": [0, 100]}}


def test_an_unheard_session_is_an_alarm_until_a_client_comes_and_a_restart_keeps_its_points(rig):
    rig.amplifier()
    options = {"out": rig.out, "name": rig.prefix, "wait_s": PATIENCE_S, "display": "balloon"}
    with rtsource.Session(rig.stream, ALWAYS_REWARDED, **options) as session:
        state = session.state

        def delivery():
            return state.health and state.health.delivery

        wait_for(lambda: "feedback_unreceived" in [event.kind for event in session.events])
        client = Client(f"{rig.prefix}-feedback", lambda: None)
        wait_for(lambda: delivery() and delivery().receivers == ("lsl",))
        assert delivery().alarm == ""
        client.close()

        points = wait_for(lambda: state.tick.score.points)
        saved = state.tick.time_s
        wait_for(lambda: rig.session().n_samples > saved * rig.session().sfreq)
        psutil.Process(session.engine_pid).kill()
        wait_for(lambda: "resumed" in [event.kind for event in session.events])
        before = state.tick
        wait_for(lambda: state.tick is not before)
        assert state.tick.score.points >= points
    account = read_account(rig.session())
    assert account.protocol.feedback.display == "balloon"
    assert account.delivered.unreceived_s > 1
    assert account.delivered.receivers_s["lsl"] > 0
