import json

import mne
import mne_bids
import numpy as np
import pytest
import pyxdf

from rtsource.core.errors import DataError
from rtsource.core.event_catalogue import (
    BlockBegan,
    Gap,
    MarkerHeard,
    OtherMarker,
    Paused,
    RewardEarned,
    SessionEnded,
    ThresholdSet,
    Unpaused,
)
from rtsource.core.header import Overrides
from rtsource.io.channels.mapping import map_channels
from rtsource.io.channels.positions import read_positions
from rtsource.io.tables import read_table
from rtsource.store.exporting import FORMATS, export_recording, export_session
from rtsource.store.format import SessionRecord
from rtsource.store.opening import read_recording
from rtsource.store.writer import SessionWriter, create_session
from tests.commands import refusal, succeed
from tests.io.sources import SITES, eeg_uv, header

GAP_AT, N_SAMPLES = 1500, 2637
ODD_LABEL = '{"cue": "é, ü"}'


def record_session(out, stated, rows, stamps, events=(), updates=(), **fields):
    record = SessionRecord(
        **{"started": "2025-03-01T10:30:00+01:00", "participant": "P 07", **fields},
        versions={},
        header=stated,
        overrides=Overrides(),
        channel_map=map_channels(stated, None, rows[:250]),
        config={},
        layout={"features": [{"name": "alpha", "unit": "µV²"}]},
    )
    folder = create_session(out, record, {})
    writer = SessionWriter(folder)
    for start in range(0, len(rows), 500):
        part = slice(start, start + 500)
        writer.add_samples(rows[part], stamps[part], stamps[part])
    for fixed, features in updates:
        writer.add_row(fixed, np.array(features))
    for event in [*events, SessionEnded("")]:
        writer.add_event(event)
    writer.close()
    return folder


def block(kind, sample=0):
    return BlockBegan(
        "", index=0, block_kind=kind, name=kind, duration_s=None, instruction="", sample=sample
    )


def marker(stamp, label):
    return MarkerHeard(label, stamp=stamp, label=label)


@pytest.fixture(scope="module")
def rows():
    samples = np.arange(N_SAMPLES)
    eeg = eeg_uv(9, N_SAMPLES / 250) + 60_000
    return np.column_stack([1.7e9 + samples / 250, eeg, 7 * (samples == 700)]).astype(np.float32)


@pytest.fixture(scope="module")
def session(tmp_path_factory, rows):
    stamps = 5000 + np.arange(N_SAMPLES) / 250 + 1.5 * (np.arange(N_SAMPLES) >= GAP_AT)
    events = [
        block("baseline", sample=250),
        marker(stamps[400], "go"),
        Gap("", n_missing=0, sample=GAP_AT),
        marker(stamps[2000], ODD_LABEL),
        RewardEarned("Reward", count=1, sample=2100),
    ]
    updates = [((n, stamps[n], 0, 0.25, 1, 0, 1, 1), [n / 10]) for n in range(5, 500, 5)]
    stated = header(("Timestamp", *SITES, "VEOG", "TRG"), sample_format="float32", simulated=True)
    positions = {name: tuple(read_positions("biosemi64")[name]) for name in SITES}
    out = tmp_path_factory.mktemp("sessions")
    return record_session(out, stated, rows, stamps, events, updates, positions=positions)


@pytest.fixture(scope="module")
def exports(session, tmp_path_factory):
    out = tmp_path_factory.mktemp("exports")
    return {kind: export_session(session, out / f"s.{kind}") for kind in FORMATS}


def read_elsewhere(kind, path):
    if kind == "bids":
        return mne_bids.read_raw_bids(mne_bids.get_bids_path_from_fname(path), verbose="error")
    return mne.io.read_raw(path, verbose="error")


def onsets(raw):
    notes = raw.annotations
    samples = np.round(notes.onset * raw.info["sfreq"]).astype(int).tolist()
    return dict(zip(notes.description, samples, strict=True))


def test_a_session_opens_as_a_recording(session, rows):
    recording = read_recording(session)
    assert (recording.signal.channels, recording.breaks) == (SITES, (GAP_AT,))
    assert np.array_equal(recording.read(490, 1510), rows[490:1510])
    assert [(round(m.onset_s * 250), m.label) for m in recording.markers] == [
        (400, "go"),
        (700, "7"),
        (2000, ODD_LABEL),
    ]


def test_a_session_can_be_read_with_corrected_labels(session):
    recording = read_recording(session, Overrides(labels=SITES[::-1]))
    assert recording.signal.channels == SITES[::-1]


@pytest.mark.parametrize("kind", ["bids", "fif"])
def test_mne_reads_back_every_sample_type_and_position(exports, rows, kind):
    raw = read_elsewhere(kind, exports[kind])
    assert raw.get_channel_types() == ["misc", *["eeg"] * 8, "eog", "stim"]
    np.testing.assert_allclose(raw.get_data()[1:10].T, rows[:, 1:10] * np.float64(1e-6), rtol=1e-14)
    assert np.array_equal(raw.get_data()[10], rows[:, 10])
    position = raw.get_montage().get_positions()["ch_pos"]["O1"]
    np.testing.assert_allclose(position, read_positions("biosemi64")["O1"], atol=1e-6)


def test_edf_is_within_half_a_step_and_its_padding_is_annotated(exports, rows):
    raw = read_elsewhere("edf", exports["edf"])
    step = (np.ptp(rows[:, 1:9], axis=0) + 2) / 65535
    assert (np.abs(raw.get_data()[1:9, :N_SAMPLES].T * 1e6 - rows[:, 1:9]) <= step / 2).all()
    assert np.array_equal(raw.get_data()[10, :N_SAMPLES], rows[:, 10])
    assert (raw.n_times, onsets(raw)["BAD_ACQ_SKIP"]) == (2750, N_SAMPLES)


@pytest.mark.parametrize("kind", ["bids", "edf", "fif"])
def test_markers_blocks_rewards_and_gaps_are_on_their_samples(exports, kind):
    expected = {
        "rtsource/block/baseline": 250,
        "go": 400,
        "BAD_gap": GAP_AT,
        ODD_LABEL: 2000,
        "rtsource/reward": 2100,
    }
    assert expected.items() <= onsets(read_elsewhere(kind, exports[kind])).items()


def test_pyxdf_reads_the_samples_the_short_gap_the_markers_and_the_outputs(exports, rows):
    eeg, markers, _, feedback, features = pyxdf.load_xdf(exports["xdf"])[0]
    assert eeg["time_series"].dtype == np.float32
    assert np.array_equal(eeg["time_series"], rows)
    assert np.diff(eeg["time_stamps"])[GAP_AT - 1] == pytest.approx(1.504)
    assert markers["time_series"] == [["go"], ["7"], [ODD_LABEL]]
    np.testing.assert_allclose(
        markers["time_stamps"], eeg["time_stamps"][[400, 700, 2000]], 0, 1e-5
    )
    assert feedback["time_series"][0].tolist() == [0.25, 1, 0, 1]
    assert features["time_series"][-1].tolist() == [1, 49.5]


@pytest.mark.parametrize("kind", FORMATS)
def test_an_export_opens_here_as_the_session_did_and_is_still_simulated(session, exports, kind):
    before, after = read_recording(session), read_recording(exports[kind])
    assert (after.simulated, after.breaks) == (True, (GAP_AT,))
    assert after.channel_map.kinds == before.channel_map.kinds
    np.testing.assert_allclose(after.volts(), before.volts(), atol=2e-9 if kind == "edf" else 1e-15)
    theirs = [m.label for m in after.markers if not m.label.startswith("rtsource/")]
    assert theirs == [m.label for m in before.markers]


@pytest.mark.parametrize("kind", FORMATS)
def test_counts_keep_their_scale_and_a_real_recording_is_not_called_simulated(tmp_path, kind):
    counts = np.round(eeg_uv(seconds=2) * 10).astype(np.int16)
    stated = header(units="INT_16", sample_format="int16", scales=(0.1,) * 8)
    folder = record_session(tmp_path, stated, counts, np.arange(500) / 250)
    exported = read_recording(export_session(folder, tmp_path / f"s.{kind}"))
    np.testing.assert_allclose(exported.volts(), counts * 1e-7, atol=2e-9)
    assert not exported.simulated


@pytest.fixture(scope="module")
def fast_crystal(tmp_path_factory):
    """30 minutes at 500.6 Hz that claim 500, stamped in late chunks, with a pulse each minute."""
    n_samples = round(1800 * 500.6) // 10 * 10
    rows = eeg_uv(1, n_samples / 500, 500).astype(np.float32)
    pulses = np.round(np.arange(30, 1800, 60) * 500.6).astype(int)
    rows[pulses] = 900
    lateness = np.random.default_rng(0).exponential(0.003, n_samples // 10).repeat(10)
    stamps = np.arange(n_samples) / 500.6 + lateness
    events = [marker(pulse / 500.6, "pulse") for pulse in pulses]
    stated = header(["Cz"], sfreq=500.0, sample_format="float32")
    return record_session(tmp_path_factory.mktemp("long"), stated, rows, stamps, events)


@pytest.mark.parametrize("kind", ["bids", "edf", "fif"])
def test_markers_do_not_slide_when_the_amplifier_runs_fast(fast_crystal, tmp_path, kind):
    raw = read_elsewhere(kind, export_session(fast_crystal, tmp_path / f"s.{kind}"))
    pulses = np.flatnonzero(raw.get_data()[0] > 800e-6)
    marked = raw.annotations.onset[raw.annotations.description == "pulse"] * 500
    np.testing.assert_allclose(marked, pulses, atol=1)


def test_markers_do_not_slide_in_xdf_either(fast_crystal, tmp_path):
    eeg, markers, *_ = pyxdf.load_xdf(export_session(fast_crystal, tmp_path / "s.xdf"))[0]
    pulses = eeg["time_stamps"][eeg["time_series"][:, 0] > 800]
    np.testing.assert_allclose(markers["time_stamps"], pulses, atol=1 / 500)


def test_edf_annotates_the_samples_that_it_cannot_hold(tmp_path):
    rows = eeg_uv(seconds=2)
    rows[300:310, 2], rows[400, 3] = np.nan, np.inf
    folder = record_session(tmp_path, header(), rows, np.arange(500) / 250)
    raw = read_elsewhere("edf", export_session(folder, tmp_path / "s.edf"))
    assert list(raw.annotations.description) == ["BAD_not_finite"] * 2
    np.testing.assert_allclose(raw.annotations.duration, [0.04, 0.004])
    np.testing.assert_allclose(raw.get_data()[:, :300].T * 1e6, rows[:300], atol=0.002)


@pytest.mark.parametrize("kind", FORMATS)
def test_a_fractional_rate_survives(data, tmp_path, kind):
    recording = read_recording(data / "eegmmidb/S001R03.edf", Overrides(sfreq=160.25), stop_s=9)
    exported = read_recording(export_recording(recording, tmp_path / f"s.{kind}"))
    assert (exported.sfreq, exported.n_samples) == (pytest.approx(160.25), recording.n_samples)
    assert exported.markers[1].onset_s == pytest.approx(4.2 * 160 / 160.25, abs=1e-5)


@pytest.mark.parametrize("kind", FORMATS)
@pytest.mark.parametrize("name", ["test.bdf", "test.vhdr", "muselsl*.csv", "OpenBCI*.txt"])
def test_real_devices_extra_columns_and_triggers_survive(data, tmp_path, name, kind):
    before = read_recording(next((data / "formats").glob(name)), stop_s=7)
    after = read_recording(export_recording(before, tmp_path / f"s.{kind}"))
    assert after.channel_map.kinds == before.channel_map.kinds
    assert [m.label for m in after.markers] == [m.label for m in before.markers]
    np.testing.assert_allclose(after.volts(), before.volts(), atol=1e-7 if kind == "edf" else 1e-8)


@pytest.mark.parametrize("kind", FORMATS)
def test_awkward_names_and_markers_do_not_break_a_format(tmp_path, kind):
    names = ("a,b;c=%d", "Électrode numéro un", "Électrode numéro deux", "<&>")
    labels = ["tab\there\x14", "=1+1", "é" * 3000, ""]
    events = [marker(n / 10, label) for n, label in enumerate(labels)]
    folder = record_session(tmp_path, header(names), eeg_uv(4), np.arange(250) / 250, events)
    after = read_recording(path := export_session(folder, tmp_path / f"s.{kind}"))
    assert len(after.signal.channels) == 4
    assert kind in ("edf", "fif") or after.signal.channels == names
    expected = labels[:3] if kind == "xdf" else ["tab here", *labels[1:3], "(blank)"]
    assert [m.label for m in after.markers] == expected
    assert kind == "xdf" or len(read_elsewhere(kind, path).annotations) == 4


def test_a_blinded_sessions_features_are_not_exported(tmp_path):
    folder = record_session(tmp_path, header(), eeg_uv(), np.arange(250) / 250, study={})
    streams = pyxdf.resolve_streams(export_session(folder, tmp_path / "s.xdf"))
    assert [stream["name"] for stream in streams[1:]] == ["rtsource-feedback"]


def test_sessions_gather_in_one_bids_data_set(session, tmp_path):
    other = record_session(tmp_path, header(), eeg_uv(), np.arange(250) / 250, participant="sub-9")
    for folder in (session, other, session):
        succeed("export", folder, "--format", "bids", "--out", tmp_path / "set")
    assert mne_bids.get_entity_vals(tmp_path / "set", "subject") == ["9", "P07"]
    listed = (tmp_path / "set/participants.tsv").read_text("utf-8").splitlines()
    assert listed[1:] == ["sub-P07\tP 07", "sub-9\t9"]
    sidecar = next((tmp_path / "set").glob("sub-9/**/*_eeg.json"))
    assert json.loads(sidecar.read_text("utf-8"))["Provenance"] == "recorded"


def test_a_torn_session_is_exported_with_a_warning(tmp_path, caplog):
    folder = record_session(tmp_path, header(), eeg_uv(), np.arange(250) / 250)
    with (folder / "log.bin").open("ab") as file:
        file.write(bytes(99))
    assert read_recording(export_session(folder, tmp_path / "s.fif")).n_samples == 250
    assert "torn" in caplog.text


@pytest.mark.parametrize(
    ("kind", "out", "cause"),
    [
        ("fiff", "s.fif", "Did you mean 'fif'"),
        ("edf", "s.fif", ".edf"),
        ("edf", ".", "is a folder"),
        ("bids", ".", "not a BIDS data set"),
        *[(kind, f"notes.txt/s.{kind}", "Cannot write") for kind in FORMATS],
    ],
)
def test_a_wrong_format_or_place_is_refused_and_leaves_nothing(session, tmp_path, kind, out, cause):
    (tmp_path / "notes.txt").touch()
    assert cause in refusal("export", session, "--format", kind, "--out", tmp_path / out)
    assert [path.name for path in tmp_path.iterdir()] == ["notes.txt"]


def test_what_is_not_a_session_is_refused(tmp_path):
    assert "not a session" in refusal("export", tmp_path, "--out", tmp_path / "s.edf")


def test_bids_keeps_every_person_apart_and_each_one_together(tmp_path):
    codes = ["Müller", "Möller", "Muller", "P-1", "P.1", "P1", "p1", "李", "王", "Иван", "", ""]
    subjects = []
    for code in [*codes, "Mu\u0308ller", "P.1", "王"]:
        folder = record_session(
            tmp_path, header(), eeg_uv(), np.arange(250) / 250, participant=code
        )
        subjects.append(export_session(folder, tmp_path / "set", "bids").name.split("_")[0])
    assert len({subject.casefold() for subject in subjects[:12]}) == 12
    assert subjects[12:] == [subjects[0], subjects[4], subjects[8]]
    assert len(list((tmp_path / "set").rglob("*.vhdr"))) == 15  # all began in one second


@pytest.mark.parametrize("kind", FORMATS)
def test_pauses_and_thresholds_are_marked_and_other_rooms_markers_are_not(tmp_path, kind, caplog):
    cue = {"stamp": 1.0, "label": "theirs", "stream": "cues@room2"}
    events = [
        block("feedback"),
        OtherMarker("theirs", **cue, sample=250),
        Paused("", sample=500),
        Unpaused("", sample=750),
        ThresholdSet("", threshold=1.25, sample=1000),
    ]
    folder = record_session(tmp_path, header(), eeg_uv(8, 6), np.arange(1500) / 250, events)
    out = tmp_path / f"s.{kind}"
    found = {
        m.label.removeprefix("Comment/"): m
        for m in read_recording(export_session(folder, out, kind)).markers
    }
    assert (found["BAD_pause"].onset_s, found["rtsource/threshold/1.25"].onset_s) == pytest.approx(
        (2, 4)
    )
    assert found["BAD_pause"].duration_s == 1 or kind == "xdf"
    assert "theirs" not in found
    assert "1 markers of 'cues@room2'" in caplog.text
    chosen = read_recording(export_session(folder, out, kind, markers=["cues"]))
    assert "theirs" in [marker.label for marker in chosen.markers]


def test_markers_of_one_outage_keep_their_own_times(tmp_path):
    stamps = np.arange(500) / 250 + 60 * (np.arange(500) >= 250)
    events = [
        marker(10.0, "a"),
        marker(40.0, "b"),
        Gap("", n_missing=0, sample=250),
        marker(90.0, "c"),
    ]
    folder = record_session(tmp_path, header(), eeg_uv(8, 2), stamps, events)
    streams, _ = pyxdf.load_xdf(export_session(folder, tmp_path / "s.xdf"))
    assert streams[1]["time_stamps"] == pytest.approx([10, 40, 90], abs=1e-3)
    table = read_table(
        next(export_session(folder, tmp_path / "set", "bids").parent.glob("*events.tsv"))
    )
    assert {10, 40, 90} <= set(table.numbers("elapsed"))


@pytest.mark.parametrize("kind", FORMATS)
def test_an_export_that_fails_half_way_leaves_nothing(session, tmp_path, kind, monkeypatch):
    recording = read_recording(session)

    def fill_the_disk(self, start=0, stop=None):
        raise OSError(28, "No space left on device")

    assert recording.markers
    monkeypatch.setattr(type(recording), "read", fill_the_disk)
    with pytest.raises(DataError, match="No space"):
        export_recording(recording, tmp_path / f"s.{kind}", kind)
    assert list(tmp_path.iterdir()) == []
