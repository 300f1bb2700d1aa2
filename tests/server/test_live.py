import json
import socket
from urllib.parse import urlsplit

import pytest
from prometheus_client.parser import text_string_to_metric_families

from rtsource.core.event_catalogue import Gap, MarkerHeard
from rtsource.engine.links.messages import PhaseChange
from rtsource.server.feeds import MAX_CLIENTS
from tests.server.scripted import TRUE_FEATURE, describe
from tests.session.rig import PATIENCE_S, wait_for

NOTHING_EARNED = {"value": 0, "level": 0, "reward": False, "valid": False}


def strict(text):
    return json.loads(text, parse_constant=pytest.fail)


def fresh_state(api, route="/state"):
    return wait_for(lambda: (s := strict(api.get(route).text))["feedback"]["valid"] and s)


def test_with_no_session_the_state_is_idle_and_invalid(api):
    state = api.get("/state").json()
    assert (state["phase"], state["feedback"]) == ("idle", NOTHING_EARNED)
    assert api.get("/display").json()["phase"] == "waiting"


def test_the_state_has_features_by_name_with_caveats_and_reasons_in_strict_json(api, engine):
    engine.faults = {"C3": "flat"}
    engine.begin(describe(simulated=True, caveat="Trained on simulated data."))
    state = fresh_state(api)
    assert state["feedback"] == {"value": 0.8, "level": 9, "reward": True, "valid": True}
    assert state["features"] == {"theta_alpha": TRUE_FEATURE, "efp": None}
    assert state["estimators"]["efp"] == {
        "features": ["efp"],
        "caveat": "Trained on simulated data.",
    }
    assert state["left_out"] == {"sources": "the cap is too small."}
    assert state["channel_faults"] == {"C3": "flat"}
    assert state["protocol"]["block"]["duration_s"] is None
    assert (state["simulated"], state["health"]["n_gaps"]) == (True, 2)


def test_an_engine_that_freezes_on_a_reward_stops_rewarding_on_every_route(api, engine, listen):
    engine.begin()
    with listen("/live") as states, listen("/display/live") as displays:
        fresh_state(api)
        engine.freeze()
        wait_for(lambda: api.get("/state").json()["stale"])
        frozen_at = api.get("/state").json()["sent_s"]
        for feed in (states, displays):
            later = next(state for state in map(strict, feed) if state["sent_s"] > frozen_at)
            assert later["feedback"] == NOTHING_EARNED
    state = api.get("/state").json()
    assert set(state["features"].values()) == {state["protocol"]["feature"]} == {None}
    assert state["feedback"] == api.get("/display").json()["feedback"] == NOTHING_EARNED


@pytest.mark.parametrize("phase", ["stalled", "searching", "ended", "failed"])
def test_feedback_is_invalid_in_any_phase_but_running(api, engine, phase):
    engine.begin()
    engine.say(PhaseChange(phase, "why"))
    state = api.get("/state").json()
    assert (state["phase"], state["text"], state["feedback"]) == (phase, "why", NOTHING_EARNED)


def test_the_display_is_told_the_feedback_and_no_feature(api, engine, listen):
    engine.begin()
    with listen("/display/live") as feed:
        text = next(text for text in feed if strict(text)["feedback"]["valid"])
        assert api.get("/state").json()["displays"] == 1
    assert strict(text)["feedback"]["value"] == 0.8
    assert str(TRUE_FEATURE) not in text
    assert "theta_alpha" not in text


def test_the_display_says_simulated_only_if_that_drives_the_feedback(api, engine):
    engine.begin(describe(caveat="The model was trained on simulated data."))
    assert not fresh_state(api, "/display")["simulated"]
    engine.set_status(feature_name="efp")
    wait_for(lambda: api.get("/display").json()["simulated"])


@pytest.mark.parametrize("blinded", [False, True])
def test_a_blinded_session_shows_no_feature_even_if_the_engine_sent_one(
    api, engine, listen, blinded
):
    engine.begin(describe(blinded=blinded))
    texts = [json.dumps(fresh_state(api)), api.get("/history?features=theta_alpha").text]
    with listen("/live") as states, listen("/signals") as signals:
        texts.append(next(text for text in states if not strict(text)["stale"]))
        message = strict(signals.recv(PATIENCE_S))
    assert [str(TRUE_FEATURE) in text for text in texts] == [not blinded] * 3
    hidden = [message["traces"], message["quality"]["O1"]["rms_uv"]]
    assert [part is None for part in hidden] == [blinded] * 2


def test_events_are_numbered_and_timed(api, engine):
    engine.begin()
    engine.say(Gap("A gap.", duration_s=float("nan"), n_missing=0, alarm=True, sample=500))
    engine.say(MarkerHeard("eyes closed", label="eyes closed", sample=750))
    gap, marker = strict(api.get("/events").text)
    assert (gap["number"], gap["time_s"], gap["alarm"]) == (1, 2, True)
    assert gap["data"] == {"duration_s": None, "n_missing": 0}
    assert api.get("/events?after=1").json() == [marker]


def test_a_client_that_never_reads_holds_up_no_other(site, api, engine, listen):
    engine.begin(describe(caveat="long " * 200_000))  # fills a socket's buffers at once
    address = urlsplit(site.url)
    deaf = socket.create_connection((address.hostname, address.port))
    with listen("/live", sock=deaf, max_queue=0, max_size=None, close_timeout=0):
        with listen("/live", max_size=None) as feed:
            times_s = [strict(feed.recv(PATIENCE_S))["sent_s"] for _ in range(20)]
        assert times_s == sorted(set(times_s))


def test_clients_past_the_limit_are_turned_away(listen, monkeypatch):
    assert MAX_CLIENTS > 100
    monkeypatch.setattr("rtsource.server.feeds.MAX_CLIENTS", 1)
    with listen("/display/live") as first:
        first.recv(PATIENCE_S)
        with listen("/display/live") as second, pytest.raises(Exception, match="1013"):
            second.recv(PATIENCE_S)


def test_metrics_give_the_phase_the_counts_and_the_latency(site, api, engine):
    engine.begin()

    def scrape():
        families = text_string_to_metric_families(api.get(f"{site.url}/metrics").text)
        return {(s.name, *s.labels.values()): s.value for f in families for s in f.samples}

    metrics = wait_for(lambda: (m := scrape())["rtsource_feedback_valid",] and m)
    assert (metrics["rtsource_phase", "running"], metrics["rtsource_phase", "idle"]) == (1, 0)
    assert metrics["rtsource_gaps_total",] == 2
    assert metrics["rtsource_latency_seconds", "99"] == pytest.approx(0.0015)


def test_every_route_and_websocket_message_is_described(site, api):
    schema = api.get(f"{site.url}/openapi.json").json()
    operations = [operation for path in schema["paths"].values() for operation in path.values()]
    assert all(operation["description"] for operation in operations)
    assert {"State", "DisplayState", "Signals"} <= set(schema["components"]["schemas"])


def test_the_engine_is_told_whether_a_page_is_drawing(api, engine, listen):
    engine.begin()
    wait_for(lambda: not engine.watched)
    with listen("/display/live"):
        wait_for(lambda: engine.watched)
    assert wait_for(lambda: not engine.watched)


def test_a_marker_in_an_outage_is_dated_where_the_eeg_stopped(engine, api):
    engine.begin()
    engine.say(MarkerHeard("typed", label="typed", ago_s=-40.0, sample=500))
    assert api.get("/events").json()[-1]["time_s"] == 2
