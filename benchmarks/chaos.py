"""A lab's worst day: seeded faults over a series of simulated participants at one rig. Linux only.

python benchmarks/chaos.py [N_FAULTS]

Beside the EEG, the amplifier sends who is in the chair and each sample's number.
"""

import logging
import os
import shutil
import sys
import tempfile
import threading
import time
from collections import Counter, defaultdict
from pathlib import Path

import harness

sys.path.insert(0, str(harness.ROOT))

import numpy as np
import psutil
import pylsl

from rtsource.store.reader import list_sessions, read_session
from tests.commands import result
from tests.session.rig import Rig, wait_for
from tests.signals import LABELS, base

SFREQ = 250
FAULTS = ("kill", "freeze", "unplug", "restart", "fill", "delete")
FAULTS_EACH = 10
STALE_S = 0.5


class Day:
    def __init__(self, rig):
        self.rig = rig
        self.kills = []
        self.times = defaultdict(list)
        eeg = base(3600)
        samples = np.column_stack([eeg, np.zeros(len(eeg)), np.arange(len(eeg))])
        self.amplifier = rig.amplifier(samples, labels=(*LABELS, "AUX", "Counter"))
        self.serve()
        self.ages_s = []
        self.last_valid = 0.0
        threading.Thread(target=self.listen, daemon=True).start()

    def serve(self):
        self.service = self.rig.command("serve", *self.rig.live_options())
        self.http = self.service.http()

    def listen(self):
        """One client all day, which liblsl reconnects to each engine's outlet."""
        (found,) = pylsl.resolve_byprop("name", f"{self.rig.prefix}-feedback")
        inlet = pylsl.StreamInlet(found, recover=True)
        while True:
            row, stamp = inlet.pull_sample(1)
            if row and (row[2] or row[3]):
                self.last_valid = stamp
                self.ages_s.append(pylsl.local_clock() - stamp)

    def state(self):
        return self.http.get("/api/v1/state").json()

    def timed(self, name, condition, since):
        wait_for(condition)
        self.times[name].append(pylsl.local_clock() - since)

    def folder(self):
        folders = [f for place in self.places() for f in list_sessions(place)]
        (own,) = [f for f in folders if read_session(f).record.participant == f"P{self.person}"]
        return own

    def places(self):
        return [p for p in (self.rig.out, Path(os.environ["RTSOURCE_RESCUE"])) if p.is_dir()]

    def seat(self, person):
        self.person = self.amplifier.samples[:, -2] = person
        order = {"stream": self.rig.stream, "participant": f"P{person}"}
        self.http.post("/api/v1/session", json=order).raise_for_status()
        wait_for(lambda: self.state()["feedback"]["valid"])

    def suffer(self, fault):
        before = self.state()
        engine = psutil.Process(before["engine_pid"])
        began = pylsl.local_clock()

        def alarm():
            count = before["health"]["n_alarms"]
            self.timed(f"{fault}: alarm", lambda: self.state()["health"]["n_alarms"] > count, began)

        if fault == "kill":
            self.kills.append((self.person, self.amplifier.n_sent))
            engine.kill()
            alarm()
            self.timed("kill: valid feedback", lambda: self.last_valid > began + 0.1, began)
        elif fault == "freeze":
            engine.suspend()
            alarm()
            engine.resume()
        elif fault == "unplug":
            self.amplifier.silent = True
            alarm()
            self.amplifier.silent = False
        elif fault == "restart":
            self.service.process.kill()
            self.service.process.wait()
            self.serve()
        elif fault == "fill":
            engine.rlimit(psutil.RLIMIT_FSIZE, (1, psutil.RLIM_INFINITY))
            alarm()
            engine.rlimit(psutil.RLIMIT_FSIZE, (psutil.RLIM_INFINITY,) * 2)
        else:
            shutil.rmtree(self.folder())
            alarm()
        wait_for(lambda: (s := self.state())["feedback"]["valid"] and s["health"]["recording"])
        time.sleep(0.3)

    def judge(self):
        strangers = 0
        lost_s = []
        n_sessions = 0
        problems = []
        for folder in (f for place in self.places() for f in list_sessions(place)):
            session = read_session(folder)
            n_sessions = n_sessions + 1
            person, numbers = session.read(0, session.n_samples)[:, -2:].T
            own = int(session.record.participant[1:])
            strangers += int((person != own).sum())
            lost_s += [
                (at - numbers[numbers <= at].max()) / SFREQ for p, at in self.kills if p == own
            ]
            problems += session.problems
            assert result("replay", folder, "--verify")["verified"]
        stale = int(np.sum(np.greater(self.ages_s, STALE_S)))
        harness.show("Valid rows of stale data", f"{stale} of {len(self.ages_s)}", "0", not stale)
        harness.show("Samples in another person's record", strangers, "0", not strangers)
        worst_s = max(lost_s, default=0)
        harness.show("Lost before a kill, at most", f"{worst_s:.2f} s", "1 s", worst_s <= 1)
        whole = n_sessions == self.person and not problems
        harness.show("Sessions that verify", f"{n_sessions} {problems}", self.person, whole)
        for name, times_s in sorted(self.times.items()):
            harness.show(name, f"median {np.median(times_s):.2f} s, at most {max(times_s):.2f}")


def main(n_faults):
    faults = np.random.default_rng(0).permutation(np.resize(FAULTS, n_faults))
    with tempfile.TemporaryDirectory() as scratch, Rig(Path(scratch)) as rig:
        os.environ["RTSOURCE_RESCUE"] = str(Path(scratch, "rescued"))
        day = Day(rig)
        for person, first in enumerate(range(0, n_faults, FAULTS_EACH), 1):
            day.seat(person)
            try:
                for fault in faults[first : first + FAULTS_EACH]:
                    day.suffer(str(fault))
            finally:  # an engine outlives its service
                day.http.post("/api/v1/session/stop")
        harness.show("Faults", dict(Counter(faults.tolist())))
        day.judge()


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    main(int(sys.argv[1]) if sys.argv[1:] else 204)
