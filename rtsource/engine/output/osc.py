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

_LARGEST_FLOAT32 = 3e38
_MAX_TEXT = 300  # characters, so that a message fits one Ethernet frame


class OscOutput:
    """Sends ``feedback``, ``feature/<name>``, ``stimulus`` and ``event``, under ``/rtsource``.

    Some programs take only one float from an address. For them, each number is also sent alone,
    under ``/rtsource/float``. That is a branch of its own, so that a client which routes by the
    start of an address gets nothing new.

    Sending never waits and never fails: a receiver that is absent or slow misses messages. A
    blinded session sends no features.
    """

    def __init__(self, settings: OscSettings, layout: Layout, *, blinded: bool) -> None:
        names = layout.feature_names
        mistakes = unknown_features("osc.features", settings.features, names)
        if mistakes:
            raise settings_error("The config", mistakes)
        sent = () if blinded else settings.features
        self._features = [(name, names.index(name)) for name in sent]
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
        value = float(feedback.value)
        self._send("feedback", value, feedback.level, feedback.reward, feedback.valid)
        self._send("float/value", value)
        self._send("float/level", float(feedback.level))
        self._send("float/reward", float(feedback.reward))
        self._send("float/valid", float(feedback.valid))

    def send_features(self, valid: bool, features: Floats | float) -> None:
        """Send each chosen feature, and whether it is valid. One number stands for all."""
        for name, column in self._features:
            value = features if isinstance(features, float) else features.item(column)
            is_usable = abs(value) < _LARGEST_FLOAT32  # and so not NaN
            if not is_usable:
                value = 0.0
            is_valid = valid and is_usable
            self._send(f"feature/{name}", value, int(is_valid))
            self._send(f"float/feature/{name}/value", value)
            self._send(f"float/feature/{name}/valid", float(is_valid))

    def send_stimulus(self, name: str, wait_s: float) -> None:
        """Send a stimulus's name, and the seconds until it is due."""
        self._send("stimulus", name, wait_s)
        self._send(f"float/stimulus/{name}", wait_s)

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
