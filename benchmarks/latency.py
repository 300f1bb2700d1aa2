"""From pushing a chunk to receiving its feedback, beside a bare LSL loop in the same run.

Both get 64 channels at 500 Hz, half a chunk apart in time. rtsource runs the full head, 20 AMICA
models and the EFP, and records the session.
"""

import sys
import time

import harness
import numpy as np
import pylsl
from live_rig import Bench, cpu_s, full_load, simulated_microvolts

BLOCK = 10
MOST_OVER_BARE = {"feedback": 1.5, "features": 2}


def measure(microvolts, chunk, outlet, duration_s):
    with Bench() as bench:
        ours = bench.lane(microvolts, chunk, outlet=outlet)
        bare = bench.lane(microvolts, chunk, phase=0.5)
        bench.bare_loop(bare)
        server = bench.run(ours, *full_load(bench.folder))
        processes = server, *server.children(recursive=True)
        began = pylsl.local_clock()
        cpu_before = cpu_s(*processes)
        time.sleep(duration_s)
        share = (cpu_s(*processes) - cpu_before) / duration_s
        (median, p99), (bare_median, bare_p99) = (
            np.percentile(lane.latencies_ms(began), [50, 99]) for lane in (ours, bare)
        )
        megabytes = sum(process.memory_info().rss for process in processes) / 1e6
    figures = f"median {median:.2f} ms, p99 {p99:.2f} ms; bare {bare_median:.2f}, {bare_p99:.2f}"
    harness.show(f"The {outlet} outlet, chunks of {chunk}", figures)
    ratio = median / bare_median
    most = MOST_OVER_BARE[outlet]
    harness.show("  median over the bare loop's", f"{ratio:.2f}", f"{most} at most", ratio <= most)
    if (chunk, outlet) == (BLOCK, "feedback"):
        harness.show("  p99", f"{p99:.2f} ms", "under 10 ms", p99 < 10)
        harness.show("  all processes' memory", f"{megabytes:.0f} MB", "400 MB", megabytes <= 400)
        harness.show("  all processes' CPU", f"{share:.1%} of a core")


if __name__ == "__main__":
    eeg = simulated_microvolts(60)
    measure(eeg, BLOCK, "features", 10)
    for size in map(int, sys.argv[1:] or [BLOCK, 1, 7, 32]):
        measure(eeg, size, "feedback", 10)
