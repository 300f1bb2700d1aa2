"""Signals, headers and files as amplifiers and their programs make them."""

import struct

import numpy as np

from rtsource.core.header import Header

SITES = ("Fp1", "Fp2", "C3", "C4", "P7", "P8", "O1", "O2")


def eeg_uv(n_channels=8, seconds=1.0, sfreq=250.0, seed=0):
    """Noise of 10 µV rms and a 20 µV sine at 10 Hz."""
    rng = np.random.default_rng(seed)
    times = np.arange(round(seconds * sfreq))[:, None] / sfreq
    sine = 20 * np.sin(2 * np.pi * 10 * times + rng.uniform(0, 6, n_channels))
    return sine + 10 * rng.standard_normal(sine.shape)


def header(labels=SITES, types="EEG", units="microvolts", sfreq=250.0, **fields):
    def each(value):
        return (value,) * len(labels) if isinstance(value, str) else tuple(value)

    return Header(
        name="amp",
        sfreq=sfreq,
        labels=tuple(labels),
        types=each(types),
        units=each(units),
        **fields,
    )


def said(channel_map, severity):
    return " ".join(p.text for p in channel_map.problems if p.severity == severity)


def edf_bytes(signals, n_records, *, version="0", annotations=None, record_s="1"):
    """An EDF file whose signals, (label, unit, int16 samples), have a gain of 1."""
    signals = [(label, unit, np.asarray(x, "<i2")) for label, unit, x in signals]
    if annotations:
        lists = b"".join(text.encode().ljust(64, b"\0") for text in annotations)
        signals.append(("EDF Annotations", "", np.frombuffer(lists, "<i2")))
    n = len(signals)
    fixed = [version, "", "", "01.01.24", "10.00.00", 256 * (n + 1), "", n_records, record_s, n]
    text = "".join(map(str.ljust, map(str, fixed), (8, 80, 80, 8, 8, 8, 44, 8, 8, 4)))
    rows = [
        (label, "", unit, -32768, 32767, -32768, 32767, "", len(x) // n_records, "")
        for label, unit, x in signals
    ]
    for field, size in enumerate((16, 80, 8, 8, 8, 8, 8, 80, 8, 32)):
        text += "".join(str(row[field]).ljust(size) for row in rows)
    records = np.hstack([x.reshape(n_records, -1) for _, _, x in signals])
    return text.encode("latin-1") + records.tobytes()


def xdf_chunk(tag, stream, content):
    return struct.pack("<BIHI", 4, len(content) + 6, tag, stream) + content


def xdf_header(stream, name, kind, sfreq, sample_format, labels):
    channels = "".join(f"<channel><label>{x}</label><unit>uV</unit></channel>" for x in labels)
    xml = (
        f"<info><name>{name}</name><type>{kind}</type><channel_count>{len(labels)}</channel_count>"
        f"<nominal_srate>{sfreq}</nominal_srate><channel_format>{sample_format}</channel_format>"
        f"<desc><channels>{channels}</channels></desc></info>"
    )
    return xdf_chunk(2, stream, xml.encode())


def xdf_samples(stream, stamps, rows):
    content = struct.pack("<BI", 4, len(rows))
    for stamp, row in zip(stamps, rows, strict=True):
        values = bytes([1, len(row)]) + row.encode() if isinstance(row, str) else row.tobytes()
        content += struct.pack("<Bd", 8, stamp) + values
    return xdf_chunk(3, stream, content)


def xdf_chunks(rows, stamps, markers=(), *, sfreq=250, chunk=10):
    """An EEG stream of float32 rows, and a stream of (stamp, label) markers."""
    yield b"XDF:" + xdf_header(1, "amp", "EEG", sfreq, "float32", SITES[: rows.shape[1]])
    yield xdf_header(2, "stimuli", "Markers", 0, "string", ["marker"])
    for stamp, label in markers:
        yield xdf_samples(2, [stamp], [label])
    for n in range(0, len(rows), chunk):
        yield xdf_samples(1, stamps[n : n + chunk], rows[n : n + chunk].astype("<f4"))
