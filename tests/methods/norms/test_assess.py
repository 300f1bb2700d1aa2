"""An assessment by itself, and against an earlier one."""

import base64
import re

import mne
import numpy as np
import pytest

import rtsource
from rtsource.config.load import load_config
from rtsource.core.errors import RtsourceError
from rtsource.core.events import Marker
from rtsource.head.electrodes import standard_positions
from rtsource.quality.gate.eyes import typical_blink
from tests.commands import refusal, result
from tests.engine.record.test_replay import command
from tests.methods.norms.people import CAP, SFREQ, as_raw, as_recording, microvolts, with_theta
from tests.pipeline.runs import begin_session


def summary_of(samples_uv, **options):
    return rtsource.assess(as_raw(samples_uv), **options).summary()


def seconds(start_s, stop_s):
    return slice(round(start_s * SFREQ), round(stop_s * SFREQ))


def open_then_closed():
    return np.vstack([microvolts(0, duration_s=30, alpha_hz=None), microvolts(1, duration_s=30)])


def test_spectra_and_band_powers_are_mnes():
    raw = as_raw(microvolts(0, duration_s=120, sfreq=128.0), sfreq=128.0)
    assessment = rtsource.assess(raw)
    welch = raw.compute_psd(
        fmin=2, fmax=40, n_per_seg=128, n_fft=256, n_overlap=64, window="hann", verbose="error"
    )
    expected = 1e12 * welch.get_data().T
    hz, density = assessment.spectra()
    np.testing.assert_array_equal(hz, welch.freqs)
    np.testing.assert_allclose(density, expected, rtol=0.05)

    def power(low_hz, high_hz):
        within = (hz >= low_hz) & (hz <= high_hz)
        return np.trapezoid(expected[within], hz[within], axis=0)

    state = assessment.summary()["states"]["not stated"]
    assert list(state["power_uv2"]["alpha"].values()) == pytest.approx(power(8, 13), rel=0.02)
    shares = power(4, 7) / power(2, 30)
    assert list(state["relative_power"]["theta"].values()) == pytest.approx(shares, rel=0.02)


@pytest.mark.parametrize(("exponent", "alpha_hz"), [(0.6, 8.8), (1.3, 10.2), (1.8, 11.6)])
def test_the_exponent_and_the_peak_are_the_planted_ones(exponent, alpha_hz):
    summary = summary_of(microvolts(1, duration_s=60, exponent=exponent, alpha_hz=alpha_hz))
    assert summary["exponent"] == pytest.approx(exponent, abs=0.1)
    assert summary["peak_hz"] == pytest.approx(alpha_hz, abs=0.35)


def test_no_peak_is_made_up():
    summary = summary_of(microvolts(2, alpha_hz=None))
    assert summary["peak_hz"] is None
    assert summary["answer"].startswith("No alpha peak")


def test_asymmetry_is_the_right_over_the_left():
    samples = microvolts(3, spread=0)
    samples[:, CAP.index("F4")] = 2 * samples[:, CAP.index("F3")]
    asymmetry = summary_of(samples)["states"]["not stated"]["asymmetry"]
    assert list(asymmetry) == ["F4/F3", "O2/O1"]
    assert asymmetry["F4/F3"]["alpha"] == pytest.approx(np.log(4), abs=0.05)


def test_artifacts_stay_out_and_a_flat_channel_has_no_value():
    samples = microvolts(4, duration_s=60)
    expected = summary_of(samples)["states"]["not stated"]["power_uv2"]
    spoilt = samples.copy()
    spoilt[seconds(20, 24)] += np.random.default_rng(0).normal(scale=60, size=(500, len(CAP)))
    spoilt[seconds(40, 40.4), CAP.index("O1")] += 500
    spoilt[:, CAP.index("Cz")] = 0
    state = summary_of(spoilt)["states"]["not stated"]
    assert state["channels_left_out"] == ["Cz"]
    assert state["power_uv2"]["beta"]["Cz"] is None
    assert 45 < state["clean_s"] < 56
    for band in ("delta", "beta"):
        assert state["power_uv2"][band]["O1"] == pytest.approx(expected[band]["O1"], rel=0.1)


def test_a_blink_every_second_is_filtered_out(data):
    raw = rtsource.read_raw(data / "eegmmidb" / "S005R02.edf", stop_s=35).load_data()
    heights = typical_blink(tuple(raw.ch_names), standard_positions())
    blinks = 150e-6 * np.exp(-((raw.times % 1.0 - 0.5) ** 2) / (2 * 0.06**2))
    blinking = raw.copy().apply_function(
        lambda volts: volts + np.outer(heights, blinks), channel_wise=False
    )
    expected, found = (rtsource.assess(each).summary() for each in (raw, blinking))
    assert "spatial filter" in found["notes"][0]
    for band in ("delta", "theta", "alpha"):
        own, true = (each["states"]["not stated"]["power_uv2"][band] for each in (found, expected))
        assert own["Fz"] == pytest.approx(true["Fz"], rel=0.2)


def test_a_spectrum_of_noise_is_called_that():
    assert "hardly falls" in summary_of(microvolts(0, exponent=0.1) / 5)["notes"][0]


def test_a_full_cap_gives_the_same_whatever_its_reference_rate_and_spelling(data):
    raw = mne.io.read_raw_edf(data / "eegmat" / "Subject01_1.edf", verbose="error")
    raw.crop(0, 40).pick(range(19)).load_data(verbose="error")
    expected = rtsource.assess(raw).summary()["states"]["not stated"]["power_uv2"]
    other = raw.copy().set_eeg_reference(["EEG O1", "EEG O2"], verbose="error").resample(250)
    found = rtsource.assess(other).summary()["states"]["not stated"]["power_uv2"]
    assert "T7" in found["alpha"]
    assert found["alpha"] == pytest.approx(expected["alpha"], rel=0.1)


@pytest.mark.parametrize(
    "labels", [("eyes open", "eyes closed"), ("EO", "Comment/EC"), ("Open_Eyes", "EyesClosed")]
)
def test_markers_divide_a_recording_into_its_states(labels):
    markers = [Marker(0, labels[0]), Marker(12, "beep"), Marker(30, labels[1])]
    raw = as_raw(open_then_closed(), markers=markers)
    summary = rtsource.assess(raw).summary()
    assert summary["states"]["open"]["peak_hz"] is None
    assert summary["eyes"] == "closed"
    assert summary["peak_hz"] == pytest.approx(10, abs=0.3)
    assert list(rtsource.assess(raw, eyes="open").summary()["states"]) == ["open"]


def test_a_session_of_the_preset_is_assessed_in_both_states(tmp_path):
    config = load_config("assessment").model_dump()
    for block, duration_s in zip(config["blocks"], (2, 27, 3, 27), strict=True):
        block["duration_s"] = duration_s
    outputs = rtsource.replay(as_raw(open_then_closed()), config, out=tmp_path, participant="<P1>")
    summary = result("assess", outputs.info["temp"]["session"], "--out", tmp_path / "page.html")
    durations_s = {eyes: state["duration_s"] for eyes, state in summary["states"].items()}
    assert durations_s == pytest.approx({"open": 26, "closed": 26}, abs=0.1)
    assert summary["states"]["open"]["peak_hz"] is None
    assert (summary["z"], summary["unusual"], summary["notes"]) == ([], [], [])

    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert "&lt;P1&gt;" in page
    assert "no diagnosis" in page
    table = base64.b64decode(re.search(r'download="bands.csv".*?base64,(.*?)"', page)[1]).decode()
    (row,) = [line for line in table.splitlines() if re.match("closed,O1,.*,alpha,", line)]
    assert float(row.split(",")[5]) == summary["states"]["closed"]["power_uv2"]["alpha"]["O1"]


def test_of_a_training_session_only_the_rests_count(tmp_path):
    blocks = [{"kind": "baseline", "duration_s": 29}, {"kind": "feedback", "duration_s": 30}]
    outputs = rtsource.replay(as_raw(open_then_closed()), {"blocks": blocks}, out=tmp_path)
    summary = rtsource.assess(outputs.info["temp"]["session"]).summary()
    assert summary["peak_hz"] is None
    assert "training session" in summary["notes"][0]


def test_what_happens_in_a_pause_is_left_out(tmp_path):
    resting = microvolts(0, alpha_hz=None)
    paused = microvolts(1, duration_s=20)
    recording = as_recording(resting)
    blocks = [{"kind": "rest", "duration_s": 60, "eyes": "open"}]
    session = begin_session(tmp_path, recording, blocks=blocks)
    n_pushed = 0
    for name, samples in (("pause", resting[:2500]), ("resume", paused), (None, resting[2500:])):
        session.push(1e-6 * samples, (n_pushed + np.arange(len(samples))) / SFREQ)
        n_pushed += len(samples)
        if name:
            session.apply(command(name), n_pushed / SFREQ)
    session.close()
    state = rtsource.assess(session.folder).summary()["states"]["open"]
    assert state["duration_s"] == pytest.approx(38, abs=0.1)
    assert state["peak_hz"] is None


def test_a_change_is_larger_than_the_halves_only_where_it_was_planted():
    before = as_raw(microvolts(5, duration_s=60, spread=0))
    after = microvolts(6, duration_s=60, spread=0)

    def larger(samples_uv):
        differences = summary_of(samples_uv, before=before)["change"]["states"]["not stated"]
        return [difference["name"] for difference in differences if difference["larger"]]

    assert larger(after) == []
    assert larger(with_theta(after, CAP.index("Fz"))) == ["theta power"]


def test_a_gain_of_two_is_a_change_of_six_decibels():
    samples = microvolts(7)
    (delta, *_) = summary_of(2 * samples, before=as_raw(samples))["change"]["states"]["not stated"]
    assert delta["after"] - delta["before"] == pytest.approx(6.02, abs=0.2)
    assert delta["size"] == pytest.approx(6.02, abs=0.2)


def test_recordings_that_cannot_be_compared_are_refused():
    closed = as_raw(microvolts(0), markers=[Marker(0, "eyes closed")])
    with pytest.raises(RtsourceError, match=r"same eyes.*`eyes=`"):
        rtsource.assess(closed, before=as_raw(microvolts(1)))
    with pytest.raises(RtsourceError, match=r"another cap.*lacks O2"):
        rtsource.assess(closed, before=closed.copy().drop_channels(["O2"]))
    with pytest.raises(RtsourceError, match="no part with eyes open"):
        rtsource.assess(closed, eyes="open")


@pytest.mark.parametrize(
    ("samples_uv", "cause"),
    [
        (microvolts(0, duration_s=12), "Record a minute"),
        (microvolts(0)[:50], "Record a minute"),
        (microvolts(0) * [1, 1, 0, 0, 0, 0], "most channels are bad"),
    ],
)
def test_too_little_clean_eeg_is_refused_with_its_cause(samples_uv, cause):
    with pytest.raises(RtsourceError, match=f"too little clean EEG.*{cause}"):
        summary_of(samples_uv)


def test_a_recording_is_never_written_over_by_its_page(tmp_path):
    path = tmp_path / "rest_raw.fif"
    as_raw(microvolts(0)).save(path, verbose="error")
    assert "not a web page" in refusal("assess", path, "--out", path)
    assert "not a model" in refusal("train", "norms", path, "--out", path)
