"""A lab's worst day: seeded faults over a series of simulated participants at one rig. Linux only.

python benchmarks/chaos.py [N_FAULTS [FAULTS_FOR_EACH_PERSON]]

Beside the EEG, the amplifier sends who is in the chair and each sample's number. Sessions are
started and resumed through the command line, HTTP and Python in turn. A marker is set just before
every fault, and each must be in the record exactly once.
"""

import itertools
import logging
import os
import shutil
import signal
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
from holders import CommandLine, RefusedError, Script, Service

from rtsource.store.reader import list_sessions, read_record, read_session
from tests.commands import result
from tests.session.amplifier import Amplifier
from tests.session.rig import Rig, wait_for
from tests.signals import LABELS, base

SFREQ = 250
STALE_S = 0.5
CAP = (*LABELS, "AUX", "Counter")
PROTOCOL = 'features.mine = { python = "%s:f", channels = ["O1"] }\n'
CODE = "import random\ndef f(window, signal):\n    return window.std() + random.random()\n"


class Day:
    """Each method that is listed in ``FAULTS`` inflicts one."""

    def __init__(self, rig):
        self.rig = rig
        self.faces = itertools.cycle([CommandLine, Service, Script])
        self.starts = Counter()
        self.holder = None
        self.person = 0
        self.kills = []
        self.markers = defaultdict(list)
        self.pauses = Counter()
        self.not_refused = []
        self.times = defaultdict(list)
        self.ages_s = []
        self.last_valid = 0.0

        eeg = base(4 * 3600)
        self.samples = np.column_stack([eeg, np.zeros(len(eeg)), np.arange(len(eeg))])
        self.source_id = f"{rig.stream}-serial"
        self.first_number = 0
        self.amplifier = Amplifier(rig.stream, self.samples, labels=CAP, source_id=self.source_id)
        rig.callback(lambda: self.amplifier.__exit__())
        self.protocol = self.write_protocol("chaos", CODE)
        threading.Thread(target=self.listen, daemon=True).start()

    def write_protocol(self, name, code):
        folder = self.rig.out / "protocols"
        folder.mkdir(parents=True, exist_ok=True)
        (folder / f"{name}.py").write_text(code, encoding="utf-8")
        (folder / f"{name}.toml").write_text(PROTOCOL % f"{name}.py", encoding="utf-8")
        return folder / f"{name}.toml"

    def listen(self):
        """One client all day, which liblsl reconnects to each engine's outlet."""
        (found,) = pylsl.resolve_byprop("name", f"{self.rig.prefix}-feedback")
        inlet = pylsl.StreamInlet(found, recover=True)
        while True:
            row, stamp = inlet.pull_sample(1)
            if row and (row[2] or row[3]):
                self.last_valid = stamp
                self.ages_s.append(pylsl.local_clock() - stamp)

    def folders(self):
        places = self.rig.out, Path(os.environ["RTSOURCE_RESCUE"])
        return [folder for place in places for folder in list_sessions(place)]

    def folder(self, person=None):
        code = f"P{person or self.person}"
        (own,) = [folder for folder in self.folders() if read_record(folder).participant == code]
        return own

    def hold(self, options, **environment):
        """Start a session through the next face."""
        face = next(self.faces)
        is_rescued = "resume" in options and options["resume"].parent != self.rig.out
        if face is Service and is_rescued:  # HTTP knows only the service's own folder
            face = next(self.faces)
        self.starts[face.__name__] += 1
        return face(self.rig, options, **environment)

    def expect_refusal(self, what, options, **environment):
        """Try what must be refused. If it is not, it runs for a while, and the record will show."""
        try:
            holder = self.hold(options, **environment)
        except RefusedError:
            return
        self.not_refused.append(what)
        self.samples[:, -2] = -1
        time.sleep(2)
        holder.stop()
        self.samples[:, -2] = self.person

    def wait_until_well(self):
        wait_for(lambda: self.holder.look().is_valid and self.holder.look().is_recording)

    def seat(self, person):
        self.person = person
        self.samples[:, -2] = person
        options = {"stream": self.rig.stream, "config": self.protocol, "participant": f"P{person}"}
        self.holder = self.hold(options)
        self.wait_until_well()

    def suffer(self, fault):
        label = f"before fault {len(self.markers[self.person])}"
        self.markers[self.person].append(label)
        self.before = self.holder.look()
        self.engine = psutil.Process(self.before.engine_pid)
        self.holder.send("marker", label)
        self.began = pylsl.local_clock()
        fault(self)
        self.wait_until_well()
        time.sleep(0.3)

    def time_until(self, name, condition):
        wait_for(condition)
        self.times[name].append(pylsl.local_clock() - self.began)

    def time_alarm(self, name):
        self.time_until(
            f"{name}: alarm", lambda: self.holder.look().n_alarms > self.before.n_alarms
        )

    def go_on(self):
        self.holder = self.hold({"resume": self.folder()})

    def cut_power(self):
        time.sleep(1)  # a command of the last moment goes with its sender
        self.holder.go_down(signal.SIGKILL)

    def change_cap(self, labels):
        self.first_number += self.amplifier.n_sent
        self.amplifier.__exit__()
        samples = self.samples[self.first_number :, -len(labels) :]
        self.amplifier = Amplifier(
            self.rig.stream, samples, labels=labels, source_id=self.source_id
        )

    # The faults

    def engine_killed(self):
        self.kills.append((self.person, self.first_number + self.amplifier.n_sent))
        self.engine.kill()
        self.time_alarm("kill")
        self.time_until("kill: valid feedback", lambda: self.last_valid > self.began + 0.1)

    def engine_frozen(self):
        self.engine.suspend()
        self.time_alarm("freeze")
        self.engine.resume()

    def paused_as_engine_freezes(self):
        self.engine.suspend()
        self.holder.send("pause")
        self.pauses[self.person] += 1
        self.engine.kill()
        wait_for(lambda: self.holder.look().is_paused and self.holder.look().phase == "running")
        self.holder.send("resume")

    def amplifier_silent(self):
        self.amplifier.silent = True
        self.time_alarm("silence")
        self.amplifier.silent = False

    def disk_full(self):
        self.engine.rlimit(psutil.RLIMIT_FSIZE, (1, psutil.RLIM_INFINITY))
        self.time_alarm("full disk")
        self.engine.rlimit(psutil.RLIMIT_FSIZE, (psutil.RLIM_INFINITY, psutil.RLIM_INFINITY))

    def folder_deleted(self):
        shutil.rmtree(self.folder())
        self.time_alarm("deletion")

    def folder_away(self):
        folder = self.folder()
        away = folder.rename(self.rig.folder / "away")
        time.sleep(2)
        away.rename(folder)

    def code_hangs(self):
        (worker,) = self.engine.children()
        worker.suspend()
        self.time_alarm("hanging code")
        worker.resume()

    def interrupt_caught(self):
        if not isinstance(self.holder, Script):  # for the others, an interrupt means stop
            self.holder.die()
            self.holder = Script(self.rig, {"resume": self.folder()})
        self.holder.interrupt()
        time.sleep(1)

    def holder_dies(self):
        time.sleep(0.1)
        self.holder.die()
        next_person = {"stream": self.source_id, "participant": "P0"}
        self.expect_refusal("a start beside an orphan", next_person, **self.other_account())
        self.go_on()

    def resumed_by_another_account(self):
        options = {"resume": self.folder()}
        self.expect_refusal("a resume of a running session", options, **self.other_account())

    def orderly_shutdown(self):
        time.sleep(0.1)
        self.holder.go_down(signal.SIGTERM)
        self.go_on()

    def wrong_cap_after_power_cut(self):
        self.cut_power()
        self.change_cap(CAP[1:])
        self.go_on()
        wait_for(lambda: "stream_changed" in [e.kind for e in read_session(self.folder()).events])
        self.holder.stop()
        self.change_cap(CAP)
        self.go_on()

    def other_account(self):
        return {"RTSOURCE_CACHE": str(self.rig.folder / "another account")}

    def judge(self):
        n_strangers = 0
        n_lost = 0
        n_verified = 0
        lost_s = [0.0]
        for folder in self.folders():
            session = read_session(folder)
            own = int(session.record.participant[1:])
            people, numbers = session.read(0, session.n_samples)[:, -2:].T
            n_strangers += int((people != own).sum())
            for person, at in self.kills:
                if person == own:
                    lost_s.append((at - numbers[numbers <= at].max()) / SFREQ)

            recorded = Counter(marker.label for marker in session.markers)
            n_lost += sum(recorded[label] != 1 for label in self.markers[own])
            n_pauses = sum(event.text == "pause" for event in session.events)
            n_lost += abs(n_pauses - self.pauses[own])
            is_whole = not session.n_damaged_bytes and session.n_unbroken == session.n_samples
            if is_whole and result("replay", folder, "--verify", "--trust-code")["verified"]:
                n_verified += 1

        n_stale = int(np.sum(np.greater(self.ages_s, STALE_S)))
        n_commands = sum(map(len, self.markers.values())) + self.pauses.total()
        harness.show("Starts and resumes", dict(self.starts))
        harness.show(
            "Valid rows of stale data", f"{n_stale} of {len(self.ages_s)}", "0", not n_stale
        )
        harness.show("Samples in another person's record", n_strangers, "0", not n_strangers)
        harness.show("Not refused", self.not_refused or "none", "none", not self.not_refused)
        harness.show("Commands lost or doubled", f"{n_lost} of {n_commands}", "0", not n_lost)
        harness.show("Lost before a kill", f"{max(lost_s):.2f} s", "1 s", max(lost_s) <= 1)
        harness.show("Sessions that verify", n_verified, self.person, n_verified == self.person)
        for name, times_s in sorted(self.times.items()):
            harness.show(name, f"median {np.median(times_s):.2f} s, at most {max(times_s):.2f}")


FAULTS = (
    Day.engine_killed,
    Day.engine_frozen,
    Day.paused_as_engine_freezes,
    Day.amplifier_silent,
    Day.disk_full,
    Day.folder_deleted,
    Day.folder_away,
    Day.code_hangs,
    Day.interrupt_caught,
    Day.holder_dies,
    Day.resumed_by_another_account,
    Day.orderly_shutdown,
    Day.wrong_cap_after_power_cut,
)


def main(n_faults=130, n_each=10):
    order = np.random.default_rng(0).permutation(n_faults) % len(FAULTS)
    faults = [FAULTS[index] for index in order]
    with tempfile.TemporaryDirectory() as scratch, Rig(Path(scratch)) as rig:
        os.environ["RTSOURCE_RESCUE"] = str(Path(scratch, "rescued"))
        os.environ["RTSOURCE_AMPLIFIERS"] = str(Path(scratch, "amplifiers"))
        day = Day(rig)
        for person, first in enumerate(range(0, n_faults, n_each), 1):
            day.seat(person)
            for fault in faults[first : first + n_each]:
                print(f"P{person}: {fault.__name__}", file=sys.stderr)
                day.suffer(fault)
            # Every other session ends in a power cut, and is resumed after the next person's.
            if person % 2:
                day.cut_power()
            else:
                day.holder.stop()
                day.expect_refusal("a resume after another", {"resume": day.folder(person - 1)})
        hanging = day.write_protocol("hanging", "import time\ntime.sleep(3600)\n")
        day.expect_refusal("code that hangs on import", {"stream": rig.stream, "config": hanging})
        harness.show("Faults", dict(Counter(fault.__name__ for fault in faults)))
        day.judge()


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    main(*map(int, sys.argv[1:]))
