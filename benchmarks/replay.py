"""How fast the pipeline runs on one core, and how replay and export grow with length.

    python benchmarks/replay.py [--against CHECKOUT]

With another checkout, such as that of the last release, the two take turns on the same inputs.
"""

import argparse
import json
import subprocess
import sys
import time
from pathlib import Path

import harness
import numpy as np
from live_rig import SFREQ, Bench, environment_of, full_load, simulated_microvolts

from rtsource.config.load import load_config
from rtsource.core.header import Header
from rtsource.engine.record.recorded import OfflineSession, SessionFacts
from rtsource.head.electrodes import standard_positions
from rtsource.io.recording import Contents, Recording
from rtsource.pipeline.replay import replay_recording
from rtsource.simulate.participant import CAP_64
from rtsource.store.exporting import export_recording

N_TURNS = 3
ONE_BAND = {"skip": ["sources"], "feedback": {"feature": "alpha"}}
ALL_CLEANING = {"clean": {"notch_hz": 50, "remove_blinks": True, "asr_cutoff": 20}}


def simulated(duration_s, channels=CAP_64, sfreq=SFREQ):
    types = ("EEG",) * len(channels)
    units = ("uV",) * len(channels)
    header = Header(name="bench", sfreq=sfreq, labels=channels, types=types, units=units)
    rows = simulated_microvolts(duration_s, channels, sfreq)
    return Recording.from_contents(Contents.of(header, rows))


def start_timer(bench, checkout):
    command = [sys.executable, harness.ROOT / "benchmarks" / "replay_timer.py"]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    return bench.enter_context(subprocess.Popen(command, env=environment_of(checkout), **pipes))


def show_speed(what, timers, target, *, recording, config, models=None):
    """Show the median of some turns. The first timer is this checkout's."""
    job = json.dumps(
        {"recording": recording, "config": config, "models": models or {}}, default=str
    )
    speeds = np.zeros((N_TURNS, len(timers)))
    for turn in range(N_TURNS):
        for number, timer in enumerate(timers):
            print(job, file=timer.stdin, flush=True)
            speeds[turn, number] = float(timer.stdout.readline())
    speed, *others = np.median(speeds, axis=0)
    figures = f"{speed:.0f} times real time"
    if others:
        figures += f", which is {speed / others[0]:.2f} times the other checkout's {others[0]:.0f}"
    harness.show(what, figures, f"{target} or more", speed >= target)


def saved(bench, recording):
    path = bench.folder / f"{len(recording.signal.channels)}_raw.fif"
    export_recording(recording, path, "fif")
    return path


def record(bench, recording, n_repeats):
    runner = replay_recording(recording, load_config({}), {}).runner
    session = OfflineSession(bench.out, runner, SessionFacts(recording.header))
    rows = recording.read(0, recording.n_samples).astype(np.float32)
    for start in range(0, n_repeats * len(rows), 10):
        session.push(rows[start % len(rows) :][:10], (start + np.arange(10)) / SFREQ)
    session.close()
    return session.folder


def cost(bench, *arguments):
    """Return a command's CPU seconds and its peak megabytes."""
    process = bench.python("-m", "rtsource", *arguments)
    seconds = peak = 0
    while process.status() != "zombie" and process.is_running():
        seconds = sum(process.cpu_times()[:2])
        peak = max(peak, process.memory_info().rss)
        time.sleep(0.01)
    assert process.wait() == 0, process.log.read_text(encoding="utf-8")
    return seconds, peak / 1e6


def show_growth(bench, minute):
    folders = [record(bench, minute, n_repeats) for n_repeats in (1, 10)]
    commands = {"replay --verify": lambda folder: ("replay", folder, "--verify")}
    for kind in ("xdf", "edf", "fif"):
        commands[f"export {kind}"] = lambda folder, kind=kind: (
            *("export", folder, "--format", kind),
            *("--out", bench.folder / f"{folder.name}_raw.{kind}"),
        )
    for what, command in commands.items():
        (short_s, short_mb), (long_s, long_mb) = (cost(bench, *command(f)) for f in folders)
        figures = f"{short_s:.1f} and {long_s:.1f} s, {short_mb:.0f} and {long_mb:.0f} MB"
        harness.show(f"{what}, 1 and 10 minutes", figures, "linear", long_s <= 12 * short_s)


def main(against):
    with Bench() as bench:
        timers = [start_timer(bench, each) for each in (harness.ROOT, against) if each]
        options = full_load(bench.folder, made_by=against)
        load = {"amica": options[1], "efp": options[3]}
        real = harness.data_folder() / "eegmat" / "Subject00_1.edf"
        show_speed("One band of 19 channels", timers, 600, recording=real, config=ONE_BAND)
        minute = simulated(60)
        everything = {"recording": saved(bench, minute), "models": load}
        show_speed("Every estimator on 64 channels", timers, 200, config={}, **everything)
        show_speed("  with all cleaning", timers, 10, config=ALL_CLEANING, **everything)
        dense = tuple(dict.fromkeys([*CAP_64, *standard_positions()]))[:256]
        everything["recording"] = saved(bench, simulated(10, dense, 2000))
        show_speed("  on 256 channels at 2 kHz", timers, 1, config={}, **everything)
        show_growth(bench, minute)


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("--against", type=Path)
    main(parser.parse_args().against)
