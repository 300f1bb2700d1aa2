import json

import numpy as np
import pytest
from websockets.sync.client import connect

from rtsource.core.event_catalogue import SamplesTimely, events_of
from rtsource.store.format import ROW_COLUMNS
from tests.commands import result
from tests.pipeline.runs import outputs
from tests.session.rig import TOKEN, wait_for
from tests.signals import base, recording


def test_closing_the_eyes_shows_in_every_estimator(rig, data, real_models):
    runs = [data / "eegmmidb" / f"S001R0{run}.edf" for run in (1, 2)]
    rig.command("play", *runs, "--name", rig.stream, "--start", 20, "--stop", 50, "--loop")
    run = rig.run("--amica", real_models["amica"], "--efp", real_models["efp"])
    features, events = rig.client("features"), rig.client("events")

    def eyes_closed_at():
        table = events.table()
        return table["stamp"][["S001R02" in text for text in table["event"]]].tolist()

    closing = wait_for(eyes_closed_at)[0]
    wait_for(lambda: len(features.table(closing + 16)["stamp"]))
    with run.http() as http:
        state = http.get("/api/v1/state").json()
        assert http.get("/api/v1/state", headers={"Authorization": ""}).status_code == 401
        address = f"ws://127.0.0.1:{http.base_url.port}/api/v1/live"
    with connect(
        address, additional_headers={"Authorization": f"Bearer {TOKEN}"}, proxy=None
    ) as ws:
        assert isinstance(json.loads(ws.recv(30)), dict)
    run.stop()

    table = features.table()
    opened = (table["stamp"] < closing) & (table["valid"] == 1)
    closed = (table["stamp"] > closing + 4) & (table["valid"] == 1)

    def change(name):
        return np.nanmedian(table[name][opened]), np.nanmedian(table[name][closed])

    assert change("theta_alpha")[1] < change("theta_alpha")[0] / 3
    assert change("roi_lateraloccipital_rh")[1] > 3 * change("roi_lateraloccipital_rh")[0]
    assert sorted(np.round(change("amica_1"))) == [0, 1]
    # The seam between the files is a gap, after which the EFP's history has to fill again.
    assert np.isfinite(table["efp"][closed & (table["stamp"] > closing + 14)]).mean() > 0.9
    assert np.nanstd(table["efp"][closed]) > 0
    assert state["features"]["theta_alpha"] < 0.3
    assert result("replay", rig.session().folder, "--verify")["rows_compared"] > 500


@pytest.mark.parametrize("chunk", [1, 33])
def test_over_lsl_any_chunk_size_publishes_what_a_replay_computes(rig, chunk):
    samples = base(60)
    amplifier = rig.amplifier(samples, chunk=chunk)
    run = rig.run()
    features = rig.client("features")
    features.wait_until(valid=1, count=25)
    run.stop()

    table, session = features.table(), rig.session()
    valid = table["valid"] == 1
    # A sample's stamp is that of the newest EEG sample that it used.
    newest = (table["stamp"][valid] - amplifier.origin) * 250
    np.testing.assert_allclose(newest, np.round(newest), atol=1e-4)
    expected = outputs(recording(samples[: session.n_samples]))[0]
    blocks = np.round(newest).astype(int) // 5
    np.testing.assert_array_equal(table["theta_alpha"][valid], expected["theta_alpha"][blocks])
    np.testing.assert_array_equal(session.read(0, session.n_samples), samples[: session.n_samples])
    recorded = np.concatenate(list(session.rows()))[:, ROW_COLUMNS.index("stamp")]
    assert set(table["stamp"][valid]) <= set(recorded)
    # The first 0.8 s, by which the stream was judged, are old by the time that the session begins.
    assert events_of(SamplesTimely, session.events)[0].sample >= 195


def test_the_demo_runs_every_estimator_and_says_that_it_is_simulated(rig):
    demo = rig.command("demo", "--no-browser", *rig.live_options())
    feedback, features = rig.client(), rig.client("features")
    feedback.wait_until(valid=1)
    wait_for(lambda: np.isfinite(features.table()["efp"]).any())
    assert "SIMULATED" in demo.stop()

    assert feedback.labels == ["value", "level", "reward", "valid"]
    assert features.labels[:5] == ["valid", "theta", "alpha", "theta_alpha", "efp"]
    assert features.info.get_channel_units()[1] == "µV²"
    assert features.info.desc().child_value("provenance") == "simulated"
    assert np.isfinite(features.table()["amica_1"]).any()
    assert np.isfinite(features.table()["roi_cuneus_lh"]).any()
    for model in rig.session().model_paths.values():
        assert result("inspect", model)["provenance"] == "simulated"


def test_the_demo_plays_a_recording_and_ends_by_itself(rig, data):
    file = data / "eegmat" / "Subject00_2.edf"
    rig.command(
        "demo", "--file", file, "--no-browser", "--seconds", 5, *rig.live_options()
    ).finish()
    described = result("inspect", rig.session().folder)
    assert described["estimators"] == ["bands", "efp", "amica", "sources"]
    assert described["duration_s"] == pytest.approx(5, abs=1)
    assert not described["simulated"]
