import socket

from rtsource.engine.input.markers import Markers
from rtsource.lsl.discovery import Resolver
from rtsource.lsl.markers import MarkerListener
from tests.session.rig import wait_for
from tests.signals import header


def test_another_machines_markers_are_named_and_count_only_once_chosen(rig, monkeypatch):
    import pylsl

    cues = pylsl.StreamOutlet(pylsl.StreamInfo(rig.stream, "stim", 1, 10, "int32", rig.stream))
    key = f"{rig.stream}@{socket.gethostname()}"
    monkeypatch.setattr(socket, "gethostname", lambda: "another room")
    listener = MarkerListener(Resolver(), header(), None, ())
    rig.callback(listener.close)
    markers, events = Markers(listener), []

    def next_event():
        def arrived():
            events.extend(e for e in markers.take(0, 0) if e.data["stream"] == key)
            return events

        return wait_for(arrived).pop(0)

    assert "another machine's" in next_event().text
    cues.push_sample([41])
    assert next_event().kind == "other_marker"
    assert markers.choose("nobody").kind == "command_refused"
    assert markers.choose(rig.stream).data == {"stream": key, "counts": True}
    cues.push_sample([42])
    assert ((event := next_event()).kind, event.text) == ("marker", "42")
