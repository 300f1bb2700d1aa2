"""How long every command and each page of the dashboard takes, on a small input and a tenfold one.

    python benchmarks/commands.py            # all of it, in about four minutes
    python benchmarks/commands.py --cpu      # the commands' CPU time, for a machine that is busy
    python benchmarks/commands.py --only 10  # only the input of this scale, 1 or 10

It prints a table in Markdown. Each command runs in a fresh process, as a user would start it, on
simulated EEG of 19 channels. The commands that run until they are stopped are in ``response.py``.
"""

import argparse
import os
import shutil
import subprocess
import sys
import time
from contextlib import chdir
from pathlib import Path

import harness  # noqa: F401
import numpy as np
import psutil
from live_rig import TOKEN, Bench, port_of
from playwright.sync_api import sync_playwright

import rtsource
from rtsource.io.tables import write_table
from rtsource.simulate.files import as_recording, write_run
from rtsource.simulate.participant import ParticipantSettings
from rtsource.simulate.run import simulate_run
from rtsource.store.exporting import export_recording

CAP = "Fp1,Fp2,F7,F3,Fz,F4,F8,T7,C3,Cz,C4,T8,P7,P3,Pz,P4,P8,O1,O2"
SFREQ = 250
TENFOLD = 10

# The sizes of the small input.
EEG_S = 180
N_TRIALS = 28
N_RESTING = 10
N_COHORT = 2
N_VISITS = 2
N_PARTICIPANTS = 4
SHORT_S = 50

VISIT = """
skip = ["sources"]
feedback.feature = "alpha"
[[blocks]]
kind = "baseline"
duration_s = 15
[[blocks]]
repeat = {n_cycles}
cycle = [{{kind = "feedback", duration_s = 20}}, {{kind = "rest", duration_s = 10}}]
"""

# By input, in an order in which each finds what it needs. A folder that ends in /* is its newest.
COMMANDS = {
    "Nothing": [
        "--help",
        "preset alpha",
    ],
    "EEG of 3 or 30 minutes": [
        "simulate --out eeg.edf --seconds {eeg_s} --labels {cap} --sfreq {sfreq} --seed 41",
        "inspect eeg.edf",
        "replay eeg.edf --csv rows.csv",
        "replay eeg.edf --config long.toml --out long",
        "bench eeg.edf --config alpha --out bench.html",
        "assess eeg.edf --out assessment.html",
        "localize eeg.edf --band 8 13 --out alpha",
        "train amica eeg.edf --models 3 --out amica.npz",
        "amica compare eeg.edf --models 1,2",
        "amica adapt amica.npz eeg.edf --state 1 --out adapted.npz",
        "amica export amica.npz eeg.edf --out amicaout",
        "import amica amicaout --like eeg.edf --out imported.npz",
        "report amica.npz --out amica.html",
        "train efp eeg_runs.tsv --tr 2 --electrodes P3,P4 --out efp.npz",
        "efp score efp.npz later_runs.tsv --tr 2",
        "efp export efp.npz --out print.tsv",
        "import efp print.tsv --out print.npz",
        "report efp.npz --out efp.html",
    ],
    "A session of that length": [
        "replay long/* --verify",
        "report long/* --out session.html",
        "export long/* --format xdf --out session.xdf",
        "export long/* --format bids --out bids",
    ],
    "28 or 280 trials": [
        "contrast trials.tsv --column valence --split 5 --band 8 13 --out contrast",
        "train emotion trials.tsv --out emotion.npz",
    ],
    "10 or 100 people at rest": [
        "train norms resting.tsv --out norms.npz",
    ],
    "A cohort of 2 or 20": [
        "cohort cohort.tsv train amica --models 2 --max-iter 30 --out models",
        "states cohort.tsv --models models --no-iclabel --out states",
    ],
    "2 or 20 people, one with that many visits": [
        "person list sessions",
        "person show sessions P1",
        "person note sessions P1 --text Tired",
        "person progress sessions P1 --out progress.html",
        "report sessions --participant P1 --out person.html",
    ],
    "A study of 4 or 40 people": [
        "study create sessions/studies/trial --config short.toml --participants {n_participants} "
        "--sessions 1 --key trial.key --simulated --seed 41",
        "study enroll sessions/studies/trial P01",
        "study simulate sessions/studies/trial --learning 1 --seed 41",
        "study status sessions/studies/trial",
        "study unblind sessions/studies/trial --key trial.key",
        "report sessions/studies/trial --out trial.html",
        "study export sessions/studies/trial --out shared",
    ],
}
VIEWS = {
    "setup": "Set up",
    "live": "Live",
    "people": "People",
    "sessions": "Sessions",
    "protocols": "Protocols",
    "models": "Models",
    "studies": "Studies",
}

# A view is ready once each address that it asks for at first has answered.
TIME_THE_VIEW = """
    window.asked = new Map();
    const fetchItself = window.fetch;
    window.fetch = (...given) => {
        const path = new URL(given[0], location.href).pathname;
        const isFirst = !asked.has(path);
        if (isFirst) asked.set(path, null);
        return fetchItself(...given).finally(() => {
            if (isFirst) asked.set(path, performance.now());
        });
    };
"""
READY_AT = """async () => {
    const loadedAt = performance.now();
    const moments = () => [loadedAt, ...asked.values()];
    while (!moments().every((at) => at !== null && performance.now() > at + 300)) {
        await new Promise((go) => setTimeout(go, 50));
    }
    return Math.max(...moments());
}"""


def write_inputs(scale):
    """Write, in the working folder, the inputs that no command makes."""
    Path("short.toml").write_text(VISIT.format(n_cycles=1), encoding="utf-8")
    n_cycles = (scale * EEG_S - 20) // 30
    Path("long.toml").write_text(VISIT.format(n_cycles=n_cycles), encoding="utf-8")

    ratings = np.random.default_rng(41).uniform(1, 9, scale * N_TRIALS).round(1)
    trials = [["eeg.edf", 3 + 6 * number, 5, rating] for number, rating in enumerate(ratings)]
    write_table(Path("trials.tsv"), ["eeg", "onset", "duration", "valence"], trials)

    cap = ParticipantSettings(channels=tuple(CAP.split(",")), sfreq=SFREQ)
    write_run(cap, scale * EEG_S, Path("later.edf"))

    people = []
    for number in range(scale * N_RESTING):
        settings = cap.model_copy(update={"seed": number})
        path = Path(f"person{number}.edf")
        export_recording(as_recording(simulate_run(settings, SHORT_S)), path, "edf")
        people.append([f"S{number}", path.name])
    write_table(Path("resting.tsv"), ["subject", "eeg"], people)
    write_table(Path("cohort.tsv"), ["subject", "eeg"], people[: scale * N_COHORT])

    n_visits = scale * N_VISITS
    codes = [f"P{number}" for number in range(2, n_visits + 1)]
    codes += ["P1" for _ in range(n_visits)]
    for code, (_, recording) in zip(codes, people, strict=False):
        rtsource.replay(recording, "short.toml", out="sessions", participant=code)


def time_command(line, scale, clock):
    filled = line.format(
        eeg_s=scale * EEG_S, cap=CAP, sfreq=SFREQ, n_participants=scale * N_PARTICIPANTS
    )
    words = [str(max(Path().glob(word))) if "*" in word else word for word in filled.split()]
    began = clock()
    command = [sys.executable, "-m", "rtsource", *words]
    ended = subprocess.run(command, capture_output=True, text=True, check=False)
    seconds = clock() - began
    if ended.returncode:
        print(f"rtsource {filled} failed:\n{ended.stderr[-800:]}", file=sys.stderr, flush=True)
        return np.nan
    return seconds


def time_pages(bench, browser):
    """Return how long each view takes in a new tab, and each report that the dashboard draws."""
    server = bench.python("-m", "rtsource", "serve", "--out", "sessions", "--port", 0)
    origin = f"http://127.0.0.1:{port_of(server)}"
    headers = {"Authorization": f"Bearer {TOKEN}"}
    client = browser.new_context().request
    client.get(f"{origin}/healthz")
    seconds = {}
    for view, name in VIEWS.items():
        page = browser.new_page()
        page.add_init_script(TIME_THE_VIEW)
        page.goto(f"{origin}/?token={TOKEN}#{view}")
        seconds[name] = page.evaluate(READY_AT) / 1000
        page.close()

    reports = {
        "A person's report": "participants/P1/report",
        "A person's progress": "person/progress?participant=P1",
        "The study's report": "studies/trial/report",
    }
    for name, path in reports.items():
        began = time.perf_counter()
        response = client.get(f"{origin}/api/v1/{path}", headers=headers, timeout=0)
        seconds[name] = time.perf_counter() - began
        if not response.ok:
            print(f"{path} failed: {response.text()}", file=sys.stderr, flush=True)
            seconds[name] = np.nan
    return seconds


def measure(scale, browser, clock):
    """Return the seconds of each command and each page, by input."""
    with Bench() as bench, chdir(bench.folder):
        os.environ["RTSOURCE_KEYS"] = str(bench.folder / "keys")
        write_inputs(scale)
        seconds = {}
        for given, lines in COMMANDS.items():
            for line in lines:
                name = f"`{_name_of(line)}`"
                seconds[given, name] = time_command(line, scale, clock)
                print(
                    f"{scale} × {name}: {seconds[given, name]:.1f} s", file=sys.stderr, flush=True
                )
        for name, page_s in time_pages(bench, browser).items():
            seconds["The dashboard, with those people and that study", name] = page_s
    return seconds


def _name_of(line):
    """Return a command's words, with the argument that tells it from the others of its name."""
    words = line.split()
    if words[0] in ("amica", "efp", "import", "person", "study", "train"):
        return " ".join(words[:2])
    if words[0] == "report" and words[1].endswith(".npz"):
        return f"report {words[1]}"
    if words[0] == "replay":
        return f"replay {[word for word in words if word.startswith('--')][-1]}"
    if words[0] == "export":
        return f"export --format {words[3]}"
    if words[0] == "cohort":
        return "cohort … train amica"
    return words[0]


def children_cpu_s():
    times = psutil.Process().cpu_times()
    return times.children_user + times.children_system


def print_table(scales, columns):
    titles = ["Small, in s" if scale == 1 else "Ten times as large, in s" for scale in scales]
    print(f"| Input | Command or page | {' | '.join(titles)} |")
    print("|---" * (2 + len(columns)) + "|")
    last_given = None
    for given, name in columns[0]:
        figures = " | ".join(f"{column[given, name]:.1f}" for column in columns)
        print(f"| {'' if given == last_given else given} | {name} | {figures} |")
        last_given = given


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("--cpu", action="store_true")
    parser.add_argument("--only", type=int, choices=[1, TENFOLD])
    options = parser.parse_args()
    clock = children_cpu_s if options.cpu else time.perf_counter
    scales = [options.only] if options.only else [1, TENFOLD]
    chromium = os.environ.get("RTSOURCE_CHROMIUM") or shutil.which("chromium")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium)
        results = [measure(scale, browser, clock) for scale in scales]
    print_table(scales, results)
    if np.isnan([seconds for column in results for seconds in column.values()]).any():
        sys.exit("Some of them failed.")
