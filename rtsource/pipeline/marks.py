"""What people have marked as bad, as the events that the channel guard takes."""

from rtsource.core.errors import list_some
from rtsource.core.events import Event
from rtsource.io.channels.mapping import ChannelMap
from rtsource.io.recording import BadSpan


def marked_channels(channel_map: ChannelMap) -> list[Event]:
    """Return the event that must come before a source's first sample, if it needs one."""
    names = channel_map.bad_eeg
    text = f"Marked as bad: {list_some(names)}."
    return [Event("marked", text, {"channels": list(names)})] if names else []


def marked_span(span: BadSpan, sfreq: float, sample: int) -> Event:
    """Return the event of a bad span, to be applied before ``sample``."""
    ago_s = (sample - span.start) / sfreq
    duration_s = (span.stop - span.start) / sfreq
    data = {"label": span.label, "ago_s": ago_s, "duration_s": duration_s}
    return Event("marked", f"{span.label}, for {duration_s:.3g} s.", data, sample=sample)
