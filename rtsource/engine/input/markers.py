"""From the markers of streams and of the operator to the events of the log."""

from collections.abc import Iterable, Iterator

from rtsource.core.event_catalogue import (
    CommandRefused,
    MarkerHeard,
    MarkersChosen,
    MarkerStreamFound,
    MarkerStreamNews,
    OtherMarker,
    events_of,
)
from rtsource.core.events import Event
from rtsource.lsl.markers import MarkerListener, Received, TakenUp

_MARKER_CLOCK_S = 5.0


class Markers:
    """Names each stream as it is taken up. Another machine's counts once it has been chosen."""

    def __init__(self, listener: MarkerListener, past: Iterable[Event] = ()) -> None:
        self._listener = listener
        self._counts = dict[str, bool]()
        for event in events_of(MarkerStreamNews, past):
            self._counts[event.stream] = event.counts

    def take(self, clock_offset: float, next_block: float) -> Iterator[Event]:
        """Yield what has arrived, given the amplifier's clock and the stamp of the next block."""
        for item in self._listener.take():
            if isinstance(item, Received):
                stamp = _local_stamp(item, clock_offset)
                counts = self._counts[item.stream]
                yield marker_event(item.label, item.stream, stamp, next_block, counts=counts)
            elif item.stream not in self._counts:
                yield self._take_up(item)

    def choose(self, name: str) -> Event:
        """Let a stream count, by its name or its ``name@host``."""
        fitting = [key for key in self._counts if name in (key, key.rpartition("@")[0])]
        if len(fitting) != 1:
            known = ", ".join(self._counts) or "none"
            return CommandRefused(f"Name one marker stream, not {name!r}. They are: {known}.")
        (stream,) = fitting
        self._counts[stream] = True
        text = f"The markers of {stream!r} are now used, including those that came earlier."
        return MarkersChosen(text, stream=stream, counts=True)

    def _take_up(self, stream: TakenUp) -> Event:
        self._counts[stream.stream] = stream.own
        text = f"Recording the markers of {stream.stream!r}"
        if stream.own:
            text += f" on {stream.host}."
        else:
            text += ". They are another machine's, and are used only if you choose them."
        return MarkerStreamFound(text, stream=stream.stream, counts=stream.own)


def marker_event(
    label: str, stream: str, stamp: float, next_block: float, *, counts: bool = True
) -> Event:
    """Return a marker's event, for the runner to apply before the block with that stamp."""
    kind = MarkerHeard if counts else OtherMarker
    return kind(label, label=label, stream=stream, stamp=stamp, ago_s=next_block - stamp)


def _local_stamp(marker: Received, clock_offset: float) -> float:
    """A marker may be stamped on the LSL clock, on the amplifier's own, or on neither."""
    for stamp in (marker.stamp, marker.stamp + clock_offset):
        if abs(stamp - marker.arrival) < _MARKER_CLOCK_S:
            return float(stamp)
    return marker.arrival
