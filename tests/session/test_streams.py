import numpy as np
import pytest

from tests.commands import refusal, result, run
from tests.session.rig import wait_for
from tests.signals import LABELS, base


def refuse_to_run(rig, *options, wait_s=30):
    return refusal("run", "--stream", rig.stream, "--wait", wait_s, *rig.live_options(), *options)


def test_a_missing_stream_is_named_beside_the_nearest_in_reach(rig):
    rig.amplifier(name=rig.stream.upper())
    message = refuse_to_run(rig, wait_s=2)
    assert f"No LSL stream named '{rig.stream}'" in message
    assert f"Did you mean '{rig.stream.upper()}'?" in message
    assert not rig.out.exists()


def test_two_streams_of_one_name_are_listed_and_can_be_told_apart(rig):
    for serial in ("a", "b"):
        rig.amplifier(source_id=rig.stream + serial)
    listed = [s["source_id"] for s in result("streams")["streams"] if s["name"] == rig.stream]
    assert sorted(listed) == [rig.stream + "a", rig.stream + "b"]
    message = refuse_to_run(rig)
    assert "2 streams are named" in message
    assert all(source_id in message for source_id in listed)
    assert result("check", "--stream", rig.stream + "b", "--seconds", 2)["ready"]


@pytest.mark.parametrize(
    ("options", "cure"), [({"stated_sfreq": 500}, "--sfreq"), ({"unit": "volts"}, "--unit")]
)
def test_a_header_that_the_data_contradict_is_refused_with_its_cure(rig, options, cure):
    rig.amplifier(**options)
    assert cure in refuse_to_run(rig)


def test_a_model_for_another_cap_lists_what_is_missing(rig, real_models):
    rig.amplifier()
    message = refuse_to_run(rig, "--amica", real_models["amica"])
    assert "FC5" in message
    assert "--labels" in message


def test_check_lists_every_problem_at_once(rig, tmp_path):
    samples = base(60)
    samples[:, LABELS.index("C3")] = 0
    samples[:, LABELS.index("C4")] += 200 * np.sin(2 * np.pi * 50 * np.arange(len(samples)) / 250)
    rig.amplifier(samples)
    (tmp_path / "config.toml").write_text("[clean]\nnotch = 50", encoding="utf-8")
    (tmp_path / "model.npz").write_bytes(b"not a model")
    options = "--config", tmp_path / "config.toml", "--efp", tmp_path / "model.npz"
    outcome = run("check", "--stream", rig.stream, *options)
    assert outcome.status == 2
    assert "Did you mean 'notch_hz'?" in outcome.stderr
    assert "model.npz is damaged" in outcome.stderr
    assert "C3 is flat" in outcome.stdout
    assert "C4 has strong mains hum" in outcome.stdout


def test_check_refuses_when_all_the_feedback_electrodes_are_dead(rig):
    samples = base(60)
    samples[:, -3:] = 0
    rig.amplifier(samples)
    assert "Every electrode" in refusal("check", "--stream", rig.stream, "--seconds", 3)


def test_an_odd_stream_runs_and_its_markers_land_on_their_samples(rig):
    """Integers with an offset, no labels, an odd type, a quote in its name, and Unix time."""
    import pylsl

    rig.stream += '\'s "cap"'
    samples = (base(60) + 20_000).astype(np.int16)
    cues = pylsl.StreamOutlet(pylsl.StreamInfo(rig.prefix, "Markers", 1, 0, "string", rig.prefix))
    amplifier = rig.amplifier(samples, labels=(), type="signal", clock_offset=1.7e9)
    config = rig.folder / "config.toml"
    config.write_text(f"[stream]\nmarkers = ['{rig.prefix}']", encoding="utf-8")
    command = rig.run("--labels", ",".join(LABELS), "--unit", "uV", "--config", config)
    feedback = rig.client()
    feedback.wait_until(valid=1)
    assert 0 < pylsl.local_clock() - feedback.table()["stamp"][-1] < 5
    wait_for(cues.have_consumers)
    sample = amplifier.n_sent
    cues.push_sample([b"caf\xe9"], amplifier.origin + sample / 250)
    wait_for(lambda: "marker" in rig.event_kinds() and rig.session().n_samples > sample + 50)
    command.stop()

    session = rig.session()
    (marker,) = session.markers
    assert (marker.label, marker.onset_s * 250) == ("caf\ufffd", pytest.approx(sample, abs=2))
    np.testing.assert_array_equal(session.read(0, 500), samples[:500], strict=True)
    assert session.stamps(local=False)[0] > 1.7e9
