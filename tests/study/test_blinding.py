"""Both arms get the same EEG. Any difference but the feedback would give the arm away."""

import json
import re
import socket
import threading
from contextlib import contextmanager

import numpy as np
import psutil
import pytest
import pyxdf
from pythonosc.osc_message import OscMessage

import rtsource
from rtsource.core.event_catalogue import CommandGiven
from rtsource.results.trace import read_trace
from rtsource.store.format import LOG_FILE, Kind, scan_records
from rtsource.store.reader import read_session
from rtsource.store.sealing import StudyKey
from rtsource.study.study import Study
from tests.commands import refusal, result, succeed
from tests.session.rig import Rig, wait_for
from tests.study.studies import PROTOCOL, SIGNAL, Lab, eeg

SHAMS = {"yoked": (), "control": ("--sham", "control", "--control", "beta")}
OF_THE_FEEDBACK = ("value", "level", "reward")


@pytest.fixture(scope="module", params=SHAMS)
def held(request, tmp_path_factory):
    """A lab, and a session of each arm."""
    lab = Lab(tmp_path_factory.mktemp("lab")).create(*SHAMS[request.param])
    volts = eeg(1)
    volts[1000:1040] += 400e-6 * np.hanning(40)[:, None]
    command = CommandGiven("threshold 5", name="threshold", value=5.0)
    folders = {arm: lab.hold(who, volts, events=[command]) for arm, who in lab.by_arm().items()}
    return lab, read_session(folders["real"]), read_session(folders["sham"])


def test_only_the_real_arms_feedback_follows_its_own_feature(held):
    lab, *sessions = held
    likeness = []
    for session in sessions:
        trace = read_trace(session, StudyKey.read(lab.key).unseal)
        shown = trace.clean & (trace.columns["valid"] > 0)
        likeness.append(np.corrcoef(trace.columns["value"][shown], trace.features["alpha"][shown]))
    assert likeness[0][0, 1] > 0.8
    assert abs(likeness[1][0, 1]) < 0.6


def test_the_open_records_rows_and_events_are_the_same(held):
    _, real, sham = held
    personal = {"id": True, "started": True, "participant": True, "study": {"participant", "place"}}
    assert real.record.model_dump(exclude=personal) == sham.record.model_dump(exclude=personal)
    events = real.events, sham.events
    assert events[0] == events[1]
    assert "command_refused" in [event.kind for event in events[0]]
    first = read_trace(real)
    second = read_trace(sham)
    assert not first.features
    assert not first.columns["input_valid"][507:515].any()
    assert all(np.isnan(first.columns[name]).all() for name in OF_THE_FEEDBACK)
    for name in first.columns:
        np.testing.assert_array_equal(first.columns[name], second.columns[name])


def test_no_file_of_the_study_holds_the_feedback_a_feature_or_a_key(held):
    lab, real, _ = held
    key = StudyKey.read(lab.key)
    stored = b"".join(path.read_bytes() for path in lab.folder.rglob("*") if path.is_file())
    trace = read_trace(real, key.unseal)
    assert trace.columns["stamp"][-200].tobytes() in stored
    shown = trace.columns["value"][-200]
    own = trace.features["alpha"][-200]
    for secret in (shown.tobytes(), own.tobytes(), key.secret, key.run_key):
        assert secret not in stored
        assert secret.hex().encode() not in stored


def test_the_studys_log_status_and_tables_treat_both_alike(held, tmp_path):
    lab = held[0]
    entries = [
        [
            {
                k: v
                for k, v in e.items()
                if not re.search("participant|time|folder|place|hash|before", k)
            }
            for e in Study(lab.folder).log
            if e.get("participant") == who
        ]
        for who in "AB"
    ]
    assert entries[0] == entries[1] != []
    first, second = result("study", "status", lab.folder)["progress"]
    assert {**first, "participant": "B"} == second
    report = result("report", lab.folder, "--out", tmp_path / "study.html", "--tables", tmp_path)
    assert "comparisons" not in report
    for name in ("participants", "sessions", "blocks"):
        rows = re.sub(r"\d{4}-[^,]*", "", (tmp_path / f"{name}.csv").read_text()).splitlines()
        assert [r[1:] for r in rows if r[0] == "A"] == [r[1:] for r in rows if r[0] == "B"] != []


def test_a_sessions_report_export_and_description_hold_no_feature(held, tmp_path):
    texts = []
    for number, session in enumerate(held[1:]):
        page = tmp_path / f"{number}.html"
        xdf = tmp_path / f"{number}.xdf"
        assert result("report", session.folder, "--out", page)["success"] is None
        succeed("export", session.folder, "--out", xdf)
        widths = {s["info"]["name"][0]: s["info"]["channel_count"] for s in pyxdf.load_xdf(xdf)[0]}
        assert all(width == ["1"] for name, width in widths.items() if "features" in name)
        described = succeed("inspect", session.folder).stdout
        whole = (page.read_text(encoding="utf-8") + described).replace(session.folder.name, "")
        texts.append(re.sub(r"base64,[^\"]*|[\d.]+|\b[AB]\b", "", whole))
    assert texts[0] == texts[1]


def test_a_replay_needs_the_key_in_both_arms_and_is_then_exact_and_logged(held):
    lab, *sessions = held
    for session in sessions:
        assert "Give the study's key" in refusal("replay", session.folder)
        assert "Give the study's key" in refusal("replay", session.folder, "--config", "monitor")
        succeed("replay", session.folder, "--verify", "--key", lab.key)
        last = Study(lab.folder).log[-1]
        assert last["kind"] == "participant_unblinded"
        assert last["participant"] == session.record.participant


def test_no_outlet_route_metric_or_console_of_a_live_session_tells_the_arms_apart(tmp_path):
    with socket.socket(type=socket.SOCK_DGRAM) as osc:
        osc.bind(("127.0.0.1", 0))
        osc.settimeout(0.1)
        protocol = f'osc = {{port = {osc.getsockname()[1]}, features = ["alpha"]}}\n{PROTOCOL}'
        lab = Lab(tmp_path, protocol).create()
        seen = [watch_live(lab, participant, osc) for participant in "AB"]
    assert seen[0] == seen[1]
    assert seen[0]["state"]["feedback"] == {
        "value": None,
        "level": None,
        "reward": None,
        "valid": True,
    }
    assert seen[0]["features outlet"] == ["valid"]
    assert (seen[0]["state"]["features"], seen[0]["trained"]) == ({}, ["alpha", None, None])
    floats = {f"/rtsource/float/{name}" for name in ("value", "level", "reward", "valid")}
    assert seen[0]["osc"] == {"/rtsource/feedback", "/rtsource/event", *floats}
    logged = [entry["participant"] for entry in Study(lab.folder).log if entry["kind"] == "session"]
    assert logged == ["A", "B"]


def test_a_sham_session_goes_on_after_its_engine_dies_and_stays_sealed_and_whole(rig):
    lab = Lab(rig.folder).create()
    volts = (1e6 * eeg(1, duration_s=90)).astype(np.float32)
    rig.amplifier(volts, sfreq=SIGNAL.sfreq, labels=SIGNAL.channels)
    options = {"study": lab.folder, "participant": lab.by_arm()["sham"], "name": rig.prefix}
    with rtsource.Session(rig.stream, out=rig.out, wait_s=90, **options) as session:
        wait_for(lambda: session.update.valid)
        shown = {"form": "tune", "frames": [{"stamp": 1.0, "level": 0.625, "reward": True}]}
        session.send("audience", {"display": shown})
        wait_for(lambda: display_log(session.folder, lab.key))
        assert (session.state.tick.score.points, session.state.trend.feature) == (None, [])
        psutil.Process(session.engine_pid).kill()
        wait_for(lambda: "gap" in [event.kind for event in session.events])
        assert session.update.features == {}
    assert not read_trace(read_session(session.folder)).features
    assert not read_session(session.folder).display_log
    assert [event["levels"] for event in display_log(session.folder, lab.key)] == [[0.625]]
    assert result("replay", session.folder, "--verify", "--key", lab.key)["verified"]
    assert [entry["kind"] for entry in Study(lab.folder).log].count("session") == 1


def display_log(folder, key_path):
    """Return the display's sealed events, opened with the study's key."""
    unseal = StudyKey.read(key_path).unseal
    with (folder / LOG_FILE).open("rb") as file:
        sealed = [each.payload for each in scan_records(file) if each.kind == Kind.SEALED_EVENTS]
    events = [event for payload in sealed for event in json.loads(unseal(payload))]
    return [event["data"] for event in events if event["kind"] == "display"]


@contextmanager
def addresses_heard(osc):
    """Keep reading, since a socket whose buffer is full loses what comes next."""
    addresses = set()
    stop = threading.Event()

    def listen():
        while True:
            try:
                addresses.add(OscMessage(osc.recv(2000)).address)
            except TimeoutError:
                if stop.is_set():
                    return

    thread = threading.Thread(target=listen, daemon=True)
    thread.start()
    try:
        yield addresses
    finally:
        stop.set()
        thread.join()


def watch_live(lab, participant, osc):
    with addresses_heard(osc) as addresses, Rig(lab.root) as rig:
        volts = (1e6 * eeg(1, duration_s=90)).astype(np.float32)
        rig.amplifier(volts, sfreq=SIGNAL.sfreq, labels=SIGNAL.channels, chunk=2)
        command = rig.run("--study", lab.folder, "--participant", participant)
        feedback, features, events = map(rig.client, ("feedback", "features", "events"))
        feedback.wait_until(1)
        with command.http() as http:
            state = wait_for(
                lambda: (
                    (s := http.get("/api/v1/state").json())["feedback"]["valid"]
                    and s["health"]
                    and s
                )
            )
            metrics = http.get("/metrics").text
        console = command.stop()
        said = " ".join([str(state), metrics, console, *events.table()["event"]])
        assert not re.search(r"\b(sham|real|donor|yoked|pilot)\b", said)
        return {
            "features outlet": features.labels,
            "state": {key: state[key] for key in ("blinded", "features", "estimators", "feedback")},
            "trained": [state["protocol"][key] for key in ("feature_name", "feature", "threshold")],
            "metrics": sorted(line.rsplit(" ", 1)[0] for line in metrics.splitlines()),
            "osc": addresses,
        }


def test_only_withheld_input_is_told_until_the_study_is_unblinded(tmp_path):
    protocol = PROTOCOL.replace("duration_s = 10", "duration_s = 35")
    lab = Lab(tmp_path, protocol.replace("[feedback]", "[feedback]\nthreshold = 1e9"))
    lab.create("--pilot", lab.pilot(eeg(100, 77)))
    volts = eeg(1, 77)
    volts[5000:] += np.random.default_rng(0).normal(scale=30e-6, size=volts[5000:].shape)
    folder = lab.hold("A", volts)
    assert [e.kind for e in read_session(folder).events if e.alarm] == ["feedback_withheld"]

    def told():
        pages = (
            result("report", each, "--out", tmp_path / "page.html") for each in (folder, lab.folder)
        )
        return [
            ("withheld" in str(p["troubles"]), "never rewarded" in str(p["troubles"]))
            for p in pages
        ]

    assert told() == [(True, False)] * 2
    succeed("study", "unblind", lab.folder, "--key", lab.key, "--reason", "A test")
    assert told() == [(True, True)] * 2
