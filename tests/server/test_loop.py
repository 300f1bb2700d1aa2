"""The routes that measure the loop. A whole measurement is in tests/measuring."""

import pytest

from tests.server.scripted import describe
from tests.session.rig import wait_for

ROUTE = "/loop-measurement"
WANTED = {"stream": "amp", "photodiode": "o2"}


def wait_for_the_end(api):
    wait_for(lambda: api.get(ROUTE).json()["status"] != "running")
    return api.get(ROUTE).json()


@pytest.mark.parametrize(
    ("change", "status", "cause"),
    [
        ({"photodiode": None}, 400, "Name a sensor's channel"),
        ({"trials": 201}, 400, "from 5 to 200"),
        ({"stream": ""}, 400, "Give either"),
        ({"out": "elsewhere"}, 422, "out"),
        ({"stream": "", "device": "playback:cyton", "address": "eeg.csv"}, 400, "no file's path"),
    ],
)
def test_a_mistake_is_refused_before_anything_starts(api, engines, change, status, cause):
    reply = api.post(ROUTE, json=WANTED | change)
    assert reply.status_code == status
    assert cause in reply.json()["detail"]
    assert engines == []


def test_no_measurement_disturbs_a_session(api, engine):
    engine.begin()
    assert api.post(ROUTE, json=WANTED).status_code == 409
    assert api.get("/state").json()["phase"] == "running"
    assert api.get("/display/setup").json()["senses"] == []


def test_a_measurement_that_is_cancelled_leaves_nothing_behind_and_can_be_repeated(api, engines):
    for _ in range(2):
        assert api.post(ROUTE, json=WANTED).status_code == 202
        scratch = engines[-1].state.spec.out
        engines[-1].begin(describe())
        wait_for(lambda: api.get(ROUTE).json()["text"] == "Waiting for the display")
        assert api.get("/display/setup").json()["senses"] == ["flash"]
        assert api.post(ROUTE, json=WANTED).status_code == 409
        assert api.post("/session", json={"stream": "amp"}).status_code == 409
        assert scratch.exists()

        api.post("/session/stop")
        assert wait_for_the_end(api)["status"] == "cancelled"
        assert api.get("/state").json()["phase"] == "idle"
        assert not scratch.exists()

    api.post("/session", json={"stream": "amp"})
    engines[-1].begin()
    assert api.get("/display/setup").json()["senses"] == []


def test_a_channel_that_the_amplifier_lacks_is_named_and_ends_the_session(api, engines):
    api.post(ROUTE, json={"stream": "amp", "microphone": "AUX9"})
    engines[0].begin()
    ended = wait_for_the_end(api)
    assert (ended["status"], ended["loop"]) == ("failed", None)
    assert "amp has no channel 'AUX9'" in ended["text"]
    assert not engines[0].state.is_active
