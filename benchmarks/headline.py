"""Make the README's figures again. Run 'rtsource fetch' first, on an otherwise idle machine."""

import subprocess
import sys

import harness

RUNS = (
    ("latency.py", "10"),
    ("feedback.py", "paying", "rival"),
    ("delay.py",),
    ("stimuli.py", "phases"),
    ("evidence.py", "null", "power"),
    ("kalman_real.py",),
    ("emotion_real.py", "fists"),
    ("amica_real.py",),
    ("efp_people.py", "laws"),
)

if __name__ == "__main__":
    harness.data_folder()
    for script, *parts in RUNS:
        print(f"\n== {script} {' '.join(parts)}", flush=True)
        subprocess.run([sys.executable, harness.ROOT / "benchmarks" / script, *parts], check=True)
