"""From pushing a chunk to receiving its feedback, beside a bare LSL loop in the same run.

    python benchmarks/latency.py [CHUNK ...] [--against CHECKOUT]

All get 64 channels at 500 Hz, spread over a chunk's time. rtsource runs the full head, 20 AMICA
models and the EFP, and records the session. Another checkout, such as the last release's, can run
beside them.
"""

import argparse
import time
from pathlib import Path

import harness
import httpx
import numpy as np
import pylsl
from live_rig import Bench, cpu_s, environment_of, full_load, port_of, simulated_microvolts

BLOCK = 10
DURATION_S = 10
MOST_OVER_OTHER = 1.1


def most_over_bare(chunk, outlet):
    if outlet == "features":
        return 2
    return 1.3 if chunk == BLOCK else 1.5


def measure(microvolts, chunk, outlet, against):
    with Bench() as bench:
        load = full_load(bench.folder, made_by=against)
        n_lanes = 3 if against else 2
        ours = bench.lane(microvolts, chunk, outlet=outlet)
        bare = bench.lane(microvolts, chunk, phase=1 / n_lanes)
        lanes = [ours, bare]
        bench.bare_loop(bare)
        if against:
            lanes.append(bench.lane(microvolts, chunk, outlet=outlet, phase=2 / n_lanes))
            bench.run(lanes[-1], *load, **environment_of(against))
        server = bench.run(ours, *load)
        processes = server, *server.children(recursive=True)
        began = pylsl.local_clock()
        cpu_before = cpu_s(*processes)
        time.sleep(DURATION_S)
        share = (cpu_s(*processes) - cpu_before) / DURATION_S
        medians, p99s = np.transpose(
            [np.percentile(lane.latencies_ms(began), [50, 99]) for lane in lanes]
        )
        memories = [process.memory_info() for process in processes]
        httpx.get(f"http://127.0.0.1:{port_of(server)}/healthz", trust_env=False, timeout=60)
        serving_mb = sum(process.memory_info().rss for process in processes) / 1e6

    figures = [
        f"{name} {median:.2f} ms (p99 {p99:.2f})"
        for name, median, p99 in zip(["ours", "bare", "other"], medians, p99s, strict=False)
    ]
    harness.show(f"The {outlet} outlet, chunks of {chunk}", ", ".join(figures))
    show_ratio("the bare loop's", medians[0] / medians[1], most_over_bare(chunk, outlet))
    if against:
        show_ratio("the other checkout's", medians[0] / medians[2], MOST_OVER_OTHER)
    if (chunk, outlet) == (BLOCK, "feedback"):
        harness.show("  p99", f"{p99s[0]:.2f} ms", "under 10 ms", p99s[0] < 10)
        show_memory(memories)
        harness.show("  once the web server has been asked for", f"{serving_mb:.0f} MB")
        harness.show("  all processes' CPU", f"{share:.1%} of a core")


def show_ratio(whose, ratio, most):
    harness.show(f"  median over {whose}", f"{ratio:.2f}", f"{most} at most", ratio <= most)


def show_memory(memories):
    """The sum of resident sizes counts a library in each process that has loaded it."""
    resident_mb = sum(memory.rss for memory in memories) / 1e6
    harness.show("  all processes' memory", f"{resident_mb:.0f} MB", "350 MB", resident_mb <= 350)
    if hasattr(memories[0], "shared"):
        private_mb = sum(memory.rss - memory.shared for memory in memories) / 1e6
        harness.show("  of which is not libraries' files", f"{private_mb:.0f} MB")


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("chunks", nargs="*", type=int, default=[BLOCK, 1, 32])
    parser.add_argument("--against", type=Path)
    options = parser.parse_args()
    eeg = simulated_microvolts(60)
    for size in options.chunks:
        measure(eeg, size, "feedback", options.against)
    measure(eeg, BLOCK, "features", against=None)
