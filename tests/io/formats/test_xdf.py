import gzip
import struct
import tracemalloc

import numpy as np
import pytest
import pyxdf

from rtsource.core.errors import DataError
from rtsource.core.signal import Signal
from rtsource.io.formats.xdf_chunks import BOUNDARY, Tag, pack_chunk
from rtsource.io.recording import Recording
from rtsource.store.exporting import export_recording
from rtsource.store.opening import read_recording
from tests.io.sources import eeg_uv, said, xdf_chunk, xdf_chunks, xdf_header, xdf_samples

ROWS = eeg_uv(2, 8).astype(np.float32)
STAMPS = 5000 + np.arange(len(ROWS)) / 250
SHORT = list(xdf_chunks(ROWS[:100], STAMPS[:100]))


def opened(tmp_path, chunks, stream=""):
    (tmp_path / "a.xdf").write_bytes(b"".join(chunks))
    return read_recording(tmp_path / f"a.xdf{stream}")


def marked(recording):
    return [(round(marker.onset_s * recording.sfreq), marker.label) for marker in recording.markers]


@pytest.mark.parametrize("tail", [b"", bytes(4096)], ids=["cut", "cut and filled with zeros"])
def test_a_file_cut_at_any_byte_gives_every_whole_chunk_and_invents_nothing(tmp_path, tail):
    whole, size = b"".join(SHORT), len(SHORT[-1])
    for cut in range(301):
        recording = opened(tmp_path, [whole[: len(whole) - cut], tail])
        assert np.array_equal(recording.read(), ROWS[: 100 - 10 * -(-cut // size)]), cut
        assert ("torn" in said(recording.channel_map, "warning")) == bool(tail or cut % size)


def test_a_whole_chunk_that_ends_in_a_zero_survives_a_tail_of_zeros(tmp_path):
    rows = ROWS[:100].copy()
    rows[:, -1] = 0
    assert opened(tmp_path, [*xdf_chunks(rows, STAMPS[:100]), bytes(4096)]).n_samples == 100


def test_reading_resumes_at_the_boundary_after_damage(tmp_path):
    chunks = list(xdf_chunks(ROWS, STAMPS))
    chunks[102:152] = [b"\xff" * 77, pack_chunk(Tag.BOUNDARY, BOUNDARY)]
    recording = opened(tmp_path, chunks)
    assert np.array_equal(recording.read(), np.delete(ROWS, slice(1000, 1500), axis=0))
    assert recording.breaks == (1000,)


def test_a_chunk_whose_count_is_damaged_is_left_out(tmp_path):
    damaged = xdf_chunk(3, 1, b"\4" + (100_000).to_bytes(4, "little") + SHORT[-1][16:])
    assert np.array_equal(opened(tmp_path, [*SHORT, damaged]).read(), ROWS[:100])


def test_a_short_gap_is_a_break_and_does_not_smear_the_markers(tmp_path):
    stamps = STAMPS + 1.5 * (np.arange(len(ROWS)) >= 1000)
    markers = [(stamps[990], "before"), (stamps[999] + 0.2, "within"), (stamps[1010], "after")]
    recording = opened(tmp_path, xdf_chunks(ROWS, stamps, markers))
    assert recording.breaks == (1000,)
    assert marked(recording) == [(990, "before"), (1000, "within"), (1010, "after")]


def test_stamps_that_jump_back_do_not_reorder_the_samples(tmp_path):
    stamps = STAMPS - 100 * (np.arange(len(ROWS)) >= 1000)
    recording = opened(tmp_path, xdf_chunks(ROWS, stamps, [(STAMPS[1500], "go")]))
    assert np.array_equal(recording.read(), ROWS)
    assert (recording.breaks, marked(recording)) == ((1000,), [(1500, "go")])


def test_stamps_in_bursts_are_no_gaps_and_give_the_rate(tmp_path):
    samples = np.arange(len(ROWS))
    recording = opened(
        tmp_path, xdf_chunks(ROWS, samples // 9 * 0.03 + samples % 9 * 1e-5, sfreq=0)
    )
    assert (recording.sfreq, recording.breaks) == (300, ())


def test_a_rate_that_the_stamps_contradict_and_markers_on_another_clock_are_reported(tmp_path):
    recording = opened(tmp_path, xdf_chunks(ROWS, STAMPS, [(1.7e9, "lost")], sfreq=500))
    assert "`sfreq=250`" in said(recording.channel_map, "warning")
    assert "1 of its markers lie before" in said(recording.channel_map, "warning")


def test_numeric_markers_are_read(tmp_path):
    codes = xdf_header(3, "openvibeMarkers", "Markers", 0, "int32", ["code"])
    samples = xdf_samples(3, [STAMPS[50]], np.array([[33024]], "<i4"))
    assert marked(opened(tmp_path, [*SHORT, codes, samples])) == [(50, "33024")]


def test_of_two_eeg_streams_one_must_be_chosen(tmp_path):
    other = xdf_header(3, "partner", "eeg", 250, "float32", ["Cz"])
    chunks = [*SHORT, other, xdf_samples(3, STAMPS[:60], ROWS[:60, :1].copy())]
    with pytest.raises(DataError, match=r"'amp'.*'partner'.*a\.xdf#"):
        opened(tmp_path, chunks)
    assert opened(tmp_path, chunks, "#partner").signal.channels == ("Cz",)


def test_a_compressed_file_opens(tmp_path):
    (tmp_path / "a.xdfz").write_bytes(gzip.compress(b"".join(SHORT)))
    assert np.array_equal(read_recording(tmp_path / "a.xdfz").read(), ROWS[:100])


def test_stamps_that_leap_past_the_recorders_own_clock_keep_their_markers(tmp_path):
    stamps = STAMPS + 200_000 * (np.arange(len(ROWS)) >= 1000)
    offsets = [xdf_chunk(4, 1, struct.pack("<dd", at, 0)) for at in (5000, 5005, 5010)]
    recording = opened(tmp_path, [*xdf_chunks(ROWS, stamps, [(STAMPS[1500], "go")]), *offsets])
    assert marked(recording) == [(1500, "go")]


def test_samples_without_stamps_and_clock_offsets_are_read_as_pyxdf_reads_them(tmp_path):
    content = struct.pack("<BI", 4, 500)
    for n, row in enumerate(ROWS[:500]):
        content += (b"\0" if n % 7 else struct.pack("<Bd", 8, STAMPS[n] - 40)) + row.tobytes()
    offsets = [xdf_chunk(4, 1, struct.pack("<dd", at, 40)) for at in (4960, 4965)]
    cue = xdf_samples(2, [STAMPS[300]], ["go"])
    recording = opened(tmp_path, [*SHORT[:2], xdf_chunk(3, 1, content), cue, *offsets])
    assert np.array_equal(
        recording.read(3, 451), pyxdf.load_xdf(recording.path)[0][0]["time_series"][3:451]
    )
    assert marked(recording) == [(300, "go")]


def test_opening_takes_far_less_memory_than_the_samples(tmp_path):
    rows = np.tile(eeg_uv(64, 4).astype("<f4"), (120, 1))
    signal = Signal(250.0, tuple(f"E{n}" for n in range(64)))
    path = export_recording(Recording.from_volts(signal, rows * 1e-6), tmp_path / "a.xdf")
    tracemalloc.start()
    recording = read_recording(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert recording.n_samples == len(rows)
    assert peak < 0.6 * path.stat().st_size


@pytest.mark.parametrize(("start", "per_second"), [(1.6e9, 1e3), (1.6e9, 1e6), (70, 1e3), (0, 250)])
@pytest.mark.parametrize("markers_in_seconds", [False, True])
def test_stamps_in_any_unit_give_the_same_gaps_and_markers(
    tmp_path, start, per_second, markers_in_seconds
):
    seconds = start + (np.arange(len(ROWS)) + 500 * (np.arange(len(ROWS)) >= 1900)) / 250
    cue = seconds[1950] * (1 if markers_in_seconds else per_second)
    recording = opened(tmp_path, xdf_chunks(ROWS, seconds * per_second, [(cue, "go")]))
    assert (recording.sfreq, recording.breaks) == (250, (1900,))
    assert marked(recording) == [(1950, "go")]
    assert said(recording.channel_map, "warning") == ""


def test_stamps_that_tell_no_time_give_no_gaps_and_place_no_markers(tmp_path):
    recording = opened(tmp_path, xdf_chunks(ROWS, np.full(len(ROWS), 5.0), [(5.0, "go")]))
    assert (recording.breaks, recording.markers) == ((), ())
    assert "timestamps are not times" in said(recording.channel_map, "warning")


def test_the_drift_of_the_lsl_clock_is_not_applied_to_unix_times(tmp_path):
    stamps = STAMPS + 1.6e9
    offsets = [xdf_chunk(4, 1, struct.pack("<dd", at, at * 1e-5)) for at in (100, 105, 110)]
    recording = opened(tmp_path, [*xdf_chunks(ROWS, stamps, [(stamps[700], "go")]), *offsets])
    assert marked(recording) == [(700, "go")]


def test_a_marker_from_just_before_the_start_is_not_moved_onto_it(tmp_path):
    markers = [(STAMPS[0] - 0.05, "early"), (STAMPS[0], "first")]
    assert marked(opened(tmp_path, xdf_chunks(ROWS, STAMPS, markers))) == [(0, "first")]
