from dataclasses import replace

import numpy as np
import pytest

from rtsource.config.load import load_config
from rtsource.core.errors import ConfigError, DataError
from rtsource.core.events import Marker
from rtsource.core.header import Header
from rtsource.core.signal import Signal
from rtsource.io.formats.mne_raw import to_raw
from rtsource.io.recording import Contents, Recording
from rtsource.methods.efp.training.runs import time_scan
from rtsource.methods.efp.training.scans import Scan
from rtsource.methods.efp.training.settings import EfpTraining
from rtsource.pipeline.replay import replay_recording
from rtsource.quality.scanner.cleaner import ScannerCleaner, band_limit, is_trigger
from rtsource.quality.scanner.offline import remove_artifacts
from rtsource.quality.scanner.pulse import BeatDetector
from rtsource.quality.settings import ScannerSettings
from rtsource.store.opening import read_recording
from tests.methods.efp.planted import make_scan, rhythms, train
from tests.methods.efp.scanner_room import in_scanner, power_errors
from tests.stage_contract import StageContract, feed

SFREQ = 500.0


def with_ecg(channels):
    return Signal(SFREQ, (*channels, "ECG"))


def cleaner(signal, triggers_s):
    stage = ScannerCleaner(signal)
    for at_s in triggers_s:
        stage.mark("R128", -at_s)
    return stage


def as_recording(channels, scanned):
    kinds = ("EEG",) * len(channels) + ("ECG",)
    header = Header(
        name="scan", sfreq=SFREQ, labels=(*channels, "ECG"), types=kinds, units=("V",) * len(kinds)
    )
    markers = [Marker(at_s, "Response/R128") for at_s in scanned.triggers_s]
    return Recording.from_contents(replace(Contents.of(header, scanned.volts), markers=markers))


class TestScannerCleaner(StageContract):
    signal = with_ecg(("C3", "P3", "Oz"))
    duration_s = 10.0
    tolerance = 1e-7

    def make(self, signal):
        return ScannerCleaner(signal)


class TestScannerCleanerDuringAScan(TestScannerCleaner):
    duration_s = 64.0
    triggers_s = np.arange(0.1, 64, 0.4)

    def make(self, signal):
        return cleaner(signal, self.triggers_s)

    def samples(self, seed=0):
        eeg = super().samples(seed)[:, :-1]
        return in_scanner(eeg, SFREQ, tr_s=0.4, scan_s=(0.1, 64.2), seed=seed).volts

    def test_it_recovers_from_flat_input(self):
        assert (self.make(self.signal).process(0 * self.samples())[-1] == 0).all()

    def test_nothing_spans_a_gap(self):
        stage = self.make(self.signal)
        stage.process(self.samples(seed=1)[:-3])
        stage.reset()
        for at_s in self.triggers_s:
            stage.mark("R128", -at_s)
        self.assert_same(
            stage.process(self.samples()), self.make(self.signal).process(self.samples())
        )


@pytest.fixture(scope="module")
def real(data):
    recording = read_recording(data / "eegmat" / "Subject00_1.edf")
    eeg = recording.volts()
    return with_ecg(recording.signal.channels), eeg, in_scanner(eeg, SFREQ, pulse=2)


def test_offline_every_band_of_every_channel_comes_back_to_within_ten_percent(real):
    signal, eeg, scanned = real
    limited = band_limit(signal).process(scanned.volts)
    cleaned, beats = remove_artifacts(limited, SFREQ, scanned.triggers_s, 19, ScannerSettings())
    scan = slice(2000, -2000)
    assert power_errors(scanned.volts[scan, :-1], eeg[scan], SFREQ)[3].mean() > 100
    assert np.abs(power_errors(cleaned[scan, :-1], eeg[scan], SFREQ)).max() < 0.1
    assert len(beats) == pytest.approx(len(scanned.beats_s), abs=2)


def test_live_the_bands_come_back_after_a_minute_though_triggers_are_late_and_jittered(real):
    signal, eeg, scanned = real
    stage, parts, rng = ScannerCleaner(signal), [], np.random.default_rng(0)
    waiting = list(scanned.triggers_s + rng.normal(0, 0.002, len(scanned.triggers_s)))
    del waiting[30]
    for start in range(0, len(eeg), 25):
        if waiting and waiting[0] < start / SFREQ - 0.1:
            stage.mark("R128", start / SFREQ - waiting.pop(0))
        parts.append(stage.process(scanned.volts[start : start + 25]))
    settled = slice(32000, -2000)
    errors = np.abs(power_errors(np.concatenate(parts)[settled, :-1], eeg[settled], SFREQ))
    assert np.median(errors, axis=1).max() < 0.1
    assert errors.max() < 0.15


@pytest.mark.parametrize("tr_s", [2.0, 4.0])
def test_a_strong_pulse_leaves_no_echo_in_the_first_seconds_that_count_as_valid(real, tr_s):
    signal, eeg = real[0], real[1][:40000]
    scanned = in_scanner(eeg, SFREQ, tr_s=tr_s, scan_s=(25, 81), pulse=4)
    cleaned = cleaner(signal, scanned.triggers_s).process(scanned.volts)[:, :-1]
    start = np.flatnonzero(np.isnan(cleaned[:, 0]))[-1] + 1
    assert 8 * tr_s <= start / SFREQ - 25 < 10 * tr_s
    first = slice(start, start + 7000)
    assert np.abs(power_errors(cleaned[first], eeg[first], SFREQ)).max() < 2


@pytest.mark.parametrize(("pulse", "uneven", "limit"), [(4, False, 0.12), (2, True, 0.3)])
def test_beats_that_vary_leave_every_channel_its_power(real, pulse, uneven, limit):
    signal, eeg, _ = real
    scanned = in_scanner(eeg, SFREQ, gradient=0, pulse=pulse, uneven=uneven)
    cleaned, settled = cleaner(signal, []).process(scanned.volts), slice(30000, None)
    assert np.abs(power_errors(cleaned[settled, :-1], eeg[settled], SFREQ)).max() < limit


@pytest.mark.parametrize("tr_s", [0.5, 1.3007])
def test_the_stage_follows_scans_as_they_start_and_stop(tr_s):
    signal, eeg = rhythms(0, 60, SFREQ)
    first, second = (
        in_scanner(eeg, SFREQ, tr_s=tr_s, scan_s=span, pulse=0, drift_ppm=-80)
        for span in ((2, 22), (30, 60))
    )
    volts = np.concatenate([first.volts[:13000], second.volts[13000:]])
    volts[22000, 1] = np.nan
    stage = cleaner(signal, [*first.triggers_s, *second.triggers_s])
    cleaned = stage.process(volts[:, :-1] + 0.05)
    texts = [event.text for event in stage.take_events() if not event.alarm]
    assert [text[:6] for text in texts][:5] == ["A scan", "The gr", "The sc", "A scan", "The gr"]
    assert float(texts[1].split()[-2]) == pytest.approx(tr_s * (1 + 80e-6), abs=2e-5)
    assert np.isnan(cleaned[1100:2000]).all()
    assert np.isnan(cleaned[21000:]).sum() == 1
    for start_s, stop_s in ((12, 20), (23, 29), (45, 58)):
        part = slice(start_s * 500, stop_s * 500)
        assert cleaned[part].std() < 1.25 * eeg[part].std()


@pytest.mark.parametrize("polarity", [1, -1])
def test_beats_are_found_in_a_real_ecg(data, polarity):
    from mne.preprocessing import find_ecg_events

    recording = read_recording(data / "eegmat" / "Subject00_2.edf")
    (ecg,) = (n for n, kind in enumerate(recording.channel_map.kinds) if kind == "ecg")
    theirs = find_ecg_events(to_raw(recording), verbose="error")[0][:, 0]
    ours = np.array(BeatDetector(500.0).find(polarity * recording.read()[:, ecg]))
    late = ours - theirs[np.abs(ours[:, None] - theirs).argmin(axis=1)]
    assert len(ours) == pytest.approx(len(theirs), abs=3)
    assert np.ptp(np.percentile(late, [2, 98])) <= 4


def test_the_trainer_finds_the_artifacts_removes_them_and_learns_the_print():
    # What the scanner costs in r varies by about 0.02 from one short scan to the next.
    losses = []
    for seed in range(3):
        scan = make_scan(seed, duration_s=200, sfreq=SFREQ)
        scanned = in_scanner(scan.eeg.volts(), SFREQ, scan_s=(0.0, 200.0), pulse=2)
        model = train([replace(scan, eeg=as_recording(scan.eeg.signal.channels, scanned))])
        note = model.manifest.details["notes"][0]
        assert "gradient artifact of 100 volumes, and the pulse" in note
        assert model.manifest.scores["r"] > 0.77
        losses.append(train([scan]).manifest.scores["r"] - model.manifest.scores["r"])
    assert np.mean(losses) < 0.08


def test_the_artifacts_are_removed_on_both_sides_of_a_gap_and_the_run_is_kept():
    signal, eeg = rhythms(0, 90, SFREQ)
    scanned = in_scanner(eeg, SFREQ, scan_s=(0.0, 90.0), pulse=0)
    start = 20_650
    lost = slice(start, start + 250)
    triggers_s = scanned.triggers_s - 0.5 * (scanned.triggers_s > start / SFREQ)
    broken = replace(scanned, volts=np.delete(scanned.volts, lost, axis=0), triggers_s=triggers_s)
    recording = replace(as_recording(signal.channels, broken), breaks=(start,))
    scan = Scan(recording, np.random.default_rng(0).uniform(size=45), gaps_s={start: 0.5})
    timed = time_scan(scan, EfpTraining(tr_s=2), print)
    assert timed.volumes.tolist() == [*range(21), *range(29, 45)]
    expected = band_limit(signal).process(np.delete(eeg, lost, axis=0))
    errors = timed.eeg(print).volts() - expected
    for side in (slice(start - 5000, start), slice(start + 500, start + 5000)):
        assert errors[side].std() < eeg.std()


def test_a_session_in_the_scanner_is_invalid_while_it_learns_and_then_valid():
    signal, eeg = rhythms(0, 65, SFREQ)
    recording = as_recording(signal.channels, in_scanner(eeg, SFREQ, scan_s=(25, None), pulse=1))
    updates = list(replay_recording(recording, load_config({"scanner": {}}), {}).updates())
    valid = np.array([update.valid for update in updates])
    assert not valid[26 * 50 : 40 * 50].any()
    assert valid[45 * 50 : 62 * 50].mean() > 0.9


def test_what_would_leave_the_artifacts_in_is_said():
    stage = ScannerCleaner(Signal(SFREQ, ("C3", "C4")))
    feed(stage, np.zeros((31000, 2)), [1000])
    no_ecg, no_trigger = stage.take_events()
    assert (no_ecg.alarm, no_trigger.alarm) == (True, True)
    assert "ECG" in no_ecg.text
    assert "No trigger 'R128'" in no_trigger.text
    with pytest.raises(ConfigError, match="'Heart', and the channels are C3"):
        ScannerCleaner(Signal(SFREQ, ("C3",)), ScannerSettings(ecg="Heart"))
    with pytest.raises(DataError, match="at 100 samples a second"):
        ScannerCleaner(Signal(100.0, ("C3",)))


def test_an_ecg_that_shows_no_heart_is_an_alarm_live_and_an_error_in_training():
    scan = make_scan(duration_s=180, sfreq=SFREQ)
    scanned = in_scanner(scan.eeg.volts(), SFREQ, scan_s=(0.0, 180.0))
    scanned.volts[:, -1] = np.random.default_rng(0).normal(0, 1e-4, len(scanned.volts))
    stage = cleaner(with_ecg(scan.eeg.signal.channels), scanned.triggers_s)
    stage.process(scanned.volts[:35000])
    assert "too uneven" in stage.take_events()[-1].text
    with pytest.raises(DataError, match="ECG of scan shows"):
        train([replace(scan, eeg=as_recording(scan.eeg.signal.channels, scanned))])


def test_a_trigger_is_known_however_it_is_spelled():
    assert all(is_trigger(label, "R128") for label in ("R128", "Response/R128", "r 128"))
    assert not any(is_trigger(label, "R128") for label in ("S128", "R1280", "128"))
