import threading
from types import SimpleNamespace

import pytest

from rtsource.engine.output.heartbeats import sending_heartbeats
from tests.session.rig import wait_for


def test_heartbeats_go_out_while_the_engine_is_busy_and_end_even_if_its_start_fails():
    stamps = []
    before = set(threading.enumerate())

    def start():
        with sending_heartbeats(SimpleNamespace(send_heartbeat=stamps.append)):
            wait_for(lambda: len(stamps) >= 3)
            raise LookupError

    with pytest.raises(LookupError):
        start()
    assert stamps == sorted(set(stamps))
    assert not [each for each in set(threading.enumerate()) - before if each.name == "heartbeats"]
