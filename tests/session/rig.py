"""Real processes, real LSL and real HTTP, all on loopback, and all ended with the test."""

import os
import re
import subprocess
import sys
import threading
import time
import uuid
from contextlib import ExitStack, suppress
from pathlib import Path

import httpx
import numpy as np
import psutil

from rtsource.store.reader import list_sessions, read_session

ROOT = Path(__file__).parents[2]
JOB_PATIENCE_S = 240  # jobs run at low priority, so tests that run beside them slow them most
PATIENCE_S = 90
TOKEN = "a-token-for-tests-only"


def wait_for(condition, timeout_s=PATIENCE_S):
    """Return the condition's first true value."""
    deadline = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.02)
    return value


class Client:
    """Gathers everything from one outlet, as a stimulus program would."""

    def __init__(self, name, alive=lambda: None):
        import pylsl

        self._lost = pylsl.util.LostError
        found = wait_for(lambda: alive() or pylsl.resolve_byprop("name", name, timeout=1))
        self._inlet = pylsl.StreamInlet(found[0], recover=False)
        self.info = self._inlet.info(PATIENCE_S)
        self.labels = self.info.get_channel_labels()
        self._inlet.open_stream(PATIENCE_S)
        self._samples, self._closed = [], False
        self._thread = threading.Thread(target=self._gather, daemon=True)
        self._thread.start()

    def table(self, since=0.0):
        """Return each channel, and ``stamp``, by name."""
        samples = [sample for sample in self._samples[:] if sample[-1] > since]
        names = [*self.labels, "stamp"]
        return {name: np.array([sample[i] for sample in samples]) for i, name in enumerate(names)}

    def wait_until(self, valid, since=0.0, count=5):
        """Wait for a run of valid, or of invalid, samples that are stamped after ``since``."""
        wait_for(lambda: list(self.table(since)["valid"][-count:]) == [valid] * count)

    def close(self):
        self._closed = True
        self._thread.join()

    def _gather(self):
        with suppress(self._lost):
            while not self._closed:
                rows, stamps = self._inlet.pull_chunk(0.05, min_samples=1)
                self._samples += [(*row, stamp) for row, stamp in zip(rows, stamps, strict=True)]


class Command:
    """An ``rtsource`` command in its own process."""

    def __init__(self, arguments, log, environment):
        self._log = log
        with log.open("wb") as file:
            self.process = psutil.Popen(
                [sys.executable, "-m", "rtsource", *map(str, arguments)],
                stdout=file,
                stderr=environment.pop("stderr", subprocess.STDOUT),
                env={**os.environ, "RTSOURCE_TOKEN": TOKEN, **environment},
                start_new_session=True,
            )
        self.children = []

    @property
    def output(self):
        return self._log.read_text(encoding="utf-8", errors="replace")

    @property
    def engine(self):
        self.children = wait_for(lambda: self.process.children(recursive=True))
        return self.children[0]

    def assert_running(self):
        assert self.process.poll() is None, self.output

    def wait_to_say(self, pattern):
        def said():
            running = self.process.poll() is None
            found = re.search(pattern, self.output)
            assert found or running, self.output
            return found

        return wait_for(said)

    def http(self):
        origin = self.wait_to_say(r"http://127\.0\.0\.1:\d+").group()
        headers = {"Authorization": f"Bearer {TOKEN}"}
        return httpx.Client(base_url=origin, headers=headers, trust_env=False, timeout=PATIENCE_S)

    def finish(self, status=0):
        assert self.process.wait(PATIENCE_S) == status, self.output
        assert "Traceback" not in self.output, self.output
        return self.output

    def stop(self):
        self.process.terminate()
        return self.finish()

    def kill(self):
        with suppress(psutil.NoSuchProcess):
            self.children += self.process.children(recursive=True)
        for process in [self.process, *self.children]:
            with suppress(psutil.NoSuchProcess):
                process.kill()
        self.process.wait()


class Rig(ExitStack):
    """What one test starts. Its streams have names that no other test's have."""

    def __init__(self, folder):
        super().__init__()
        self.folder, self.out = folder, folder / "sessions"
        self.stream, self.prefix = (f"{kind}-{uuid.uuid4().hex[:8]}" for kind in ("amp", "out"))

    def amplifier(self, samples=None, **options):
        from tests.session.amplifier import Amplifier

        return self.enter_context(Amplifier(options.pop("name", self.stream), samples, **options))

    def amplifier_process(self, sfreq=250):
        command = [sys.executable, "-m", "tests.session.amplifier", self.stream, str(sfreq)]
        process = self.enter_context(psutil.Popen(command, stdin=subprocess.PIPE, cwd=ROOT))
        self.callback(lambda: process.poll() is None and process.kill())
        return process

    def command(self, *arguments, **environment):
        command = Command(arguments, self.folder / f"{uuid.uuid4().hex}.log", environment)
        self.callback(command.kill)
        self._newest = command
        return command

    def live_options(self):
        return "--out", self.out, "--name", self.prefix, "--port", 0

    def run(self, *options, **environment):
        arguments = "run", "--stream", self.stream, "--wait", PATIENCE_S, *self.live_options()
        return self.command(*arguments, *options, **environment)

    def client(self, outlet="feedback"):
        client = Client(f"{self.prefix}-{outlet}", self._newest.assert_running)
        self.callback(client.close)
        return client

    def session(self):
        (folder,) = list_sessions(self.out)
        return read_session(folder)

    def event_kinds(self):
        return [event.kind for event in self.session().events]
