"""How often a report claims what is not there, and how often it finds what is.

python benchmarks/evidence.py [null] [power] [courses] [learning] [confounds] [speed] [--tuning]

The EEG is real, and nobody got feedback. Effects, drift, muscle and changes of gain are added to
it. The rival is what labs usually report: the blocks' change from the baseline in standard
deviations, taken as a success past 0.2.
"""

import json
import logging
import subprocess
import sys
import time
from collections import defaultdict

import harness
import numpy as np
import people
from evidence_sessions import (
    BANDS,
    CAP,
    QUICK,
    SCRATCH,
    Canvas,
    as_raw,
    band_protocol,
    cycles,
    eeg,
    evidence_of,
    hold,
    in_feedback,
    planted,
    preset,
)
from feedback import finger_print
from scipy.signal import butter, sosfilt

import rtsource
from rtsource.datasets.planted import slow_noise
from rtsource.results.visits import read_person

N_CASES = 200
PRESETS = ("alpha", "smr", "source", "brain-state", "amygdala", "theta-alpha", "alpha-theta")
FIVE_CYCLES = cycles(5, watch_s=30, regulate_s=30, rest_s=12)
ONE_RETURN = [
    {"kind": "baseline", "duration_s": 60},
    {"kind": "feedback", "duration_s": 120},
    {"kind": "baseline", "duration_s": 60},
]
CLAIMS = ("shown", "opposite")
RIVALS_LIMIT = 0.2


def show_share(what, by_person, *, most=None, least=None, rival=None):
    """Print the share of cases, with the worst person's."""
    cases = [case for own in by_person.values() for case in own]
    share = np.mean(cases)
    shares = {person: np.mean(own) for person, own in by_person.items()}
    worst = min(shares, key=shares.get) if least else max(shares, key=shares.get)
    figure = f"{share:.1%} of {len(cases)}, from {len(shares)} people"
    figure += f" (worst {worst}, {shares[worst]:.0%})"
    if rival:
        figure += f"; rival {np.mean(rival):.0%}"
    if most:
        harness.show(what, figure, f"at most {most:.0%}", share <= most)
    elif least:
        harness.show(what, figure, f"at least {least:.0%}", share >= least)
    else:
        harness.show(what, figure)


def drifting(volts, sfreq, generator):
    """The amplitude rises or falls by 30% over the session, and wanders by 10% over a minute."""
    n_samples = volts.shape[1]
    ramp = generator.choice([-1, 1]) * np.linspace(0, np.log(1.3), n_samples)
    return volts * np.exp(ramp + 0.1 * slow_noise(generator, n_samples, 60 * sfreq))


def models_for(name, volts, sfreq):
    if name == "amygdala":
        return {"efp": finger_print()}
    if name == "brain-state":
        return {"amica": rtsource.train_amica(as_raw(volts, sfreq), 2, max_iter=30)}
    return {}


def null_canvases(name):
    """Return each person's sessions of a preset: as recorded, and with a drifting amplitude."""
    generator = np.random.default_rng(0)
    config = preset(name) | {"blocks": []}
    found = {"as recorded": {}, "drifting": {}}
    for person, files in people.runs("long").items():
        volts, sfreq = eeg(*files)
        models = models_for(name, volts, sfreq)
        found["as recorded"][person] = Canvas(hold(volts, sfreq, config, **models))
        changed = drifting(volts, sfreq, generator)
        found["drifting"][person] = Canvas(hold(changed, sfreq, config, **models))
    return found


def show_null(label, canvases, blocks):
    generator = np.random.default_rng(1)
    claims = [defaultdict(list), defaultdict(list)]
    rival = []
    for case in range(N_CASES):
        person = list(canvases)[case % len(canvases)]
        length = generator.uniform(0.6, 1.0)
        start = generator.uniform(0, 1 - length)
        evidence, success = canvases[person].judge(blocks, start, start + length)
        for by_person, each in zip(claims, evidence, strict=False):
            by_person[person].append(each.verdict in CLAIMS)
        rival.append(abs(success) > RIVALS_LIMIT)
    show_share(f"Claims without feedback, {label}", claims[0], most=0.08, rival=rival)
    if claims[1]:
        show_share("  in its transfer block", claims[1], most=0.08)


def null():
    for name in PRESETS:
        for state, canvases in null_canvases(name).items():
            show_null(f"{name}, {state}", canvases, preset(name)["blocks"])
            if name == "alpha":
                show_null(f"baseline, feedback, baseline, {state}", canvases, ONE_RETURN)


def power_canvases(ratio):
    """Yield each person's sessions with every band planted at its own electrodes."""
    for person, files in people.runs("motor").items():
        volts, sfreq = eeg(*files)
        n_samples = round(360 * sfreq)
        ratios = ratio ** in_feedback(FIVE_CYCLES, n_samples, sfreq)
        for start_s in (0, 24, 48):
            changed = np.roll(volts, -round(start_s * sfreq), axis=1)[:, :n_samples]
            for band in BANDS.values():
                changed = planted(changed, sfreq, band["band_hz"], band["channels"], ratios)
            folder = hold(changed, sfreq, band_protocol("own_alpha"))
            for feature in BANDS:
                yield person, Canvas(folder, feature)


def power():
    for ratio, limits in {1.0: {"most": 0.08}, 1.25: {"least": 0.55}, 1.5: {"least": 0.9}}.items():
        wanted = CLAIMS if ratio == 1 else ("shown",)
        found = defaultdict(list)
        rival = []
        for person, canvas in power_canvases(ratio):
            (evidence,), success = canvas.judge(FIVE_CYCLES)
            found[person].append(evidence.verdict in wanted)
            rival.append((abs(success) if ratio == 1 else success) > RIVALS_LIMIT)
        show_share(f"Found in five cycles, power × {ratio}", found, rival=rival, **limits)


VISIT_S = 60
N_VISITS = 6
VISIT_BLOCKS = [
    {"kind": "baseline", "duration_s": 12, "min_clean": 0.1},
    {
        "repeat": 3,
        "cycle": [{"kind": "feedback", "duration_s": 10}, {"kind": "rest", "duration_s": 6}],
    },
]
REFITTED = QUICK | {
    "personal": {"own": {"fit": "ssd", "block": "calibration", "band_hz": [8, 12]}},
    "bands": {"extra": {"own_alpha": {"weights": "own", "band_hz": [8, 12]}}},
    "feedback": {"feature": "own_alpha"},
    "blocks": [{"kind": "calibration", "duration_s": 20, "min_clean": 0.3}, *VISIT_BLOCKS],
}


def minutes(files):
    volts, sfreq = eeg(*files)
    length = round(VISIT_S * sfreq)
    return [volts[:, n * length : (n + 1) * length] for n in range(N_VISITS)], sfreq


def in_order(folders):
    """Date the sessions a day apart, and read them as one person's."""
    for day, folder in enumerate(folders, 1):
        record = json.loads((folder / "session.json").read_bytes())
        record["started"] = f"2026-01-{day:02}T10:00:00+00:00"
        (folder / "session.json").write_text(json.dumps(record), encoding="utf-8")
    return read_person(folders)


def course_pools(fault):
    """Return, for each person, a session for each visit and each minute, and a false start."""
    pools = {}
    for person, files in people.runs("motor").items():
        pieces, sfreq = minutes(files)
        config = band_protocol("own_alpha", VISIT_BLOCKS)
        if fault == "a filter is fitted again":
            # The filter is fitted to other EEG than the visit's own.
            before = [pieces[n - 3][:, : round(20 * sfreq)] for n in range(N_VISITS)]
            pieces = [np.hstack(pair) for pair in zip(before, pieces, strict=True)]
            config = REFITTED
        gains = 1.05 ** np.arange(N_VISITS) if fault == "the amplitude grows" else [1.0]
        visits = [[hold(gain * piece, sfreq, config, person) for piece in pieces] for gain in gains]
        false_start = hold(0.5 * pieces[0][:, : round(4 * sfreq)], sfreq, config, person)
        pools[person] = (visits * N_VISITS)[:N_VISITS], false_start
    return pools


def courses():
    generator = np.random.default_rng(2)
    for fault in ("the amplitude grows", "a filter is fitted again", "a false start comes first"):
        pools = course_pools(fault)
        learned = defaultdict(list)
        changed_at_rest = defaultdict(list)
        for case in range(N_CASES):
            person = list(pools)[case % len(pools)]
            visits, false_start = pools[person]
            folders = [visits[n][piece] for n, piece in enumerate(generator.permutation(N_VISITS))]
            if fault == "a false start comes first":
                folders.insert(0, false_start)
            scored = in_order(folders)
            learned[person].append(scored.learning.verdict in CLAIMS)
            changed_at_rest[person].append(scored.resting.verdict in CLAIMS)
        show_share(f"Courses with a claim when {fault}", learned, most=0.08)
        show_share("  about the resting level", changed_at_rest, most=0.08)


def learning():
    generator = np.random.default_rng(2)
    for last_ratio in (2.0, 3.0, 4.0):
        found = defaultdict(list)
        for person, files in people.runs("motor").items():
            pieces, sfreq = minutes(files)
            marks = in_feedback(VISIT_BLOCKS, pieces[0].shape[1], sfreq)
            for feature, band in BANDS.items():
                folders = []
                for visit, piece in enumerate(generator.permutation(N_VISITS)):
                    ratios = last_ratio ** (marks * visit / (N_VISITS - 1))
                    volts = planted(pieces[piece], sfreq, band["band_hz"], band["channels"], ratios)
                    folders.append(hold(volts, sfreq, band_protocol(feature, VISIT_BLOCKS), person))
                found[person].append(in_order(folders).learning.verdict == "shown")
        what = f"Learning found, from × 1 to × {last_ratio:g} over six visits of a minute"
        show_share(what, found, least=0.8)


def tricks(files, blocks):
    """Yield what a person could do in the feedback blocks, with the confound that it is."""
    volts, sfreq = eeg(*files)
    volts = volts[:, : round(180 * sfreq)]
    marks = in_feedback(blocks, volts.shape[1], sfreq)
    jaw = np.array([1.0 if name in ("T7", "T8", "F7", "F8") else 0.4 for name in CAP])[:, None]
    above_15_hz = butter(2, (15, 0.47 * sfreq), "bandpass", fs=sfreq, output="sos")
    muscle = sosfilt(above_15_hz, np.random.default_rng(3).normal(size=volts.shape))
    yield "A clench of 40 µV", "muscle", volts + 40e-6 * jaw * marks * muscle / muscle.std()
    yield "A gain of 1.25", "broadband", volts * 1.25**marks
    yield "A gain of 0.8", "broadband", volts * 0.8**marks


def closing_eyes(person):
    """Return two minutes that go from open eyes to closed ones every 15 s."""
    opened, sfreq = eeg(*people.runs("open")[person])
    closed, _ = eeg(*people.runs("closed")[person])
    length = round(14.5 * sfreq)
    parts = [each[:, n * length : (n + 1) * length] for n in range(4) for each in (opened, closed)]
    return np.hstack(parts), sfreq


def confounds():
    blocks = cycles(5, watch_s=15, regulate_s=15, rest_s=6)
    protocols = {feature: (band_protocol(feature), {}) for feature in BANDS}
    protocols["efp"] = (preset("amygdala"), {"efp": finger_print()})
    named = defaultdict(lambda: defaultdict(list))
    wrongly_named = defaultdict(list)
    for feature, (config, models) in protocols.items():
        for person, files in people.runs("motor").items():
            volts, sfreq = eeg(*files)
            for trick, confound, changed in tricks(files, blocks):
                evidence = evidence_of(hold(changed, sfreq, config | {"blocks": blocks}, **models))
                named[trick][person].append(confound in evidence.confounds)
            volts = volts[:, : round(180 * sfreq)]
            ratios = 2.0 ** in_feedback(blocks, volts.shape[1], sfreq)
            band_hz = BANDS.get(feature, BANDS["own_alpha"])["band_hz"]
            changed = planted(volts, sfreq, band_hz, CAP, ratios)
            evidence = evidence_of(hold(changed, sfreq, config | {"blocks": blocks}, **models))
            wrongly_named[person].append(bool(evidence.confounds))
        for person in people.runs("open"):
            alternating = config | {"blocks": cycles(4, watch_s=14.5, regulate_s=14.5, rest_s=0)}
            evidence = evidence_of(hold(*closing_eyes(person), alternating, **models))
            named["Closing the eyes"][person].append("eyes" in evidence.confounds)
    for trick, by_person in named.items():
        show_share(f"{trick} is named", by_person, least=0.9)
    show_share("One band doubled over the whole cap is named", wrongly_named, most=0.1)


def speed():
    """Time the command, from its start, on 64 channels at 500 Hz."""
    (files, *_) = people.runs("motor").values()
    raw = people.read(*files).copy().set_annotations(None).resample(500, verbose="error")
    hour = raw.copy()
    hour.append([raw.copy() for _ in range(9)])
    config = preset("alpha")
    config["stream"] = {}
    config["blocks"][1]["repeat"] = 24
    folder = rtsource.replay(hour, config, out=SCRATCH / "hour").info["temp"]["session"]
    time_report("Report of an hour's session", [folder], limit_s=10)

    config["blocks"][1]["repeat"] = 8
    visit = rtsource.replay(hour, config, out=SCRATCH / "visits").info["temp"]["session"]
    time_visits(visit)


def time_visits(visit):
    """Thirty visits share one log on disk, which spares 10 GB. Each is read and scored in full."""
    from rtsource.results.pages.person import person_report
    from rtsource.results.person import follow_person
    from rtsource.store.reader import read_session

    began = time.perf_counter()
    sessions = {number: read_session(visit) for number in range(1, 31)}
    person_report(follow_person("", sessions)).save(SCRATCH / "visits.html")
    took_s = time.perf_counter() - began
    harness.show("Report of 30 visits of 20 minutes", f"{took_s:.1f} s", "under 30 s", took_s < 30)


def time_report(what, folders, limit_s):
    command = [sys.executable, "-m", "rtsource", "report", *folders, "--out", SCRATCH / "r.html"]
    began = time.perf_counter()
    subprocess.run(command, check=True, capture_output=True)
    took_s = time.perf_counter() - began
    harness.show(what, f"{took_s:.1f} s", f"under {limit_s} s", took_s < limit_s)


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    parts = [null, power, courses, learning, confounds, speed]
    for part in [each for each in parts if each.__name__ in sys.argv] or parts:
        part()
