"""The XML in which an LSL stream, live or in an XDF file, describes itself."""

import math
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from rtsource.core.errors import DataError
from rtsource.core.header import MAX_CHANNELS, Header

_FORMATS = {"double64": "float64"}


def parse_header(xml: str | bytes) -> Header:
    """Read an ``<info>`` element. Channels that the description omits get empty entries."""
    text = xml.decode("utf-8", "replace") if isinstance(xml, bytes) else xml
    # XML forbids control characters, and senders put them in labels all the same.
    text = "".join(letter for letter in text if letter >= " " or letter in "\t\n")
    try:
        info = ElementTree.fromstring(text.strip())
        n_channels = int(_text(info, "channel_count"))
    except (ElementTree.ParseError, ValueError) as error:
        raise DataError(
            f"A stream's description is not readable ({error}). Check the program that made it."
        ) from error
    name = _text(info, "name")
    if not 0 <= n_channels <= MAX_CHANNELS:
        raise DataError(
            f"Stream {name!r} has {n_channels:,} channels, past the limit of {MAX_CHANNELS:,}. "
            "Send the EEG as a stream of its own."
        )
    channels = info.findall("desc/channels/channel") or info.findall("desc/channel")
    channels = channels[:n_channels]
    while len(channels) < n_channels:
        channels.append(Element("channel"))
    sample_format = _text(info, "channel_format")
    stream_scale = _number(_text(info, "desc/scalingfactor"))
    bad = tuple(_text(channel, "status").casefold() == "bad" for channel in channels)
    return Header(
        name=name,
        sfreq=_number(_text(info, "nominal_srate")) or 0.0,
        labels=tuple(_text(channel, "label", "name") for channel in channels),
        types=tuple(_text(channel, "type") for channel in channels),
        units=tuple(_text(channel, "unit") for channel in channels),
        scales=tuple(
            _number(_text(channel, "scalingfactor", "scaling_factor", "conversion")) or stream_scale
            for channel in channels
        ),
        bad=bad if any(bad) else (),
        sample_format=_FORMATS.get(sample_format, sample_format),
        stream_type=_text(info, "type"),
        source_id=_text(info, "source_id"),
        host=_text(info, "hostname"),
        referenced=_text(info, "desc/reference/subtracted").casefold() != "no",
        simulated=_text(info, "desc/provenance") == "simulated",
    )


def _text(element: Element, *paths: str) -> str:
    """Return the text at the first of the paths that has any."""
    for path in paths:
        text = element.findtext(path, "").strip()
        if text:
            return text
    return ""


def _number(text: str) -> float | None:
    try:
        number = float(text)
    except ValueError:
        return None
    return number if math.isfinite(number) else None
