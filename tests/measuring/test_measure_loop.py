"""The measurement of the whole loop, against equipment whose delays are known."""

import json
import threading
import time
from contextlib import suppress

import httpx
import numpy as np
import pytest
from scipy.signal import lfilter
from websockets.exceptions import ConnectionClosed
from websockets.sync.client import connect

import rtsource
from rtsource.core.errors import DataError
from rtsource.engine.sitting.measured_loop import load_loop, loop_file
from rtsource.lsl.library import local_clock
from rtsource.results.pages.page import session_report
from rtsource.server.hosting import hosted
from rtsource.server.loop.onsets import Sensor, sense_delay
from rtsource.server.loop.trials import Trial
from rtsource.server.service import Service
from rtsource.store.reader import list_sessions
from tests.commands import refusal
from tests.rhythms import LABELS, PEAK, SFREQ, rhythm
from tests.session.rig import PATIENCE_S, wait_for

SPEAKER_S = 0.12


def trials_and_sensor(*, sign=1.0, height=500.0, n_missed=0):
    """An answer takes 70 ms with an SD of 5, and an announced flash shows 25 ms late."""
    rng = np.random.default_rng(0)
    times = 50 + np.arange(90_000) / 1000
    stamps = times + rng.exponential(0.003, len(times))
    light = np.zeros(len(times))
    trials = []
    for number in range(80):
        sample = 1000 * (number + 1)
        is_announced = number % 2 == 1
        trials.append(Trial("flash", is_announced, (times if is_announced else stamps)[sample]))
        onset = sample + (25 if is_announced else round(rng.normal(70, 5)))
        if number >= n_missed:
            light[onset : onset + 50] = height
    through_highpass = lfilter([1, -1], [1, -0.999], sign * light)
    values = 3000 + through_highpass + rng.normal(scale=5, size=len(times))
    return trials, Sensor("AUX", values, stamps, times)


@pytest.mark.parametrize("sign", [1, -1])
def test_the_delay_and_its_jitter_are_found_whichever_way_the_sensor_goes(sign):
    trials, sensor = trials_and_sensor(sign=sign, n_missed=4)
    found = sense_delay(sensor, "flash", trials, simulated=True)
    assert found.delay_s == pytest.approx(0.070, abs=0.002)
    assert found.jitter_s == pytest.approx(0.005, abs=0.0015)
    assert found.offset_s == pytest.approx(0.025, abs=0.001)
    assert found.offset_jitter_s < 0.001
    assert found.n_trials == 76


@pytest.mark.parametrize("fault", [{"height": 0.0}, {"n_missed": 30}])
def test_a_sensor_that_does_not_see_the_display_gives_no_figure(fault):
    trials, sensor = trials_and_sensor(**fault)
    with pytest.raises(DataError, match=r"AUX shows the flash .* Hold the photodiode"):
        sense_delay(sensor, "flash", trials, simulated=True)


def test_a_mistake_is_refused_before_anything_starts():
    assert "--photodiode" in refusal("measure-loop", "--stream", "absent")
    options = ("--stream", "absent", "--microphone", "AUX")
    assert "from 5 to 200" in refusal("measure-loop", *options, "--trials", 1)


class StandInDisplay:
    """Speaks as the display does. Its clicks reach the amplifier's last input after a set time."""

    def __init__(self, amplifier):
        self._amplifier = amplifier

    def open(self, link):
        self._address = link.replace("http", "ws").replace("/display?", "/api/v1/display/{}?")
        for work in (self._report, self._click):
            threading.Thread(target=work, daemon=True).start()

    def _report(self):
        address = self._address.format("live") + "&reports=true"
        with suppress(ConnectionClosed), connect(address) as feed:
            for text in feed:
                feed.send(json.dumps({"run": json.loads(text)["setup"], "form": "cross"}))

    def _click(self):
        amplifier = self._amplifier
        with suppress(ConnectionClosed), connect(self._address.format("stimuli")) as feed:
            for text in feed:
                due_s = json.loads(text)["due_s"]
                wait_s = due_s - time.perf_counter() if due_s else 0.0
                onset = round((local_clock() + wait_s + SPEAKER_S - amplifier.origin) * SFREQ)
                amplifier.samples[onset : onset + 4, -1] += 1000


def amplifier_with_a_spare_input(rig):
    samples = np.column_stack([rhythm(300), np.random.default_rng(1).normal(size=60_000)])
    return rig.amplifier(samples, sfreq=SFREQ, labels=(*LABELS, "AUX1"), chunk=4)


def test_a_known_delay_is_measured_and_the_next_session_keeps_it_and_allows_for_it(rig):
    display = StandInDisplay(amplifier_with_a_spare_input(rig))
    loop = rtsource.measure_loop(
        rig.stream,
        microphone="aux1",
        trials=5,
        wait_s=PATIENCE_S,
        port=0,
        open_display=display.open,
    )
    assert loop.flash is None
    assert loop.click.offset_s == pytest.approx(SPEAKER_S, abs=1 / SFREQ)
    assert loop.click.delay_s > SPEAKER_S - 1 / SFREQ

    config = {"stimuli": {"peak": {**PEAK, "percentile": 0, "play": "click"}}}
    options = {"out": rig.out, "name": rig.prefix, "wait_s": PATIENCE_S}
    with rtsource.Session(rig.stream, config, **options) as session:
        stimulus = next(session.stimuli())
        wait_for(lambda: "stimulus_announced" in rig.event_kinds())
    stored = rig.session()
    rig.callback(loop_file(stored.record.header).unlink)
    aimed_stamp = stored.stamps()[-1] + stimulus.aimed_s - (stored.n_samples - 1) / SFREQ
    assert aimed_stamp - stimulus.stamp == pytest.approx(loop.click.offset_s, abs=0.002)
    page = session_report(stored)
    assert page.results["loop"] == loop.model_dump()
    assert f"sound took {1000 * loop.click.delay_s:.0f} ms" in page.html()
    assert set(page.results["stimuli"]["peak"]["outcomes"]) <= {"not played", "too late"}

    loop_file(stored.record.header).write_text("{")
    assert load_loop(stored.record.header) is None


def test_over_http_a_service_measures_on_its_own_display(rig):
    display = StandInDisplay(amplifier_with_a_spare_input(rig))
    wanted = {"stream": rig.stream, "microphone": "AUX1", "trials": 5, "wait_s": PATIENCE_S}
    service = Service(rig.out)
    rig.callback(service.stop)
    with hosted(service, 0) as site, httpx.Client(trust_env=False, timeout=PATIENCE_S) as client:
        route = f"{site.url}/api/v1/loop-measurement?token={site.tokens.operator}"
        assert client.get(route).json() is None
        assert client.post(route, json=wanted).status_code == 202
        wait_for(lambda: service.state.tick)
        amplifier = service.state.description.header
        rig.callback(loop_file(amplifier).unlink, missing_ok=True)
        display.open(site.display_url)
        wait_for(lambda: service.session is None)
        wait_for(lambda: client.get(route).json()["status"] != "running")
        ended = client.get(route).json()
    assert (ended["status"], ended["done"]) == ("done", 1.0)
    assert ended["loop"]["click"]["offset_s"] == pytest.approx(SPEAKER_S, abs=1 / SFREQ)
    assert ended["loop"] == load_loop(amplifier).model_dump(mode="json")
    assert list_sessions(rig.out) == []
