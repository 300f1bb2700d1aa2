"""How long a user waits: for help, for the demo's first feedback, for a fault to show, to stop.

python benchmarks/response.py [--against CHECKOUT]

Another checkout, such as the last release's, is timed in the same run.
"""

import argparse
import subprocess
import sys
import time
import uuid
from pathlib import Path

import harness
import httpx
import pylsl
from live_rig import Bench, environment_of, port_of, simulated_microvolts, wait_for

STARTS = {
    "From `run` to its outlets, which send rows at once": 1.5,
    "From `run` to the first row at a client": None,
    "From `run` to valid feedback": None,
    "Valid feedback from the demo, at first use": 8,
    "Valid feedback from the demo, after that": 5,
}


def help_s():
    began = time.perf_counter()
    subprocess.run([sys.executable, "-m", "rtsource", "--help"], capture_output=True, check=True)
    return time.perf_counter() - began


def demo_s(environment):
    """With empty caches, this includes compiling every kernel."""
    name = f"bench-{uuid.uuid4().hex[:8]}"
    with Bench() as bench:
        began = time.perf_counter()
        demo = bench.rtsource("demo", name, "--no-browser", **environment)
        # A browser would ask for the dashboard, which makes the demo load its web server meanwhile.
        httpx.get(f"http://127.0.0.1:{port_of(demo)}/healthz", trust_env=False, timeout=60)
        found = wait_for(lambda: pylsl.resolve_byprop("name", f"{name}-feedback", timeout=1), demo)
        inlet = pylsl.StreamInlet(found[0])
        wait_for(lambda: any(row[-1] for row in inlet.pull_chunk()[0]), demo)
        return time.perf_counter() - began


def outlet_row_and_valid_s(environment):
    """A client asks for the outlet once a second, so its first row comes up to that much later."""
    with Bench() as bench:
        lane = bench.lane(simulated_microvolts(20), 10)
        began = pylsl.local_clock()
        bench.run(lane, **environment)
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


def starts_s(checkout):
    """Return the three times of `run`, and those of `demo` at first use and after that."""
    environment = environment_of(checkout)
    run_s = min(outlet_row_and_valid_s(environment) for _ in range(3))
    with Bench() as scratch:
        environment |= dict.fromkeys(["RTSOURCE_CACHE", "NUMBA_CACHE_DIR"], str(scratch.folder))
        return *run_s, demo_s(environment), demo_s(environment)


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("--against", type=Path)
    against = parser.parse_args().against
    show("rtsource --help", min(help_s() for _ in range(3)), 0.2)
    ours_s = starts_s(harness.ROOT)
    others_s = starts_s(against) if against else None
    for number, (what, limit_s) in enumerate(STARTS.items()):
        if limit_s:
            show(what, ours_s[number], limit_s)
        else:
            harness.show(what, f"{ours_s[number]:.2f} s")
        if others_s:
            harness.show("  the other checkout", f"{others_s[number]:.2f} s")
    invalid_s, stop_s = fault_and_stop_s()
    show("From the last sample to valid = 0", invalid_s, 0.5)
    show("From an interrupt to a clean end", stop_s, 2)
