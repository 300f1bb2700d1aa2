"""The full load, and a sender and a receiver that time whatever runs between them."""

import os
import re
import subprocess
import sys
import tempfile
import threading
import time
import uuid
from array import array
from contextlib import ExitStack, suppress
from pathlib import Path

import harness
import numpy as np
import psutil
import pylsl

from rtsource.core.files import cache_folder
from rtsource.core.preprocessing import Preprocessing
from rtsource.methods.amica.file import to_model_file
from rtsource.methods.demo import demo_models
from rtsource.simulate.participant import CAP_64, Participant, ParticipantSettings
from tests.methods.amica.synthetic import random_model

SFREQ = 500.0
TOKEN = "a-token-for-benchmarks-only"
PATIENCE_S = 120


def simulated_microvolts(duration_s, channels=CAP_64, sfreq=SFREQ):
    participant = Participant(ParticipantSettings(channels=channels, sfreq=sfreq))
    return (participant.read(round(duration_s * sfreq)) * 1e6).astype(np.float32)


def environment_of(checkout):
    """Return the environment in which Python takes rtsource from a checkout.

    Another checkout may be read-only, so what Python and Numba compile of it is kept elsewhere.
    """
    environment = {**os.environ, "PYTHONPATH": str(checkout.absolute()), "PYTHONSAFEPATH": "1"}
    if checkout != harness.ROOT:
        kept = cache_folder() / "benchmarks"
        environment["NUMBA_CACHE_DIR"] = str(kept / "numba")
        environment["PYTHONPYCACHEPREFIX"] = str(kept / "python")
    return environment


def full_load(folder, made_by=None):
    """Return the options of an EFP, and of 20 AMICA models of 64 sources at the full rate.

    ``made_by`` is an earlier checkout, whose files both it and this one can read.
    """
    if made_by:
        code = (
            "import sys, pathlib; sys.path.insert(0, sys.argv[1]); import live_rig;"
            "print(*live_rig.full_load(pathlib.Path(sys.argv[2])), sep='\\n')"
        )
        command = [sys.executable, "-c", code, made_by / "benchmarks", folder]
        environment = {
            **environment_of(made_by),
            "RTSOURCE_CACHE": str(cache_folder() / "benchmarks"),
        }
        return subprocess.check_output(command, env=environment, text=True).splitlines()
    amica = to_model_file(
        random_model(64, 20, 3), Preprocessing(channels=CAP_64), SFREQ, "simulated"
    )
    amica.save(folder / "amica.npz")
    return ["--amica", folder / "amica.npz", "--efp", demo_models(CAP_64, but=["amica"])["efp"]]


class Lane:
    """One stream out and one outlet back. It keeps when each chunk left."""

    def __init__(self, microvolts, chunk, channels=CAP_64, sfreq=SFREQ, outlet="feedback"):
        self.name = f"bench-{uuid.uuid4().hex[:8]}"
        self.reply = f"{self.name}-{outlet}"
        self.valid_column = 0 if outlet == "features" else -1
        info = pylsl.StreamInfo(self.name, "EEG", len(channels), sfreq, "float32", self.name)
        info.set_channel_labels(list(channels))
        info.set_channel_units("microvolts")
        self.outlet = pylsl.StreamOutlet(info)
        self.microvolts = microvolts
        self.chunk = chunk
        self.sfreq = sfreq
        self.origin = None
        self.opened_at = None
        self.pushed = array("d")
        self.replies = array("d")
        self.stop = threading.Event()

    @property
    def n_sent(self):
        return len(self.pushed) * self.chunk

    def start(self, phase=0.0):
        """Send once there is a subscriber, at this fraction of a chunk after a shared beat."""
        for task, arguments in ((self._send, [phase]), (self._receive, [])):
            threading.Thread(target=task, args=arguments, daemon=True).start()

    def table(self):
        """Return each reply's arrival, stamp and ``valid`` (for other tools, the last channel)."""
        replies = self.replies[:]
        return np.array(replies).reshape(-1, 3).T

    def latencies_ms(self, since, until=np.inf):
        """Return, for each chunk, the time from its push to the last feedback made from it."""
        arrivals, stamps, _ = self.table()
        samples = (stamps - self.origin) * self.sfreq
        kept = (arrivals > since) & (arrivals < until) & (np.abs(samples - samples.round()) < 1e-3)
        chunks = samples[kept].round().astype(int) // self.chunk
        arrivals = arrivals[kept]
        last = np.append(np.diff(chunks) != 0, True)
        return 1e3 * (arrivals[last] - np.array(self.pushed[:])[chunks[last]])

    def _send(self, phase):
        while not (self.outlet.have_consumers() or self.stop.wait(0.01)):
            pass
        period = self.chunk / self.sfreq
        self.origin = (np.ceil(pylsl.local_clock() / period) + phase) * period
        while True:
            index = self.n_sent + np.arange(self.chunk)
            rows = self.microvolts[index % len(self.microvolts)]
            newest = self.origin + index[-1] / self.sfreq
            if self.stop.wait(max(0.0, newest - pylsl.local_clock())):
                return
            self.pushed.append(pylsl.local_clock())
            self.outlet.push_chunk(rows, newest)

    def _receive(self):
        while not (found := pylsl.resolve_byprop("name", self.reply, timeout=1)):
            if self.stop.is_set():
                return
        self.opened_at = found[0].created_at()
        inlet = pylsl.StreamInlet(found[0], recover=False)
        with suppress(pylsl.util.LostError):
            while True:
                row, stamp = inlet.pull_sample(0.2)
                if row:
                    self.replies.extend([pylsl.local_clock(), stamp, row[self.valid_column]])


class Bench(ExitStack):
    """A scratch folder, and processes that end with it."""

    def __init__(self):
        super().__init__()
        self.folder = Path(self.enter_context(tempfile.TemporaryDirectory()))
        self.out = self.folder / "sessions"

    def lane(self, *arguments, phase=0.0, **options):
        lane = Lane(*arguments, **options)
        self.callback(lane.stop.set)
        lane.start(phase)
        return lane

    def python(self, *arguments, **environment):
        log = self.folder / f"{uuid.uuid4().hex}.log"
        with log.open("wb") as file:
            process = psutil.Popen(
                [sys.executable, *map(str, arguments)],
                stdout=file,
                stderr=subprocess.STDOUT,
                env={**os.environ, "RTSOURCE_TOKEN": TOKEN, **environment},
            )
        process.log = log
        self.callback(_end, process)
        return process

    def rtsource(self, command, name, *options, **environment):
        live = "--name", name, "--out", self.out, "--port", 0
        return self.python("-m", "rtsource", command, *live, *options, **environment)

    def run(self, lane, *options, **environment):
        """Start a session on a lane, and return its process once the feedback is valid."""
        process = self.rtsource("run", lane.name, "--stream", lane.name, *options, **environment)
        wait_for(lambda: lane.table()[2].any(), process)
        return process

    def bare_loop(self, lane):
        process = self.python(harness.ROOT / "benchmarks" / "bare_loop.py", lane.name, lane.reply)
        wait_for(lambda: lane.replies, process)
        return process


def wait_for(condition, process):
    """Return the condition's first true value, while the process lives."""
    deadline = time.monotonic() + PATIENCE_S
    while not (value := condition()):
        if process.poll() is not None or time.monotonic() > deadline:
            sys.exit(f"Gave up waiting on this process:\n{process.log.read_text(encoding='utf-8')}")
        time.sleep(0.02)
    return value


def port_of(process):
    """Return the port of a command's dashboard."""
    said = lambda: re.search(r"127\.0\.0\.1:(\d+)", process.log.read_text(encoding="utf-8"))  # noqa: E731
    return int(wait_for(said, process).group(1))


def cpu_s(*processes):
    """Return the CPU time that these processes have used."""
    return sum(sum(process.cpu_times()[:2]) for process in processes)


def _end(process):
    if process.poll() is None:
        process.terminate()
    process.wait(PATIENCE_S)
