"""Whether the bench's delay and power are right, and how long it takes, on real EEG.

Name parts to run only those: delay, power, speed.
``--tuning`` takes the people on whom the constants were chosen, in place of the others.
"""

import logging
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import harness
import mne
import numpy as np
import people
import psutil
from people import read, spread, with_added
from scipy import signal, stats

import rtsource
from rtsource.config.load import load_config
from rtsource.interface.arguments import Reader
from rtsource.results.segments import mean, measure_segments
from rtsource.results.trace import read_trace
from rtsource.store.reader import read_session
from rtsource.trying.findings import FEWEST_SESSIONS
from rtsource.trying.playback import Playback
from rtsource.trying.power import PlannedStudy, estimate_power
from rtsource.trying.sessions import score_sessions

CAP = ["Fp1", "Fp2", "Fz", "C3", "Cz", "C4", "Pz", "O1"]
BAND_HZ = (8, 13)
WINDOWS_S = (0.5, 1, 2, 4)
GAUGE_S = 0.03

BASELINE_S = 30
FEEDBACK_S = 60
N_STARTS = 14
N_STUDIES = 4000
DESIGNS = [(20, 2, 1.0), (20, 2, 1.15), (40, 2, 1.15), (20, 6, 1.15), (12, 1, 1.4), (24, 1, 1.4)]
"""Participants, sessions and effect."""


def protocol(window_s, feedback_s):
    """Train alpha at Pz with a plain moving mean."""
    band = {"channels": ["Pz"], "band_hz": BAND_HZ, "filter": "butterworth", "window_s": window_s}
    return {
        "bands": {"extra": {"own": band}},
        "feedback": {"feature": "own", "scale": "personal", "display": "gauge"},
        "blocks": [
            {"kind": "baseline", "duration_s": BASELINE_S},
            {"kind": "feedback", "duration_s": feedback_s},
        ],
    }


def recordings():
    return {person: read(*files).copy().pick(CAP) for person, files in people.runs("motor").items()}


def known_delay_s(window_s, sfreq):
    """Return half the window, the filter's mean group delay by SciPy, and the gauge's lag."""
    numerator, denominator = signal.butter(4, BAND_HZ, "bandpass", fs=sfreq)
    _, lags = signal.group_delay((numerator, denominator), np.linspace(*BAND_HZ), fs=sfreq)
    return window_s / 2 + lags.mean() / sfreq + GAUGE_S


def show_delay():
    raws = recordings()
    protocols = [protocol(window_s, feedback_s=300) for window_s in WINDOWS_S]
    found = rtsource.bench(list(raws.values()), protocols).summary()["protocols"]
    for window_s, summary in zip(WINDOWS_S, found, strict=True):
        known_s = known_delay_s(window_s, sfreq=160)
        median_s = summary["delay_s"]["median"]
        each_s = dict(zip(raws, [each["delay_s"] for each in summary["people"]], strict=True))
        figure = f"known {known_s:.2f} s, measured {spread(each_s, max, 1, 2)}"
        is_near = abs(median_s / known_s - 1) <= 0.1
        harness.show(f"A moving mean of {window_s} s", figure, "within 10%", is_near)


def session_success(raw, start_s, effect, config, folder):
    """Record one whole session, with the effect planted by MNE's filter at every electrode."""
    raw = raw.copy().crop(start_s, start_s + BASELINE_S + FEEDBACK_S + 1)
    band = mne.filter.filter_data(
        raw.get_data(),
        raw.info["sfreq"],
        *BAND_HZ,
        l_trans_bandwidth=1,
        h_trans_bandwidth=1,
        verbose="error",
    )
    gain = (np.sqrt(effect) - 1) * (raw.times > BASELINE_S)
    outputs = rtsource.replay(with_added(raw, (gain * band).T), config, out=folder)
    segments = measure_segments(read_trace(read_session(Path(outputs.info["temp"]["session"]))))
    return mean([segment.success for segment in segments if segment.kind == "feedback"])


def whole_sessions(raws, effect, config):
    """Return the success of each person's sessions, which start all over their recording."""
    successes = []
    for raw in raws:
        starts_s = np.linspace(0, raw.times[-1] - BASELINE_S - FEEDBACK_S - 2, N_STARTS)
        with tempfile.TemporaryDirectory() as folder:
            successes.append([session_success(raw, s, effect, config, folder) for s in starts_s])
    return np.array(successes)


def share_of_studies(real, sham, participants, n_sessions):
    """Return the share of studies, drawn from whole sessions, in which SciPy's test finds it."""
    rng = np.random.default_rng(0)
    arms = []
    for successes in (real, sham):
        who = rng.integers(len(successes), size=(N_STUDIES, participants // 2, 1))
        which = rng.integers(N_STARTS, size=(N_STUDIES, participants // 2, n_sessions))
        arms.append(np.nanmean(successes[who, which], axis=2))
    return np.mean(stats.ttest_ind(*arms, axis=1, equal_var=False).pvalue < 0.05)


def show_power():
    raws = list(recordings().values())
    config = protocol(window_s=1, feedback_s=FEEDBACK_S) | {"stream": {"block_s": 0.1}}
    sessions = {effect: whole_sessions(raws, effect, config) for effect in {e for *_, e in DESIGNS}}
    # These are the steps by which the command gets its power, without its other questions.
    playbacks = [
        Playback(Reader().one(raw), load_config(config), {}, to_the_end=True) for raw in raws
    ]
    for participants, n_sessions, effect in DESIGNS:
        study = PlannedStudy(participants=participants, sessions=n_sessions, effect=effect)
        scores = [score_sessions(each, effect, FEWEST_SESSIONS) for each in playbacks]
        power = estimate_power(load_config(config), study, scores, seed=0).power
        found = share_of_studies(sessions[effect], sessions[1.0], participants, n_sessions)
        what = f"{participants} people, {n_sessions} sessions, × {effect:g}"
        figure = f"the bench {power:.1%}, whole sessions {found:.1%}"
        if effect == 1:
            harness.show(what, figure, "8% at most", power <= 0.08)
        else:
            harness.show(what, figure, "within 10 points", abs(power - found) <= 0.1)


def timed(*options):
    """Run the command on the 13 public people. Return its time, and that of all its processes."""
    command = [sys.executable, "-m", "rtsource", "bench", "--config", "alpha", "--workers", "2"]
    with tempfile.TemporaryDirectory() as folder:
        before_s = sum(psutil.Process().cpu_times())
        began_s = time.perf_counter()
        subprocess.run([*command, *options], cwd=folder, check=True, capture_output=True)
        return time.perf_counter() - began_s, sum(psutil.Process().cpu_times()) - before_s


def show_speed():
    harness.data_folder()
    alone_s, alone_cpu_s = timed()
    figure = f"{alone_s:.0f} s ({alone_cpu_s:.0f} CPU seconds)"
    harness.show("alpha on 13 people of 6 minutes, on two cores", figure, "60 s", alone_s < 60)
    both_s, both_cpu_s = timed("--participants", "30", "--sessions", "6", "--effect", "1.1")
    figure = f"{both_s - alone_s:.0f} s ({both_cpu_s - alone_cpu_s:.0f} CPU seconds)"
    harness.show("  the power curve adds", figure, "20 s", both_s - alone_s < 20)


PARTS = {"delay": show_delay, "power": show_power, "speed": show_speed}

if __name__ == "__main__":
    logging.disable(logging.WARNING)
    for part in [word for word in sys.argv[1:] if word != "--tuning"] or PARTS:
        PARTS[part]()
