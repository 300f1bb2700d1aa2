"""What people have marked as bad, as the events that the channel guard takes."""

from rtsource.core.errors import list_some
from rtsource.core.event_catalogue import MarkedBad
from rtsource.io.channels.mapping import ChannelMap
from rtsource.io.recording import BadSpan


def marked_channels(channel_map: ChannelMap) -> list[MarkedBad]:
    """Return the event that must come before a source's first sample, if it needs one."""
    names = channel_map.bad_eeg
    text = f"Marked as bad: {list_some(names)}."
    return [MarkedBad(text, channels=list(names))] if names else []


def marked_span(span: BadSpan, sfreq: float, sample: int) -> MarkedBad:
    """Return the event of a bad span, to be applied before ``sample``."""
    ago_s = (sample - span.start) / sfreq
    duration_s = (span.stop - span.start) / sfreq
    text = f"{span.label}, for {duration_s:.3g} s."
    return MarkedBad(text, label=span.label, ago_s=ago_s, duration_s=duration_s, sample=sample)
