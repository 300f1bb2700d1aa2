"""rtsource with every estimator on, beside mne-rt and a bare LSL loop with theta/alpha alone.

python -m venv peer && peer/bin/pip install mne-rt PySide6-Essentials
python benchmarks/peers.py peer/bin/python

Each in turn gets the same 64 channels at 500 Hz, in chunks of 10.
"""

import sys
import time
from typing import NamedTuple

import harness
import numpy as np
import pylsl
from live_rig import Bench, cpu_s, full_load, simulated_microvolts, wait_for

DURATION_S = 30


class Figures(NamedTuple):
    median_ms: float
    p99_ms: float
    updates_per_s: float
    cpu_percent: float
    memory_mb: float
    first_feedback_s: float


def start_rtsource(bench, lane):
    options = full_load(bench.folder, as_trained=True)
    began = time.perf_counter()
    return bench.run(lane, *options), began


def start_bare_loop(bench, lane):
    began = time.perf_counter()
    return bench.bare_loop(lane), began


def start_mne_rt(bench, lane):
    began = time.perf_counter()
    script = harness.ROOT / "benchmarks" / "peer_mne_rt.py"
    process = bench.python(script, lane.name, lane.reply, bench.folder, executable=sys.argv[1])
    wait_for(lambda: lane.replies, process)
    return process, began


def measure(start, microvolts):
    with Bench() as bench:
        lane = bench.lane(microvolts, 10)
        process, began = start(bench, lane)
        first_feedback_s = time.perf_counter() - began
        time.sleep(2)
        family = [process, *process.children(recursive=True)]
        since, cpu_before = pylsl.local_clock(), cpu_s(*family)
        time.sleep(DURATION_S)
        latencies = lane.latencies_ms(since)
        return Figures(
            *np.percentile(latencies, [50, 99]),
            len(latencies) / DURATION_S,
            100 * (cpu_s(*family) - cpu_before) / DURATION_S,
            sum(member.memory_info().rss for member in family) / 1e6,
            first_feedback_s,
        )


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    eeg = simulated_microvolts(60)
    starts = {"rtsource": start_rtsource, "mne-rt": start_mne_rt, "bare loop": start_bare_loop}
    results = {name: measure(start, eeg) for name, start in starts.items()}
    for name, figures in results.items():
        harness.show(name, ", ".join(f"{k} {v:.4g}" for k, v in figures._asdict().items()))
    for field, most in (("median_ms", 0.2), ("cpu_percent", 0.5)):
        ratio = getattr(results["rtsource"], field) / getattr(results["mne-rt"], field)
        harness.show(f"{field} over mne-rt's", f"{ratio:.2f}", f"{most} at most", ratio <= most)
