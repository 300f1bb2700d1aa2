"""How long a user waits: for help, for the demo's first feedback, for a fault to show, to stop."""

import subprocess
import sys
import time
import uuid

import harness
import pylsl
from live_rig import Bench, simulated_microvolts, wait_for


def help_s():
    began = time.perf_counter()
    subprocess.run([sys.executable, "-m", "rtsource", "--help"], capture_output=True, check=True)
    return time.perf_counter() - began


def demo_s(caches):
    """With empty caches, this includes compiling every kernel."""
    name = f"bench-{uuid.uuid4().hex[:8]}"
    with Bench() as bench:
        began = time.perf_counter()
        demo = bench.rtsource("demo", name, "--no-browser", **caches)
        found = wait_for(lambda: pylsl.resolve_byprop("name", f"{name}-feedback", timeout=1), demo)
        inlet = pylsl.StreamInlet(found[0])
        wait_for(lambda: any(row[-1] for row in inlet.pull_chunk()[0]), demo)
        return time.perf_counter() - began


def outlet_row_and_valid_s():
    """A client asks for the outlet once a second, so its first row comes up to that much later."""
    with Bench() as bench:
        lane = bench.lane(simulated_microvolts(20), 10)
        began = pylsl.local_clock()
        bench.run(lane)
        arrivals, _, valid = lane.table()
        return lane.opened_at - began, arrivals[0] - began, arrivals[valid > 0][0] - began


def fault_and_stop_s():
    with Bench() as bench:
        lane = bench.lane(simulated_microvolts(20), 10)
        run = bench.run(lane)
        lane.stop.set()
        time.sleep(1.5)
        arrivals, stamps, _ = lane.table()
        last_good = lane.pushed[-1]
        began = time.perf_counter()
        run.terminate()
        run.wait()
        return arrivals[stamps > last_good][0] - last_good, time.perf_counter() - began


def show(what, seconds, limit_s):
    harness.show(what, f"{seconds:.2f} s", f"{limit_s} s", seconds < limit_s)


if __name__ == "__main__":
    show("rtsource --help", min(help_s() for _ in range(3)), 0.2)
    outlet_s, row_s, valid_s = min(outlet_row_and_valid_s() for _ in range(2))
    show("From `run` to its outlets, which send rows at once", outlet_s, 1.5)
    harness.show("From `run` to the first row at a client", f"{row_s:.2f} s")
    harness.show("From `run` to valid feedback", f"{valid_s:.2f} s")
    with Bench() as scratch:
        empty = dict.fromkeys(["RTSOURCE_CACHE", "NUMBA_CACHE_DIR"], str(scratch.folder))
        show("Valid feedback from the demo, at first use", demo_s(empty), 8)
        show("Valid feedback from the demo, after that", demo_s(empty), 5)
    invalid_s, stop_s = fault_and_stop_s()
    show("From the last sample to valid = 0", invalid_s, 0.5)
    show("From an interrupt to a clean end", stop_s, 2)
