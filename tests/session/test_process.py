import io
from types import SimpleNamespace

from rtsource.session import process


def test_an_engine_in_reserve_is_the_one_that_is_taken(monkeypatch):
    started = note_starts(monkeypatch)
    with process.engine_in_reserve(), process.early_engine() as engine:
        assert started == [engine]
    assert engine.outgoing.closed


def test_an_engine_in_reserve_that_nobody_takes_is_let_go_and_never_used_later(monkeypatch):
    started = note_starts(monkeypatch)
    with process.engine_in_reserve():
        pass
    assert started[0].outgoing.closed
    with process.early_engine() as engine:
        assert engine is not started[0]


def note_starts(monkeypatch):
    started = []

    def start(**options):
        started.append(SimpleNamespace(outgoing=io.BytesIO()))
        return started[-1]

    monkeypatch.setattr(process, "start_engine", start)
    return started
