import numpy as np
import pytest

from rtsource.core.errors import DataError
from rtsource.core.header import Overrides
from rtsource.store.opening import read_recording
from tests.io.sources import SITES, eeg_uv, said

UV = eeg_uv(8, 3).round(2)


def cells(row, separator=","):
    return separator.join(f"{value:.2f}" for value in row)


def clock(seconds):
    seconds %= 86400
    return f"{seconds // 3600:02.0f}:{seconds // 60 % 60:02.0f}:{seconds % 60:06.3f}"


def opened(tmp_path, text, encoding="utf-8", **overrides):
    text = text if isinstance(text, str) else "\n".join([*text, ""])
    (tmp_path / "a.csv").write_bytes(text.encode(encoding))
    return read_recording(tmp_path / "a.csv", Overrides(**overrides))


def assert_holds(recording, microvolts, sfreq=250):
    np.testing.assert_allclose(recording.volts() * 1e6, microvolts, atol=1e-6)
    assert (recording.sfreq, recording.breaks) == (sfreq, ())


PLAIN = "time,C3,C4\n" + "".join(f"{n / 250:.3f},{cells(row[:2])}\n" for n, row in enumerate(UV))


@pytest.mark.parametrize(
    "text",
    [
        PLAIN,
        "\ufeff" + PLAIN.replace("\n", "\r\n"),
        PLAIN.replace(",", ";").replace(".", ","),
        PLAIN.replace(",", "\t").rstrip(),
        PLAIN.replace(",", "   "),
        PLAIN.replace("\n", ",\n") + ",,,\n\n",
        '"' + PLAIN.rstrip().replace(",", '","').replace("\n", '"\n"') + '"',
        "My recording\n\nExported by,EEG 2000\n" + PLAIN,
        "# " + PLAIN,
        PLAIN.replace("C4\n", "C4\ns,uV,uV\n"),
        PLAIN.replace("time,C3,C4", "Time (s),C3 [µV],C4_uV"),
        PLAIN.replace("-", "−"),
        PLAIN.replace("C4\n", "C4\n-,-,-\n") + "Total,1.5,2.5\n",
    ],
    ids=range(13),
)
def test_a_table_reads_the_same_however_it_was_saved(tmp_path, text):
    recording = opened(tmp_path, text)
    assert recording.signal.channels == ("C3", "C4")
    assert_holds(recording, UV[:, :2])


def test_excels_unicode_text_opens(tmp_path):
    assert_holds(opened(tmp_path, PLAIN.replace(",", "\t"), "utf-16"), UV[:, :2])


def test_bare_numbers_need_a_rate(tmp_path):
    lines = list(map(cells, UV))
    with pytest.raises(DataError, match="`sfreq="):
        opened(tmp_path, lines)
    assert_holds(opened(tmp_path, lines, sfreq=250, labels=SITES), UV)
    assert_holds(opened(tmp_path, ["# Sampling rate: 250 Hz", *lines]), UV)
    assert_holds(opened(tmp_path, ["0,1,2,3,4,5,6,7", *lines], sfreq=250), UV)


def test_times_in_milliseconds_are_read_as_such_aloud(tmp_path):
    recording = opened(tmp_path, ["Time,Cz", *(f"{4 * n},{row[0]}" for n, row in enumerate(UV))])
    assert_holds(recording, UV[:, :1])
    assert "milliseconds" in said(recording.channel_map, "note")


def old_openbci():
    yield from ("%OpenBCI Raw EEG Data", "%Sample Rate = 250.0 Hz", "%First Column = SampleIndex")
    for n, row in enumerate(UV + 50_000):
        yield f"{n % 256}, {cells(row, ', ')}, 0.04, 0.42, 0.23, {clock(86399 + n // 5 / 50)}"


def test_openbcis_old_layout_opens_across_midnight(tmp_path):
    recording = opened(tmp_path, old_openbci(), labels=SITES)
    assert recording.signal.channels == SITES
    assert_holds(recording, UV + 50_000)


def test_samples_that_openbcis_counter_skips_are_a_break(tmp_path):
    lines = list(old_openbci())
    assert opened(tmp_path, lines[:403] + lines[405:]).breaks == (400,)


def test_a_last_line_that_a_crash_cut_short_is_left_out(tmp_path):
    recording = opened(tmp_path, "\n".join(old_openbci())[:-50])
    assert_holds(recording, UV[:-1] + 50_000)
    assert "cut short" in said(recording.channel_map, "warning")


def test_muse_lsls_direct_recording_has_an_index_and_rounded_times(tmp_path):
    lines = [f"{n},{cells(row[:5])},{1.7e9 + n / 256:.3f}" for n, row in enumerate(UV)]
    assert_holds(
        opened(tmp_path, [",TP9,AF7,AF8,TP10,Right AUX,timestamps", *lines]), UV[:, :4], 256
    )


def test_mind_monitor_at_full_rate_gives_its_raw_columns_and_its_events(tmp_path):
    lines = [
        f"2024-01-31 {clock(n / 256)},0.3,0.1,{cells(row[:2] + 800)},1" for n, row in enumerate(UV)
    ]
    lines.insert(512, f"2024-01-31 {clock(2)},,,,,,/muse/elements/blink")
    names = "TimeStamp,Delta_TP9,Alpha_TP9,RAW_TP9,RAW_AF7,HeadBandOn,Elements"
    recording = opened(tmp_path, [names, *lines])
    assert_holds(recording, UV[:, :2] + 800, 256)
    assert [(m.onset_s, m.label) for m in recording.markers] == [(2.0, "/muse/elements/blink")]


@pytest.mark.parametrize(
    "head",
    [
        ["title:a, sampling:128, subject:b, labels:COUNTER AF3 F7 RAW_CQ GYROX MARKER, chan:6"],
        [
            "title:a, headset type:EPOCX, sampling rate:eeg_128;mot_64, samples:750",
            "EEG.Counter,EEG.AF3,EEG.F7,EEG.RawCq,CQ.AF3,POW.AF3.Theta",
        ],
    ],
    ids=["old", "new"],
)
def test_emotivs_quality_scores_are_not_eeg(tmp_path, head):
    lines = [f"{n % 128},{cells(row[:2] + 4200)},500,4,0" for n, row in enumerate(UV)]
    recording = opened(tmp_path, head + lines)
    assert recording.signal.channels == ("AF3", "F7")
    assert_holds(recording, UV[:, :2] + 4200, 128)


def test_a_column_of_classes_marks_where_the_class_changes(tmp_path):
    lines = [f"{row[0]},{'rest' if n < 500 else 'task'},S1" for n, row in enumerate(UV)]
    recording = opened(tmp_path, ["Cz,label,subject", *lines], sfreq=250)
    assert [(m.onset_s, m.label) for m in recording.markers] == [(0, "rest"), (2, "task")]


def test_a_marker_column_may_mix_codes_and_words(tmp_path):
    marks = {250: "5", 500: "stop"}
    lines = [f"{row[0]},{marks.get(n, 0)}" for n, row in enumerate(UV)]
    recording = opened(tmp_path, ["Cz,Marker", *lines], sfreq=250)
    assert [(m.onset_s, m.label) for m in recording.markers] == [(1, "5"), (2, "stop")]


def test_an_empty_cell_is_a_missing_sample(tmp_path):
    recording = opened(tmp_path, PLAIN.replace(f"2.000,{UV[500, 0]:.2f}", "2.000,"))
    assert np.argwhere(np.isnan(recording.volts())).tolist() == [[500, 0]]


@pytest.mark.parametrize(
    ("start", "cause"),
    [("2.000,x", "line 502, column C3: 'x"), ("2.000,1,", "line 502: it has 4 cells")],
)
def test_a_bad_row_is_refused_by_its_line(tmp_path, start, cause):
    with pytest.raises(DataError, match=cause):
        opened(tmp_path, PLAIN.replace("\n2.000,", f"\n{start}"))


def sheet(tmp_path, changes):
    rows = [[f"{n / 250:.3f}", *map(str, row), ""] for n, row in enumerate(eeg_uv(2, 20).round(2))]
    for (row, column), cell in changes.items():
        rows[row][column] = cell
    text = "\n".join(map(",".join, [["time", "Fz", "Cz", "marker"], *rows]))
    (tmp_path / "sheet.csv").write_text(text + "\n", "utf-8")
    return read_recording(tmp_path / "sheet.csv")


@pytest.mark.parametrize("row", [0, 300])
def test_a_row_that_begins_with_an_error_is_no_comment(tmp_path, row):
    with pytest.raises(DataError, match=f"line {row + 2}, column time"):
        sheet(tmp_path, {(row, 0): "#N/A"})


def test_a_marker_may_hold_line_breaks_and_stray_quotes_swallow_no_row(tmp_path):
    cells = {5: '"a\nb"', 1999: '"c\n\nd, e"', 3000: '5" screen', 3003: '"open', 3006: '"too'}
    recording = sheet(tmp_path, {(row, 3): cell for row, cell in cells.items()})
    assert recording.n_samples == 5000
    assert [round(marker.onset_s * 250) for marker in recording.markers] == list(cells)
    assert recording.markers[1].label == "c\n\nd, e"


def test_muses_marker_column_may_have_no_heading(tmp_path):
    lines = ["timestamps,TP9,AF7,AF8,TP10"]
    for n, row in enumerate(eeg_uv(4, 4).round(2)):
        lines.append(",".join(map(str, [1.6e9 + n / 250, *row, *[int(n == 600)] * (n > 11)])))
    (tmp_path / "muse.csv").write_text("\n".join(lines) + "\n", "utf-8")
    assert [(m.onset_s, m.label) for m in read_recording(tmp_path / "muse.csv").markers] == [
        (2.4, "1")
    ]


@pytest.mark.parametrize(
    ("top", "n_eeg", "n_more"),
    [
        ("%Number of channels = 8\n%Sample Rate = 250 Hz", 8, 14),
        ("%Number of channels = 4\n%Sample Rate = 250 Hz", 4, 9),
        ("%Sample Rate = 250 Hz\n%Board = OpenBCI_GUI$BoardCytonSerialDaisy", 16, 14),
        ("%Sample Rate = 200 Hz", 4, 9),
        ("%Sample Rate = 250 Hz", 8, 14),
    ],
)
def test_openbci_without_headings_has_the_channels_that_it_states(tmp_path, top, n_eeg, n_more):
    rows = np.column_stack([np.arange(750) % 256, eeg_uv(n_eeg + n_more, 3)])
    recording = opened(tmp_path, ["%OpenBCI Raw EEG Data", top, *map(cells, rows)])
    assert len(recording.signal.channels) == n_eeg


@pytest.mark.parametrize("top", ["%OpenBCI Raw EEG Data", "% no program"])
def test_an_input_that_is_railed_and_then_switched_off_stays_eeg(tmp_path, top):
    rows = np.column_stack([np.arange(750) % 256, UV])
    rows[:, 3] = np.where(np.arange(750) < 300, 187_500, 0)
    rows[:, 5] = 187_500 - rows[:, 3]
    recording = opened(tmp_path, [top, *map(cells, rows)], sfreq=250, labels=SITES)
    assert recording.signal.channels == SITES


@pytest.mark.parametrize("ending", ["3.000,1.5\n", "3.000,1.5\n\n%STOP AT\n", "3.000\n3.004,1,-\n"])
def test_short_last_rows_are_left_out_though_their_lines_end(tmp_path, ending):
    recording = opened(tmp_path, PLAIN + ending)
    assert_holds(recording, UV[:, :2])
    assert "cut short" in said(recording.channel_map, "warning")


def test_openvibes_events_have_their_own_times_and_durations(tmp_path):
    events = {0: "768,10.02,0", 256: "769:33282,11.1:11.2,0.5:0"}
    lines = ["Time:250Hz,Epoch,Fz,Cz,Event Id,Event Date,Event Duration"]
    for n, row in enumerate(UV):
        lines.append(f"{10 + n / 250:.10f},{n // 32},{cells(row[:2])},{events.get(n, ',,')}")
    recording = opened(tmp_path, lines)
    assert_holds(recording, UV[:, :2])
    markers = [(round(m.onset_s, 6), m.label, m.duration_s) for m in recording.markers]
    assert markers == [(0.02, "768", 0), (1.1, "769", 0.5), (1.2, "33282", 0)]
    with pytest.raises(DataError, match="spectra or features"):
        opened(tmp_path, [lines[0].replace("250Hz,Epoch", "2x64:250,End Time"), *lines[1:]])


def test_openvibes_older_files_state_the_rate_in_a_column(tmp_path):
    lines = [f"{n / 251:.6f};{cells(row[:2], ';')};" for n, row in enumerate(UV)]
    lines[0] += "250"
    recording = opened(tmp_path, ["Time (s);Fz;Cz;Sampling Rate", *lines])
    assert_holds(recording, UV[:, :2])


@pytest.mark.parametrize(("jitter_s", "shows_gaps"), [(0, True), (0.01, False)])
def test_a_muses_lost_packets_never_change_its_rate(tmp_path, jitter_s, shows_gaps):
    rng = np.random.default_rng(0)
    packets = np.cumsum(1 + (rng.random(400) < 0.06))
    samples = (12 * packets[:, None] + np.arange(12)).ravel()
    stamps = 1.7e9 + samples / 256 + np.repeat(rng.uniform(0, jitter_s, 400), 12)
    rows = zip(stamps, eeg_uv(4, 20), strict=False)
    lines = [f"{stamp:.3f},{cells(row)}" for stamp, row in rows]
    recording = opened(tmp_path, ["timestamps,TP9,AF7,AF8,TP10", *lines])
    losses = tuple(np.flatnonzero(np.diff(samples) > 1) + 1)
    assert recording.sfreq == 256
    assert recording.breaks == (losses if shows_gaps else ())
    assert ("lost" in said(recording.channel_map, "warning")) != shows_gaps
    assert "sfreq=2" not in said(recording.channel_map, "warning")
