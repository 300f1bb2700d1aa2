"""The outlets again, as Open Sound Control messages over UDP."""

import contextlib
import socket

from pythonosc.osc_message_builder import OscMessageBuilder

from rtsource.core.errors import ConfigError
from rtsource.core.events import Event
from rtsource.core.settings import settings_error
from rtsource.core.signal import Floats
from rtsource.pipeline.layout import Layout
from rtsource.protocol.feedback import Feedback
from rtsource.protocol.formula import unknown_features
from rtsource.protocol.settings import OscSettings

_MAX_TEXT = 300  # characters, so that a message fits one Ethernet frame


class OscOutput:
    """Sends ``/rtsource/feedback``, ``/rtsource/feature/<name>`` and ``/rtsource/event``.

    Sending never waits and never fails: a receiver that is absent or slow misses messages. A
    blinded session sends no features.
    """

    def __init__(self, settings: OscSettings, layout: Layout, *, blinded: bool) -> None:
        names = layout.feature_names
        if mistakes := unknown_features("osc.features", settings.features, names):
            raise settings_error("The config", mistakes)
        self._features = (
            [] if blinded else [(name, names.index(name)) for name in settings.features]
        )
        try:
            found = socket.getaddrinfo(settings.host, settings.port, type=socket.SOCK_DGRAM)
        except (OSError, UnicodeError) as error:
            raise ConfigError(
                f"osc.host: {settings.host!r} cannot be found ({error}). Give a name or an address."
            ) from error
        # Most OSC programs listen on IPv4 alone.
        found.sort(key=lambda entry: entry[0] != socket.AF_INET)
        family, kind, _, _, address = found[0]
        self._address: tuple[object, ...] = address
        self._socket = socket.socket(family, kind)
        self._socket.setblocking(False)

    def send_feedback(self, feedback: Feedback) -> None:
        """Send the value as a float, and the level, reward and valid as integers."""
        self._send("feedback", float(feedback.value), *feedback[1:])

    def send_features(self, valid: bool, features: Floats | float) -> None:
        """Send each chosen feature, and whether it is valid. One number stands for all."""
        for name, column in self._features:
            value = features if isinstance(features, float) else features.item(column)
            is_usable = abs(value) < 3e38  # within a 32-bit float, and not NaN
            self._send(f"feature/{name}", value if is_usable else 0.0, int(valid and is_usable))

    def send_event(self, event: Event) -> None:
        """Send an event's kind and text."""
        text = event.text[:_MAX_TEXT].replace("\0", " ").encode("utf-8", "replace").decode()
        self._send("event", event.kind, text)

    def close(self) -> None:
        """Free the socket."""
        self._socket.close()

    def _send(self, path: str, *arguments: float | str) -> None:
        message = OscMessageBuilder(f"/rtsource/{path}")
        for argument in arguments:
            message.add_arg(argument)
        with contextlib.suppress(OSError):
            self._socket.sendto(message.build().dgram, self._address)
