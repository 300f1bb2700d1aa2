"""A simulated study of 30 people over 6 sessions, through the public commands.

It runs once with people who learn from feedback, and once with people who do not.
"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import harness
import psutil

PARTICIPANTS = 30
SESSIONS = 6
SESSION_S = 30
PROTOCOL = """
stream.block_s = 0.04
bands.window_s = 1.0
feedback.feature = "alpha"
blocks = [{kind = "baseline", duration_s = 10}, {kind = "feedback", duration_s = 10, repeat = 2}]
"""


def rtsource(folder, arguments):
    command = [sys.executable, "-m", "rtsource", *arguments.split(), "--json"]
    environment = {**os.environ, "RTSOURCE_KEYS": str(folder / "keys")}
    return json.loads(subprocess.check_output(command, cwd=folder, env=environment))


def children_cpu_s():
    times = psutil.Process().cpu_times()
    return times.children_user + times.children_system


def rehearse(folder, learning):
    (folder / "protocol.toml").write_text(PROTOCOL, encoding="utf-8")
    start_s = children_cpu_s()
    size = f"--participants {PARTICIPANTS} --sessions {SESSIONS}"
    rtsource(folder, f"study create s --config protocol.toml {size} --key k --simulated --seed 7")
    rtsource(folder, f"study simulate s --learning {learning} --seed 7")
    rtsource(folder, "study unblind s --key k")
    report = rtsource(folder, "report s --out study.html")
    speed = PARTICIPANTS * SESSIONS * SESSION_S / (children_cpu_s() - start_s)
    harness.show(
        f"--learning {learning}: success",
        "real {real:.2f} SD, sham {sham:.2f} SD, difference {difference:.2f} "
        "({low:.2f} to {high:.2f}), p = {p:.2g}".format(**report["comparisons"]["success"]),
        "a difference" if learning else "none",
        report["arms_differ"] == bool(learning),
    )
    harness.show("  from creation to report", f"{speed:.0f} × real time", "over 1", speed > 1)


if __name__ == "__main__":
    for learning in (1, 0):
        with tempfile.TemporaryDirectory() as scratch:
            rehearse(Path(scratch), learning)
