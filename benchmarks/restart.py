"""From an engine's death to valid feedback, early and late in a session; and what checkpoints cost.

python benchmarks/restart.py [MINUTES ...]     how long the session has run: 1 and 60 by default
python benchmarks/restart.py latency [SECONDS]

The load is 64 simulated channels at 500 Hz with every estimator, and a user's function of 30 ms.
The feedback is theta/alpha, whose window takes 2 s to fill after a gap.

Nobody waits for an hour: the session's past is recorded beforehand, as fast as it goes, by the
engine's own runner and writer. To that end each background job is computed once, and its result
is given again. The session is then resumed live, and its engine is killed five times.
"""

import json
import logging
import os
import sys
import time
from datetime import datetime, timedelta

import harness

sys.path.insert(0, str(harness.ROOT))

import numpy as np
import psutil
import pylsl
from live_rig import CAP_64, SFREQ, Bench, cpu_s, full_load, simulated_microvolts

import rtsource
from rtsource.core.event_catalogue import SessionStarted
from rtsource.engine.output.tally import Tally
from rtsource.engine.record.jobs import LiveJobs
from rtsource.engine.record.recorded import SessionFacts, begin_recording, record_update
from rtsource.engine.restart.checkpoint import Checkpoints, checkpoint_folder
from rtsource.io.channels.mapping import map_channels
from rtsource.lsl.discovery import Resolver
from rtsource.lsl.inlet import Inlet
from rtsource.pipeline.jobs import InlineWorker
from rtsource.pipeline.plan import make_plan, read_models
from rtsource.pipeline.runner import Runner
from rtsource.store.reader import read_record
from tests.methods.emotion import people
from tests.session.rig import wait_for

N_KILLS = 5
CHUNK = 10
SLOW_FUNCTION = """
import time
def slow(window, signal):
    time.sleep(0.03)
    return window.std()
"""
NO_CHECKPOINTS = """
import sys
if "rtsource.engine" in sys.orig_argv:
    from rtsource.engine.restart.checkpoint import Checkpoints
    Checkpoints.is_due = False
"""


class RepeatingWorker(InlineWorker):
    """Computes each stage's first job, and gives that result for all the others."""

    def __init__(self):
        super().__init__()
        self.results = {}

    def collect(self, name, sample):
        if name not in self.results:
            self.results[name] = super().collect(name, sample)
        return self.results[name]


def every_estimator(folder):
    """Return the options of a session with all estimators and the slow function."""
    (folder / "mine.py").write_text(SLOW_FUNCTION, encoding="utf-8")
    config = {
        "sparse": {},
        "connectivity": {"pairs": [["cuneus_lh", "cuneus_rh"]]},
        "features": {"mine": {"python": f"{folder / 'mine.py'}:slow", "channels": ["Oz"]}},
    }
    _, amica, _, efp = full_load(folder)
    # Only the decoder's speed matters here, so its two states are two stretches of simulation.
    recordings = []
    for seed, state in enumerate(["one", "other"]):
        raw, _ = rtsource.simulate_raw(60, seed=seed, channels=CAP_64, sfreq=250)
        raw.save(folder / f"{state}_raw.fif", overwrite=True, verbose="error")
        recordings.append((folder / f"{state}_raw.fif", "simulated", state))
    table = people.write_states(folder / "trials.tsv", recordings)
    decoder = rtsource.train_emotion(table, method="tangent", permutations=39, keep_artifacts=True)
    decoder.save(folder / "emotion.npz")
    return {"config": config, "amica": amica, "efp": efp, "emotion": folder / "emotion.npz"}


def record_past(bench, lane, options, minutes):
    """Return the folder of a session on this lane that was cut off just now, after so long."""
    spec = rtsource.SessionSpec.of(stream=lane.name, **options)
    inlet = Inlet(Resolver().find(lane.name, 30))
    channel_map = map_channels(inlet.header)
    plan = make_plan(lane.name, channel_map, None, spec.load_config(), read_models(spec.models))
    jobs = LiveJobs(RepeatingWorker())
    runner = Runner(plan.checked(), jobs)
    facts = SessionFacts(inlet.header, models=spec.models, outlets=lane.name)
    folder, writer = begin_recording(bench.out, runner, facts)
    sender = {"uid": inlet.summary.uid, "by_name": True}
    writer.add_event(SessionStarted("", timing=(0.0, None, False), sender=sender))

    n_samples = round(60 * minutes * SFREQ)
    first_stamp = pylsl.local_clock() - 60 * minutes
    step = round(SFREQ / 4)
    for start in range(0, n_samples, step):
        index = start + np.arange(step)
        rows = lane.microvolts[index % len(lane.microvolts)]
        stamps = first_stamp + index / SFREQ
        writer.wait_for_room()
        writer.add_samples(rows, stamps, stamps)
        for row in runner.push(rows):
            record_update(writer, row, first_stamp + row.sample / SFREQ, published=True)
        writer.add_code_results(jobs.take_code_results())
        for event in runner.take_events():
            writer.add_event(event)

    place = checkpoint_folder(read_record(folder).id, None)
    tally = Tally(runner.layout, plan.config.feedback.feature, blinded=False)
    Checkpoints(place, writer, runner=runner, jobs=jobs, tally=tally).take()
    writer.close()
    wait_for(place.load)
    record = json.loads((folder / "session.json").read_text(encoding="utf-8"))
    record["started"] = (datetime.now().astimezone() - timedelta(minutes=minutes)).isoformat()
    (folder / "session.json").write_text(json.dumps(record), encoding="utf-8")
    return folder


def time_restarts(eeg, options, minutes):
    with Bench() as bench:
        lane = bench.lane(eeg, CHUNK)
        folder = record_past(bench, lane, options, minutes)
        running_s = []
        valid_s = []
        engine_cpu_s = []
        workers_cpu_s = []
        with rtsource.Session(resume=folder, trust_code=True) as session:
            names = [estimator.name for estimator in session.state.description.layout.estimators]
            for number in range(N_KILLS):
                wait_for(lambda: session.update.valid)
                time.sleep(4 + number)  # so that the kills fall at every distance from a checkpoint
                engine = session.engine_pid
                psutil.Process(engine).kill()
                killed = time.monotonic()
                wait_for(lambda old=engine: session.engine_pid != old)
                wait_for(lambda: session.phase == "running")
                running_s.append(time.monotonic() - killed)
                new = psutil.Process(session.engine_pid)
                engine_cpu_s.append(cpu_s(new))
                workers_cpu_s.append(cpu_s(*new.children()))
                wait_for(lambda: session.update.valid)
                valid_s.append(time.monotonic() - killed)
        size = (folder / "log.bin").stat().st_size
    harness.show(f"After {minutes:g} min", f"{size / 1e6:.0f} MB, with {', '.join(names)}")
    harness.show("  the engine runs again", spread(running_s))
    harness.show("    its CPU time until then", spread(engine_cpu_s))
    harness.show("    that of its workers", spread(workers_cpu_s))
    harness.show("  feedback is valid", spread(valid_s), "4 s", max(valid_s) <= 4)


def spread(times_s):
    return f"median {np.median(times_s):.2f} s, at worst {max(times_s):.2f} s"


def time_checkpoints(eeg, options, duration_s):
    """Run two sessions side by side, half a chunk apart, of which one keeps no checkpoints."""
    with Bench() as bench:
        lanes = [bench.lane(eeg, CHUNK, phase=phase) for phase in (0.0, 0.5)]
        bench.enter_context(
            rtsource.Session(lanes[0].name, name=lanes[0].name, out=bench.out, **options)
        )
        (bench.folder / "sitecustomize.py").write_text(NO_CHECKPOINTS, encoding="utf-8")
        sys.path.insert(0, str(bench.folder))
        bench.enter_context(
            rtsource.Session(lanes[1].name, name=lanes[1].name, out=bench.out, **options)
        )
        wait_for(lambda: all(lane.table()[2].any() for lane in lanes))
        began = pylsl.local_clock()
        time.sleep(duration_s)
        kept, without = (np.percentile(lane.latencies_ms(began), [50, 99]) for lane in lanes)
    harness.show("With checkpoints", "median {:.2f} ms, p99 {:.2f} ms".format(*kept))
    harness.show("Without", "median {:.2f} ms, p99 {:.2f} ms".format(*without))
    added_ms = kept[1] - without[1]
    harness.show("Added to the p99", f"{added_ms:.2f} ms", "1 ms", added_ms <= 1)


def main(arguments):
    eeg = simulated_microvolts(60, CAP_64)
    with Bench() as scratch:
        os.environ["RTSOURCE_AMPLIFIERS"] = str(scratch.folder / "amplifiers")
        options = every_estimator(scratch.folder)
        if arguments[:1] == ["latency"]:
            time_checkpoints(eeg, options, float(arguments[1]) if arguments[1:] else 120)
        else:
            for minutes in map(float, arguments or [1, 60]):
                time_restarts(eeg, options, minutes)


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    main(sys.argv[1:])
