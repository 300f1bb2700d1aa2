"""Each file of examples/protocols, against known truth or a computation of SciPy's."""

import subprocess
import sys
import tomllib

import mne
import numpy as np
import pytest
from scipy import signal, stats

import rtsource
from rtsource.config.load import load_config
from rtsource.protocol.timeline import expand
from rtsource.reporting import report_of
from rtsource.store.reader import list_sessions, read_session
from tests.commands import result
from tests.conftest import ROOT
from tests.pipeline.runs import begin_session, outputs
from tests.signals import recording

FOLDER = ROOT / "examples" / "protocols"
CAP = ("Fz", "F3", "F4", "Cz", "C2", "C4", "C6", "FC4", "CP4", "P3", "Pz", "P4", "O1", "Oz", "O2")
SFREQ = 250.0


def example(name):
    return load_config(FOLDER / f"{name}.toml")


def noise(duration_s, seed=0):
    return np.random.default_rng(seed).normal(scale=4, size=(int(duration_s * SFREQ), len(CAP)))


def sine(hz, microvolts, like, phase=0.0):
    return microvolts * np.sin(2 * np.pi * hz * np.arange(len(like)) / SFREQ + phase)


def replay(raw, config):
    replayed = rtsource.replay(raw, config)
    return dict(zip(replayed.ch_names, replayed.get_data(), strict=True))


def as_raw(microvolts):
    info = mne.create_info(list(CAP), SFREQ, "eeg")
    return mne.io.RawArray(1e-6 * microvolts.T, info, verbose="error")


def run(microvolts, config):
    return replay(as_raw(microvolts), config)


def with_alpha(microvolts):
    return microvolts + np.outer(sine(10, 12, microvolts), np.linspace(0.2, 1, len(CAP)))


def band_power(microvolts, band_hz, window_s, sfreq):
    sos = signal.butter(2, band_hz, "bandpass", fs=sfreq, output="sos")
    n = round(window_s * sfreq)
    return signal.lfilter(np.ones(n) / n, 1, signal.sosfilt(sos, microvolts) ** 2)


def correlation(table, name, expected, sfreq):
    at = np.round(table["time_s"] * sfreq).astype(int)
    # After an artifact the window holds older samples than SciPy's does.
    known = (signal.lfilter(np.ones(150), 1, np.isnan(table[name])) == 0) & (table["time_s"] > 5)
    assert known.mean() > 0.25
    return stats.spearmanr(table[name][known], expected[at][known]).statistic


@pytest.fixture(scope="module")
def closed(data):
    raw = rtsource.read_raw(data / "eegmmidb" / "S002R02.edf").crop(0, 58)
    return raw, dict(zip(raw.ch_names, 1e6 * raw.get_data(), strict=True))


def test_upper_alpha_lies_above_the_planted_peak():
    eeg = noise(50)
    eeg[:7500] += sine(9.3, 15, eeg)[:7500, None]
    eeg[8750:] += sine(10.3, 10, eeg)[8750:, None]
    table = run(eeg, example("upper-alpha"))
    assert np.isnan(table["upper_alpha"][table["time_s"] < 29]).all()
    assert np.nanmedian(table["upper_alpha"][table["time_s"] > 42]) == pytest.approx(50, rel=0.1)


def test_the_fitted_peak_is_welchs_on_real_eeg(closed, data):
    summary = result(
        "replay", data / "eegmmidb" / "S002R02.edf", "--config", FOLDER / "upper-alpha.toml"
    )
    hz, power = signal.welch(closed[0].get_data(["O1", "O2", "Pz"], 0, 4800), 160, "hann", 640)
    within = (hz >= 7) & (hz <= 13)
    welch_hz = hz[within][power.mean(axis=0)[within].argmax()]
    assert summary["personal"]["iaf"] == pytest.approx(welch_hz, abs=0.3)


def test_frontal_asymmetry_is_the_log_ratio_against_cz(closed):
    raw, uv = closed
    left, right = (band_power(uv[n] - uv["Cz"], (8, 13), 2, 160) for n in ("F3", "F4"))
    table = replay(raw, example("frontal-asymmetry"))
    assert correlation(table, "asymmetry", np.log(right + 1e-9) - np.log(left + 1e-9), 160) > 0.85


def test_the_laplacian_cancels_what_its_neighbours_share():
    eeg = noise(20) / 4
    eeg += sine(13.5, 30, eeg)[:, None]
    eeg[:, CAP.index("C4")] += sine(13.5, 6, eeg, 1.0)
    assert np.nanmedian(run(eeg, example("laplacian-smr"))["smr"]) == pytest.approx(18, rel=0.1)


def test_relative_theta_is_a_share_of_the_power(closed):
    raw, uv = closed
    midline, total = (band_power(uv["Fz"], hz, 1.5, 160) + 1e-9 for hz in ((4, 8), (2, 25)))
    table = replay(raw, example("relative-theta"))
    assert correlation(table, "relative_theta", midline / total, 160) > 0.85


def test_theta_beta_rewards_its_share_and_publishes_the_ratio(data):
    table = replay(data / "eegmat" / "Subject00_1.edf", example("theta-beta"))
    valid = table["valid"] > 0
    rewarded = table["reward"] > 0
    assert 0.28 < rewarded[valid].mean() < 0.52
    measured = valid & np.isfinite(table["trained"])  # a held value has no feature behind it
    assert measured.sum() > 0.9 * valid.sum()
    assert table["trained"][rewarded].mean() < table["trained"][measured & ~rewarded].mean()
    ratio = table["theta"] / table["beta"]
    np.testing.assert_allclose(table["trained"][measured], ratio[measured])


def test_slow_potentials_are_scored_in_each_trials_own_direction(tmp_path):
    values = tomllib.loads((FOLDER / "slow-potentials.toml").read_text())
    values["blocks"][1] |= {"repeat": 2, "seed": 5}
    schedule = list(expand(load_config(values).blocks))
    eeg, ends_s = noise(145), np.cumsum([block.duration_s for block in schedule])
    time_s = np.arange(len(eeg)) / SFREQ
    eeg[:, CAP.index("Cz")] += 300 + 0.2 * time_s
    for block, end_s in zip(schedule, ends_s, strict=True):
        shape = np.interp(time_s - end_s, [-8, -6.5, -0.7, 0], [0, 1, 1, 0])
        eeg[:, CAP.index("Cz")] += {"up": 12, "down": -12, None: 0}[block.direction] * shape
    session = begin_session(tmp_path, recording(eeg, CAP), **values)
    rows = session.push(eeg, time_s)
    session.close()
    assert np.mean([row.feedback.value for row in rows if row.feedback.valid]) > 0.75
    conditions = report_of(session.folder).results["conditions"]
    assert [(c["blocks"], c["above_zero"]) for c in conditions] == [(2, 2)] * 4
    assert result("replay", session.folder, "--verify")["verified"]


def test_csp_tells_the_hands_apart_in_later_trials():
    eeg, cues = noise(330), ["T1", "T2"] * 27
    onsets_s, gains = 3 + 6.0 * np.arange(len(cues)), np.ones((len(eeg), 2))
    for onset_s, cue in zip(onsets_s, cues, strict=True):
        gains[int(onset_s * SFREQ) : int((onset_s + 4) * SFREQ), int(cue == "T2")] = 0.4
    rhythms = np.column_stack([sine(11, 8, eeg), sine(12, 8, eeg)]) * gains
    eeg += rhythms @ np.random.default_rng(1).uniform(0, 1, (2, len(CAP)))
    raw = mne.io.RawArray(1e-6 * eeg.T, mne.create_info(list(CAP), SFREQ, "eeg"), verbose="error")
    table = replay(
        raw.set_annotations(mne.Annotations(onsets_s, 0, cues)), example("motor-imagery")
    )
    later = np.interp(onsets_s[42:] + 3, table["time_s"], table["leftness"])
    assert later[::2].min() > later[1::2].max()


def test_ssd_finds_a_rhythm_that_no_electrode_shows():
    eeg, rng = noise(60) / 4, np.random.default_rng(2)
    envelope = 1 + 0.6 * sine(0.2, 1, eeg)
    eeg += rng.normal(scale=12, size=(len(eeg), 4)) @ rng.normal(size=(4, len(CAP)))
    eeg += np.outer(envelope * sine(10, 3, eeg), rng.normal(size=len(CAP)))
    table = run(eeg, example("ssd-alpha"))
    truth = band_power(envelope * sine(10, 1, eeg), (8, 13), 1, SFREQ)
    assert correlation(table, "own_alpha", truth, SFREQ) > 0.9


def test_the_peak_frequency_follows_the_rhythm():
    eeg = noise(40)
    eeg += np.where(np.arange(len(eeg)) < 5000, sine(9.2, 12, eeg), sine(10.7, 12, eeg))[:, None]
    table = run(eeg, example("peak-frequency"))
    found = np.interp([18, 38], table["time_s"], table["alpha_hz"])
    np.testing.assert_allclose(found, [9.2, 10.7], atol=0.1)


def test_coherence_is_scipys(closed):
    raw, uv = closed
    values = tomllib.loads((FOLDER / "coherence.toml").read_text())
    values["features"]["coupling"]["window_s"] = 4  # so that a segment's shift matters little
    table = replay(raw, values)
    ends = np.arange(800, raw.n_times - 160, 160)
    found = np.interp(ends / 160 + 0.2, table["time_s"], table["coupling"])
    windows = (np.array([uv[name][end - 640 : end] for end in ends]) for name in ("P3", "P4"))
    expected = signal.coherence(*windows, 160, "hann", 160, 120)[1][:, 8:13].mean(axis=1)
    assert np.nanmedian(np.abs(found - expected)) < 0.02


def test_delayed_feedback_is_the_prompt_one_five_seconds_later():
    eeg = noise(60)
    eeg += (sine(10, 10, eeg) * (1 + 0.5 * sine(0.13, 1, eeg)))[:, None]
    values = tomllib.loads((FOLDER / "delayed-control.toml").read_text())
    late = run(eeg, values)
    prompt = run(eeg, values | {"feedback": values["feedback"] | {"delay_s": 0}})
    assert late["valid"][1800:].all()
    assert not late["valid"][:1740].any()
    np.testing.assert_allclose(late["value"][1800:], prompt["value"][1550:-250])


def test_an_own_function_gets_the_window_in_volts():
    eeg = noise(12)
    eeg[:, CAP.index("Cz")] += sine(10, 10, eeg)
    spread = run(eeg, example("own-feature"))["spread"]
    assert np.nanmedian(spread) == pytest.approx(np.sqrt(16 + 50), rel=0.05)


@pytest.fixture(scope="module")
def norms(tmp_path_factory):
    path = tmp_path_factory.mktemp("norms") / "norms.npz"
    people = [as_raw(with_alpha(noise(30, seed))) for seed in range(1, 11)]
    rtsource.train_norms(people, out=path, eyes="open")
    return path


def test_z_score_training_finds_a_person_near_the_norms_until_theta_is_planted(norms):
    eeg = with_alpha(noise(30))
    eeg[3750:, CAP.index("F3")] += sine(5.5, 8, eeg)[3750:]
    replayed = rtsource.replay(as_raw(eeg), example("z-score"), norms=norms)
    time_s, share, theta_z = replayed.get_data(["time_s", "near_norms", "theta_z"])
    assert np.nanmean(share[time_s < 15]) == pytest.approx(0.68, abs=0.1)
    assert abs(np.nanmean(theta_z[time_s < 15])) < 1
    assert np.nanmedian(theta_z[time_s > 20]) > 2


@pytest.mark.parametrize("path", sorted(FOLDER.glob("*.toml")), ids=lambda path: path.stem)
def test_each_replays_bit_for_bit_and_reports(path, tmp_path, monkeypatch, request):
    monkeypatch.chdir(FOLDER)
    values = tomllib.loads(path.read_text())
    eeg = with_alpha(noise(36))
    models = {}
    if path.stem == "z-score":
        models["norms"] = request.getfixturevalue("norms")
    session = begin_session(tmp_path, recording(eeg, CAP), models, skip=["sources"], **values)
    for start in range(0, len(eeg), 777):
        session.push(eeg[start : start + 777], np.arange(start, len(eeg))[:777] / SFREQ)
    session.close()
    assert result("replay", session.folder, "--verify", "--trust-code")["rows_compared"] == 1800
    assert values["feedback"]["feature"] in report_of(session.folder).html()


def test_a_fit_that_fails_repeats_its_block():
    values = tomllib.loads((FOLDER / "upper-alpha.toml").read_text())
    table, events = outputs(recording(noise(35), CAP), **values)
    assert [e.data["index"] for e in events if e.kind in ("block", "fit_failed")] == [0, 0, 0]
    assert np.isnan(table["upper_alpha"]).all()


def test_a_short_script_drives_cued_trials(rig):
    script = ROOT / "examples" / "cued_trials.py"
    assert sum(map(bool, script.read_text().splitlines())) <= 20
    rig.amplifier()
    command = [sys.executable, script, rig.stream, rig.prefix]
    subprocess.run(command, cwd=rig.folder, check=True, capture_output=True, timeout=120)
    (folder,) = list_sessions(rig.folder / "rtsource-sessions")
    events = [e for e in read_session(folder).events if e.kind in ("block", "marker")][1:]
    said = [e.data.get("name", e.text) for e in events]
    assert said == [text for cue in ("up", "down", "down", "up") for text in (cue, f"cue {cue}")]
    assert result("replay", folder, "--verify")["verified"]
