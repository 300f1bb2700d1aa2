"""The outlets of a session."""

import hashlib
import socket
from collections.abc import Sequence
from functools import partial

import numpy as np

from rtsource.core.events import Event
from rtsource.core.header import Header
from rtsource.core.signal import Floats
from rtsource.engine.links.messages import Stimulus
from rtsource.engine.output.osc import OscOutput
from rtsource.lsl.outlet import make_outlet
from rtsource.pipeline.layout import Layout
from rtsource.protocol.feedback import NO_FEEDBACK, Feedback
from rtsource.protocol.settings import OscSettings

_FEEDBACK_UNITS = {"value": "fraction", "level": "level", "reward": "flag", "valid": "flag"}
_MAX_TEXT = 1000


def rig_of(amplifier: Header, *, by_name: bool) -> str:
    """Return what tells this computer and its amplifier from any other pair, on every day."""
    source_id = "" if by_name else amplifier.source_id
    parts = (socket.gethostname(), amplifier.host, amplifier.name, source_id)
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:8]


class Outlets:
    """``PREFIX-feedback``, ``PREFIX-features`` and ``PREFIX-events``, and OSC if it is set.

    Their rate is given as irregular, since each sample carries the stamp of its own input. In a
    blinded session the features outlet has ``valid`` alone. A protocol with stimuli has
    ``PREFIX-stimuli`` too.
    """

    def __init__(
        self,
        prefix: str,
        layout: Layout,
        osc: OscSettings | None,
        *,
        simulated: bool,
        blinded: bool,
        rig: str,
        has_stimuli: bool = False,
    ) -> None:
        self.layout = layout
        self._blinded = blinded
        self._osc = OscOutput(osc, layout, blinded=blinded) if osc else None
        caveats = [f"{e.name}: {e.caveat}" for e in layout.estimators if e.caveat]
        if simulated:
            caveats.insert(0, "The input is simulated.")
        facts = {
            "provenance": "simulated" if simulated else "recorded",
            "caveat": " ".join(caveats),
            "updates_per_s": f"{layout.sfreq / layout.block_size:.6g}",
        }
        feedback = [{"label": name, "unit": unit} for name, unit in _FEEDBACK_UNITS.items()]
        features = [{"label": "valid", "unit": "flag"}]
        if not blinded:
            features += [
                {"label": f.name, "unit": f.unit, "delay_s": f"{f.delay_s:.3f}", "caveat": f.caveat}
                for f in layout.features
            ]
        events = [{"label": "event", "unit": "text"}]
        outlet = partial(make_outlet, facts=facts, rig=rig)
        self._feedback = outlet(f"{prefix}-feedback", "Feedback", feedback)
        self.uid: str = self._feedback.get_info().uid()
        self._features = outlet(f"{prefix}-features", "Features", features)
        self._events = outlet(f"{prefix}-events", "Markers", events, sample_format="string")
        self._stimuli = None
        if has_stimuli:
            names = [{"label": "stimulus", "unit": "text"}]
            self._stimuli = outlet(f"{prefix}-stimuli", "Markers", names, sample_format="string")
        self._row = np.empty((1, len(features)))

    def receivers(self) -> tuple[str, ...]:
        """Return who takes the numbers: ``lsl`` if a client does, and ``osc`` if that is sent."""
        receivers = []
        outlets = (self._feedback, self._features, self._stimuli)
        if any(outlet is not None and outlet.have_consumers() for outlet in outlets):
            receivers.append("lsl")
        if self._osc:
            receivers.append("osc")
        return tuple(receivers)

    def send_feedback(self, rows: Sequence[tuple[Feedback, float]]) -> None:
        """Publish feedback with its stamps. Only the last row flushes liblsl's socket."""
        for number, (feedback, stamp) in enumerate(rows, 1):
            self._feedback.push_sample(feedback, stamp, pushthrough=number == len(rows))
        if self._osc:
            for feedback, _ in rows:
                self._osc.send_feedback(feedback)

    def send_features(self, valid: bool, features: Floats | float, stamp: float) -> None:
        """Publish the features."""
        self._row[0, 0] = valid
        if not self._blinded:
            self._row[0, 1:] = features
        self._features.push_chunk(self._row, stamp)
        if self._osc:
            self._osc.send_features(valid, features)

    def send_stimulus(self, stimulus: Stimulus) -> None:
        """Publish a stimulus's name. Its stamp is the moment at which it is due."""
        assert self._stimuli is not None
        self._stimuli.push_sample([stimulus.name], stimulus.stamp)
        if self._osc:
            self._osc.send_stimulus(stimulus.name, stimulus.wait_s)

    def send_heartbeat(self, now: float) -> None:
        """Say on both numeric outlets that nothing is known."""
        self.send_feedback([(NO_FEEDBACK, now)])
        self.send_features(False, np.nan, now)

    def send_event(self, event: Event, stamp: float) -> None:
        """Publish an event as ``kind: text``, behind ``alarm`` if it is one."""
        text = f"{event.kind}: {event.text[:_MAX_TEXT]}"
        if event.alarm:
            text = f"alarm {text}"
        self._events.push_sample([text.encode("utf-8", "replace")], stamp)
        if self._osc:
            self._osc.send_event(event)
