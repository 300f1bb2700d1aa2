"""The three ways to hold a session, behind one face: the command line, HTTP and a Python script.

Run as a script, this is the third. It answers one line of JSON with another.
"""

import json
import os
import signal
import subprocess
import sys
from contextlib import suppress
from typing import NamedTuple

import httpx
import psutil


class RefusedError(Exception):
    """The session did not start."""


class Sight(NamedTuple):
    """What the holder's operator sees."""

    phase: str
    is_valid: bool
    is_paused: bool
    is_recording: bool
    n_alarms: int
    engine_pid: int


class Holder:
    """A process that starts a session with ``options``, which are those of ``rtsource.Session``."""

    process: psutil.Popen

    def die(self):
        """Lose this process, but not the engine."""
        self.process.kill()
        self.process.wait()

    def go_down(self, number):
        """Send the holder and the engine a signal, as a power cut or a shutdown does."""
        engine = psutil.Process(self.look().engine_pid)
        self.process.send_signal(number)
        with suppress(psutil.NoSuchProcess):
            engine.send_signal(number)
        self.process.wait()
        wait_until(lambda: has_ended(engine))


class HttpHolder(Holder):
    def connect(self, command):
        self.command = command
        self.process = command.process
        self.http = command.http()

    def wait_for_start(self):
        def has_started():
            if self.process.poll() is not None:
                raise RefusedError(self.command.output)
            with suppress(httpx.TransportError):
                state = self.http.get("/api/v1/state").json()
                if state["phase"] == "failed":
                    self.end()
                    raise RefusedError(state["text"])
                return state["phase"] not in ("idle", "starting")
            return False

        wait_until(has_started)

    def look(self):
        state = self.http.get("/api/v1/state").json()
        health = state["health"] or {}
        return Sight(
            phase=state["phase"],
            is_valid=bool(state["feedback"]["valid"]),
            is_paused=bool(state["protocol"] and state["protocol"]["paused"]),
            is_recording=health.get("recording", False),
            n_alarms=health.get("n_alarms", 0),
            engine_pid=state["engine_pid"],
        )

    def send(self, name, label=None):
        body = {"text": label} if label else None
        self.http.post(f"/api/v1/session/{name}", json=body).raise_for_status()

    def stop(self):
        with suppress(httpx.TransportError):  # `run` ends with its session
            self.http.post("/api/v1/session/stop")
        self.end()

    def end(self):
        with suppress(psutil.NoSuchProcess):
            self.process.terminate()
        self.process.wait()


class CommandLine(HttpHolder):
    def __init__(self, rig, options, **environment):
        flags = [word for key, value in options.items() for word in (f"--{key}", value)]
        self.connect(rig.command("run", *rig.live_options(), "--trust-code", *flags, **environment))
        self.wait_for_start()


class Service(HttpHolder):
    def __init__(self, rig, options, **environment):
        self.connect(rig.command("serve", *rig.live_options(), "--trust-code", **environment))
        body = dict(options)
        if "config" in body:
            body["protocol"] = body.pop("config").name
        if "resume" in body:
            body["resume"] = body["resume"].name
        reply = self.http.post("/api/v1/session", json=body)
        has_adopted = "resume" in body and self.look().phase != "idle"
        if reply.is_error and not has_adopted:
            self.end()
            raise RefusedError(reply.text)
        self.wait_for_start()


class Script(Holder):
    def __init__(self, rig, options, **environment):
        self.process = psutil.Popen(
            [sys.executable, __file__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env={**os.environ, **environment},
            text=True,
            start_new_session=True,
        )
        rig.callback(self.end)
        refusal = self.ask({**options, "out": rig.out, "name": rig.prefix, "trust_code": True})
        if refusal:
            raise RefusedError(refusal)

    def ask(self, question):
        print(json.dumps(question, default=str), file=self.process.stdin, flush=True)
        return json.loads(self.process.stdout.readline())

    def look(self):
        return Sight(*self.ask(["look"]))

    def send(self, name, label=None):
        self.ask([name, label])

    def interrupt(self):
        """Interrupt it as a notebook does, with its whole group of processes."""
        os.killpg(self.process.pid, signal.SIGINT)

    def stop(self):
        self.end()

    def end(self):
        with suppress(OSError):
            self.process.stdin.close()
        self.process.wait()


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def wait_until(condition):
    from tests.session.rig import wait_for

    return wait_for(condition)


def sight_of(session):
    tick = session.state.tick
    health = session.state.health
    return Sight(
        phase=session.phase,
        is_valid=session.update.valid,
        is_paused=bool(tick and tick.status.paused),
        is_recording=bool(health and health.recording),
        n_alarms=health.n_alarms if health else 0,
        engine_pid=session.engine_pid,
    )


def hold_session():
    import rtsource

    try:
        session = rtsource.Session(**json.loads(sys.stdin.readline()))
    except rtsource.RtsourceError as error:
        print(json.dumps(str(error)), flush=True)
        return
    signal.signal(signal.SIGINT, lambda *_: None)  # it catches an interrupt, and goes on
    print(json.dumps(""), flush=True)
    with session:
        for line in sys.stdin:
            name, *value = json.loads(line)
            if name != "look":
                session.send(name, *value)
            print(json.dumps(sight_of(session)), flush=True)


if __name__ == "__main__":
    hold_session()
