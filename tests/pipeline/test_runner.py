import numpy as np
import pytest
from scipy.signal import welch
from scipy.stats import spearmanr

from rtsource.core.event_catalogue import Gap, SamplesLate
from rtsource.io.model_file import read_model
from rtsource.pipeline.plan import read_models
from rtsource.store.opening import read_recording
from tests.pipeline.runs import as_table, make_runner, outputs
from tests.signals import LABELS, base, recording


def after(table, seconds, name):
    return table[name][table["time_s"] > seconds]


def test_feedback_is_valid_within_five_seconds_and_never_before_its_window_is_full():
    table, _ = outputs(recording(base(8)))
    assert after(table, 5, "valid").all()
    assert not table["valid"][np.isnan(table["theta_alpha"])].any()
    assert np.isnan(table["theta_alpha"][0])
    assert np.diff(table["time_s"]) == pytest.approx(0.02)


def test_band_power_on_real_eeg_is_close_to_welchs(data):
    closed = read_recording(data / "eegmmidb" / "S001R02.edf")
    table, _ = outputs(closed, skip=["sources"])
    hz, density = welch(closed.volts(["Oz", "O1", "O2"]) * 1e6, 160, nperseg=640, axis=0)
    alpha = density[(hz >= 8) & (hz <= 13)].mean(axis=1).sum() * hz[1]
    assert np.nanmean(table["alpha"]) == pytest.approx(alpha, rel=0.15)


def test_the_chunk_size_changes_no_output_of_any_estimator(data, real_models):
    part = read_recording(data / "eegmmidb" / "S001R01.edf", stop_s=16)
    models = {kind: read_model(path) for kind, path in real_models.items()}
    config = {"clean": {"notch_hz": 60, "remove_blinks": True, "asr_cutoff": 20}}
    whole, events = outputs(part, models, chunk=10**6, **config)
    assert all(np.isfinite(whole[name][-1]) for name in ("efp", "amica_2", "roi_cuneus_lh"))
    for chunk in (1, 7, 33):
        table, other_events = outputs(part, models, chunk=chunk, **config)
        np.testing.assert_equal(table, whole)
        assert other_events == events


def test_a_large_drifting_offset_changes_band_power_by_under_two_percent():
    plain = base(10)
    drifting = plain + 60_000 + 20 * np.arange(len(plain))[:, None] / 250
    expected, table = outputs(recording(plain))[0], outputs(recording(drifting))[0]
    for name in ("theta", "alpha"):
        np.testing.assert_allclose(table[name], expected[name], rtol=0.02)
    assert after(table, 5, "valid").all()


def test_a_clock_and_a_counter_typed_as_eeg_change_nothing_even_with_the_average_reference():
    eeg, labels = base(8, 128, 5), ("AF3", "T7", "Pz", "T8", "AF4")
    index = np.arange(len(eeg))
    columns = np.column_stack([1.7e9 + index / 128, index % 128, 0 * index, eeg, 0 * index])
    headset = ("Timestamp", "Counter", "Interpolate", *labels, "HardwareMarker")
    clean = {"reference": "average"}
    table, _ = outputs(recording(columns, headset, 128), clean=clean)
    np.testing.assert_equal(table, outputs(recording(eeg, labels, 128), clean=clean)[0])
    assert table["valid"][-1]


def test_one_nan_spoils_only_its_own_moment():
    samples = base(12)
    samples[1500, LABELS.index("Oz")] = np.nan
    table, _ = outputs(recording(samples))
    assert not table["valid"][1500 // 5]
    assert after(table, 10, "valid").all()
    assert after(table, 10, "alpha") == pytest.approx(204, rel=0.15)


@pytest.mark.parametrize("level", [0.0, 187_500.0, np.nan])
def test_a_dead_amplifier_is_invalid_within_half_a_second(level):
    samples = base(10)
    samples[1500:] = level
    table, events = outputs(recording(samples))
    assert table["valid"][1490 // 5]
    assert not after(table, 6.5, "valid").any()
    assert not after(table, 6.5, "reward").any()
    assert any(event.alarm for event in events)


def test_feedback_goes_on_without_one_electrode_but_not_without_all_three():
    samples = base(20)
    samples[1250:, LABELS.index("O1")] = 0
    samples[3750:, [LABELS.index("Oz"), LABELS.index("O2")]] = 0
    table, events = outputs(recording(samples))
    between = (table["time_s"] > 10) & (table["time_s"] < 15)
    assert table["valid"][between].all()
    assert table["alpha"][between] == pytest.approx(204, rel=0.15)
    assert not after(table, 15.5, "valid").any()
    assert next(e for e in events if e.kind == "channel_bad").data["channels"] == ["O1"]


def test_no_window_spans_a_gap_and_no_sample_before_it_is_dropped():
    before, following = 3 * base(6, seed=1)[:-2], base(6)
    runner = make_runner(recording(following))
    list(runner.push(before))
    (last,) = runner.apply(Gap("", n_missing=100))
    table, fresh = as_table(runner, list(runner.push(following))), outputs(recording(following))[0]
    assert last.sample == len(before)
    for name in ("theta", "alpha", "valid"):
        np.testing.assert_array_equal(table[name], fresh[name])


def test_late_samples_are_processed_but_earn_nothing():
    samples = base(8)
    runner = make_runner(recording(samples), feedback={"direction": "down", "threshold": 1})
    assert list(runner.push(samples[:1500]))[-1].feedback.reward
    runner.apply(SamplesLate(""))
    updates = list(runner.push(samples[1500:]))
    assert not any(u.valid or u.feedback.valid or u.feedback.reward for u in updates)
    assert np.isfinite(updates[-1].features).all()


def test_feedback_goes_out_before_the_stages_that_it_does_not_need(data):
    part = read_recording(data / "eegmmidb" / "S001R02.edf", stop_s=1)
    runner = make_runner(part)
    untrained = runner.wiring.branches[-1].path[-1]
    rows_when_sent = []
    runner.push_live(part.read(0, 3), lambda updates: rows_when_sent.append(untrained.rows))
    assert rows_when_sent == [None]
    assert untrained.rows is not None


@pytest.mark.parametrize("n_blocks", [2, 7, 400])
def test_sending_a_chunks_feedback_first_changes_no_output(data, real_models, n_blocks):
    part = read_recording(data / "eegmmidb" / "S001R03.edf", stop_s=25)
    rows, models = part.read(), read_models(real_models)
    rows[2000:2600, 5] = 0  # a bad channel, for which the source filter is renewed
    config = {"clean": {"remove_blinks": True}, "feedback": {"feature": "amica_1"}}
    in_turn, ahead = (make_runner(part, models, **config) for _ in range(2))
    expected, found = list(in_turn.push(rows)), []
    for start in range(0, len(rows), 3 * n_blocks):
        updates = ahead.push_live(rows[start : start + 3 * n_blocks], lambda updates: None)
        found += [update.row for update in updates]
    np.testing.assert_equal(as_table(ahead, found), as_table(in_turn, expected))
    events = ahead.take_events()
    assert events == in_turn.take_events()
    assert "source_filter" in [event.kind for event in events]


@pytest.mark.parametrize("feature", ["efp", "amica_1", "roi_cuneus_lh"])
def test_any_feature_can_drive_the_feedback(data, real_models, feature):
    part = read_recording(data / "eegmmidb" / "S001R02.edf", stop_s=59)
    models = {kind: read_model(path) for kind, path in real_models.items()}
    table, _ = outputs(part, models, feedback={"feature": feature})
    valid = (table["valid"] == 1) & np.isfinite(table[feature])
    assert valid.sum() > 300
    assert spearmanr(table["value"][valid][-1000:], table[feature][valid][-1000:]).statistic > 0.7


@pytest.mark.parametrize(("n_channels", "sfreq"), [(1, 100), (4, 10_000), (256, 250)])
def test_unlabelled_streams_of_any_size_and_rate_give_true_alpha(n_channels, sfreq):
    table, _ = outputs(recording(base(6, sfreq, n_channels), ("",) * n_channels, sfreq))
    assert table["valid"][-1]
    assert table["alpha"][-1] == pytest.approx(200, rel=0.2)
