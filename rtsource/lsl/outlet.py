"""Described outlets."""

from collections.abc import Mapping, Sequence
from typing import Any

from rtsource.lsl.library import pylsl

SOURCE_PREFIX = "rtsource:"
_BUFFER_S = 30  # bounds what a client that stops reading can make this process hold


def make_outlet(
    name: str,
    stream_type: str,
    channels: Sequence[Mapping[str, str]],
    *,
    sfreq: float = 0.0,
    sample_format: str = "float64",
    facts: Mapping[str, str] | None = None,
    rig: str = "",
) -> Any:
    """Return a pylsl outlet whose ``source_id`` depends on its name and its ``rig`` alone.

    Each channel is described by fields such as ``label`` and ``unit``, and the stream by
    ``facts``. Only one thread may push to an outlet: liblsl loses samples otherwise.
    """
    lsl = pylsl()
    lsl_format = {"float64": "double64"}.get(sample_format, sample_format)
    source_id = SOURCE_PREFIX + name
    if rig:
        source_id += f"@{rig}"
    info = lsl.StreamInfo(name, stream_type, len(channels), sfreq, lsl_format, source_id)
    listing = info.desc().append_child("channels")
    for fields in channels:
        _describe(listing.append_child("channel"), fields)
    _describe(info.desc(), facts or {})
    return lsl.StreamOutlet(info, max_buffered=_BUFFER_S)


def _describe(element: Any, fields: Mapping[str, str]) -> None:
    """Add the fields that have a value. A key such as ``reference/label`` has two levels."""
    for key, value in fields.items():
        if not value:
            continue
        parent, _, name = key.rpartition("/")
        holder = element.append_child(parent) if parent else element
        holder.append_child_value(name, value)
