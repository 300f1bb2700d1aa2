"""How fast the whole pipeline runs on one core, and how replay and export grow with length."""

import time

import harness
import numpy as np
from live_rig import SFREQ, Bench, full_load, simulated_microvolts

from rtsource.config.load import load_config
from rtsource.core.header import Header
from rtsource.engine.record.recorded import OfflineSession, SessionFacts
from rtsource.engine.record.replay_results import run_replay
from rtsource.head.electrodes import standard_positions
from rtsource.io.recording import Contents, Recording
from rtsource.pipeline.plan import read_models
from rtsource.pipeline.replay import replay_recording
from rtsource.pipeline.warm_up import dry_run
from rtsource.simulate.participant import CAP_64

ALL_CLEANING = {"clean": {"notch_hz": 50, "remove_blinks": True, "asr_cutoff": 20}}


def simulated(duration_s, channels=CAP_64, sfreq=SFREQ):
    types = ("EEG",) * len(channels)
    units = ("uV",) * len(channels)
    header = Header(name="bench", sfreq=sfreq, labels=channels, types=types, units=units)
    rows = simulated_microvolts(duration_s, channels, sfreq)
    return Recording.from_contents(Contents.of(header, rows))


def show_speed(what, recording, config, models, target):
    replay = replay_recording(recording, load_config(config), read_models(models))
    dry_run(replay.runner.plan)
    began = time.process_time()
    run_replay(replay)
    speed = recording.duration_s / (time.process_time() - began)
    harness.show(what, f"{speed:.1f} times real time", f"{target} or more", speed >= target)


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


if __name__ == "__main__":
    with Bench() as scratch:
        options = full_load(scratch.folder)
        load = {"amica": options[1], "efp": options[3]}
        one_minute = simulated(60)
        show_speed("64 channels at 500 Hz, everything", one_minute, {}, load, 20)
        show_speed("  with all cleaning", one_minute, ALL_CLEANING, load, 10)
        dense = tuple(dict.fromkeys([*CAP_64, *standard_positions()]))[:256]
        show_speed("256 channels at 2 kHz, everything", simulated(20, dense, 2000), {}, load, 1)
        show_growth(scratch, one_minute)
