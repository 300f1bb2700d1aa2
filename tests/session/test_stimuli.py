"""Stimuli in a live session, with real processes."""

import socket
import threading
from contextlib import closing, suppress

import numpy as np
import psutil
import pytest
from pythonosc.osc_message import OscMessage

import rtsource
from rtsource.lsl.library import local_clock
from rtsource.store.stimuli import recorded_stimuli
from tests.commands import result
from tests.rhythms import LABELS, PEAK, SFREQ, mean_vector, rhythm, true_phase_deg
from tests.session.rig import PATIENCE_S, Client, wait_for


def gather_osc(receiver, heard):
    with suppress(OSError):
        while True:
            message = OscMessage(receiver.recv(2000))
            if message.address == "/rtsource/stimulus":
                heard.append(message.params)


def test_each_stimulus_reaches_everybody_once_and_on_its_phase_even_across_a_restart(rig):
    amplifier = rig.amplifier(rhythm(300).astype(np.float32), sfreq=SFREQ, labels=LABELS, chunk=4)
    receiver = rig.enter_context(closing(socket.socket(type=socket.SOCK_DGRAM)))
    receiver.bind(("127.0.0.1", 0))
    over_osc = []
    threading.Thread(target=gather_osc, args=[receiver, over_osc], daemon=True).start()
    table = {**PEAK, "percentile": 0, "refractory_s": 0.2, "ahead_s": 0.1, "delay_s": 0.02}
    config = {"stimuli": {"peak": table}, "osc": {"port": receiver.getsockname()[1]}}

    in_python = []
    options = {"out": rig.out, "name": rig.prefix, "wait_s": PATIENCE_S}
    with rtsource.Session(rig.stream, config, **options) as session:
        client = rig.enter_context(closing(Client(f"{rig.prefix}-stimuli")))
        first_engine = psutil.Process(session.engine_pid)
        for stimulus in session.stimuli():
            assert stimulus.stamp - local_clock() == pytest.approx(stimulus.wait_s, abs=0.05)
            in_python.append(stimulus)
            if len(in_python) == 12:
                wait_for(lambda: len(client.table()["stamp"]) >= 12)
                first_engine.kill()
            if len(in_python) == 20:
                break

    assert session.state.tick.score.stimuli > 12  # the count goes on across the restart
    stamps = np.array([stimulus.stamp for stimulus in in_python])
    assert np.diff(stamps).min() > 0.19
    locking, bias_deg = mean_vector(true_phase_deg(stamps + 0.02 - amplifier.origin))
    assert locking > 0.8
    assert abs(bias_deg) < 25
    on_lsl = client.table()
    assert set(on_lsl["stimulus"]) == {"peak"}
    assert stamps[5] in on_lsl["stamp"]
    assert len(over_osc) >= 20
    assert all(name == "peak" and wait_s < 0.12 for name, wait_s in over_osc)

    stored = rig.session()
    recorded = recorded_stimuli(stored)
    announced_s = {each.time_s for each in recorded if each.outcome == "announced"}
    assert {stimulus.aimed_s for stimulus in in_python[-5:]} <= announced_s
    replayed = result("replay", stored.folder, "--verify")
    assert replayed["stimuli"] == {"peak": [each.time_s for each in recorded]}
