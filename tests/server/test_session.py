import pytest

from rtsource.core.header import Overrides
from tests.server.scripted import describe


def test_a_request_reaches_the_engine_with_the_services_folder_and_prefix(service, api, engines):
    body = {
        "stream": "amp",
        "protocol": "theta-alpha",
        "channels": ["t3"],
        "unit": "uV",
        "seconds": 9,
    }
    reply = api.post("/session", json={**body, "montage": "biosemi64", "participant": " P1 "})
    assert (reply.status_code, reply.json()["phase"]) == (202, "starting")
    request = engines[0].state.spec
    assert (request.config, request.load_config().bands.channels) == ("theta-alpha", ("T7",))
    assert request.overrides == Overrides(unit="uV", montage="biosemi64")
    assert (request.out, request.name, request.participant) == (service.out, "rtsource", "P1")


def test_a_preview_gives_way_and_a_session_does_not(api, engines):
    bodies = [{"preview": True}, {"preview": True}, {}, {"preview": True}, {}]
    statuses = [api.post("/session", json={"stream": "a", **body}).status_code for body in bodies]
    assert statuses == [202, 202, 202, 409, 409]
    assert api.post("/session/stop").json()["phase"] == "ended"
    assert api.post("/session", json={"stream": "a"}).status_code == 202


def test_a_preview_gives_no_feedback_and_takes_no_command(api, engines):
    api.post("/session", json={"stream": "amp", "preview": True})
    engines[0].begin(describe(folder=None))
    assert api.get("/display").json()["phase"] == "waiting"
    assert not api.get("/display").json()["feedback"]["valid"]
    assert api.post("/session/pause").status_code == 409


def test_commands_reach_the_engine_in_order(api, engine):
    assert api.post("/session/pause").status_code == 409
    engine.begin()
    api.post("/session/pause")
    api.post("/session/marker", json={"text": "yawn"})
    api.post("/session/threshold", json={"value": 1.5})
    api.post("/session/threshold", json={"value": None})
    api.post("/session/resume")
    assert engine.commands == [
        ("pause", None),
        ("marker", "yawn"),
        ("threshold", 1.5),
        ("threshold", None),
        ("resume", None),
    ]


def test_the_setup_shows_how_each_column_was_read(api, engine):
    assert api.get("/session").json() is None
    engine.begin(describe(labels=("EEG T3-REF", "O1", "O2", "ECG")))
    first, *_, last = api.get("/session").json()["channels"]
    assert (first["label"], first["name"], first["microvolts"]) == ("EEG T3-REF", "T7", 1)
    assert first["position"][0] < -0.7
    assert (last["kind"], last["position"]) == ("ecg", None)


@pytest.mark.parametrize(
    ("route", "body", "status", "named"),
    [
        ("/session", '{"stream": "a", "protocol": "monitr"}', 404, "Did you mean 'monitor'"),
        ("/session", '{"stream": "a", "protocol": "../pyproject.toml"}', 404, "no protocol"),
        ("/session", '{"stream": "a", "models": {"efp": "../README.md"}}', 404, "no model"),
        ("/session", '{"stream": "a", "montage": "./README.md"}', 404, "no montage"),
        ("/session", '{"stream": "a", "out": "elsewhere"}', 422, "out"),
        ("/session", '{"stream": "a", "channels": []}', 400, "at least one electrode"),
        ("/session", '{"stream": "\\ud800"}', 422, "stream"),
        ("/session", '{"stream": ', 422, "JSON"),
        ("/session/threshold", '{"value": NaN}', 422, "finite"),
        ("/session/marker", '{"text": "%s"}' % ("x" * 301), 422, "300"),
    ],
)
def test_a_mistake_is_named_and_starts_nothing(api, engines, route, body, status, named):
    reply = api.post(route, content=body, headers={"Content-Type": "application/json"})
    assert (reply.status_code, engines) == (status, [])
    assert named in reply.json()["detail"]
