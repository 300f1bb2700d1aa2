"""Whether feedback serves each person, and whether an artifact pays, on real EEG.

Name parts to run only those: moving, success, valid, through, blinks, eyes, paying, rival.
``--tuning`` takes the people on whom the constants were chosen, in place of the others.
"""

import logging
import os
import sys
import tomllib
from concurrent.futures import ProcessPoolExecutor
from functools import cache

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import harness
import numpy as np
import people
from artifacts import steady_blinking
from people import read, replay, spread, with_added

import rtsource
from rtsource.config.files import PRESETS_FOLDER
from rtsource.config.load import load_config
from rtsource.interface.arguments import Reader
from rtsource.simulate.artifacts import Artifact
from rtsource.trying.playback import Playback
from rtsource.trying.steadiness import measure_steadiness
from rtsource.trying.tricks import artifact_volts, reward_gain

# The state of each preset's people.
PRESETS = {
    "monitor": "long",
    "alpha": "long",
    "smr": "long",
    "theta-alpha": "closed",
    "alpha-theta": "closed",
    "source": "long",
    "brain-state": "long",
    "amygdala": "motor",
}
DOUBLED = ("alpha", "smr", "theta-alpha", "source")
MINUTE_S = 60
BANDS = {
    "theta": {"band_hz": [4, 7], "channels": ["Fz"]},
    "beta": {"band_hz": [15, 20], "channels": ["Cz"]},
    "smr": {"band_hz": [12, 15], "channels": ["C4"], "filter": "cfir", "delay_s": 0.15},
}
CAPS = {
    "4": ["Fz", "Cz", "C4", "Pz"],
    "8": ["Fp1", "Fp2", "Fz", "C3", "Cz", "C4", "Pz", "O1"],
    "all": None,
}
PACES = ("brief", "repeated")
ARTIFACTS = [
    *[("blink", size, pace, "theta", "up") for size in (40, 80, 200) for pace in PACES],
    ("blink", 80, "repeated", "theta", "down"),
    *[("glance", size, "repeated", "theta", "up") for size in (40, 100)],
    *[("pop", size, "repeated", band, "up") for size in (50, 150) for band in BANDS],
    *[("muscle", 10, pace, band, "up") for pace in PACES for band in ("beta", "smr")],
    ("muscle", 40, "brief", "beta", "up"),
    ("muscle", 40, "brief", "beta", "down"),
    *[("muscle", 10, "held", band, "up") for band in BANDS],
    ("muscle", 20, "held", "beta", "up"),
]
THETA_AT_FZ = "theta at Fz"
FIRST_BLINKS_S = 12  # by then the remover has seen its two blinks


def one_band(band):
    """Train one band, with default settings."""
    return {
        "skip": ["sources"],
        "bands": {"extra": {"own": BANDS[band]}},
        "feedback": {"feature": "own"},
    }


def preset(name):
    if name == THETA_AT_FZ:
        return one_band("theta")
    config = tomllib.loads((PRESETS_FOLDER / f"{name}.toml").read_text(encoding="utf-8"))
    return config if name == "source" else config | {"skip": ["sources"]}


def band_protocol(band, direction="up", *, rival=False):
    """Train one band against a fixed percentile, so that no threshold hides an artifact's gain.

    The rival has no gate and no correction. It has a clinic's inhibits, on slow waves and muscle.
    """
    percentile = {"kind": "percentile", "percentile": 65}
    feedback = {"feature": "own", "direction": direction, "threshold": percentile, "inhibits": []}
    extra = {"own": BANDS[band]}
    for name, band_hz in {"slow": [1, 4], "muscle": [35, 55]}.items() if rival else ():
        extra[name] = {"band_hz": band_hz, "channels": BANDS[band]["channels"], "window_s": 0.5}
        limit = {"kind": "percentile", "percentile": 90}
        feedback["inhibits"].append({"feature": name, "threshold": limit})
    return {
        "skip": ["sources"],
        "gate": {"tolerance": 100 if rival else 1},
        "clean": {"remove_blinks": not rival},
        "bands": {"extra": extra},
        "feedback": feedback,
        "blocks": [
            {"kind": "baseline", "duration_s": 35, "min_clean": 0.1},
            {"kind": "feedback", "duration_s": 600},
        ],
    }


@cache
def finger_print():
    folder = harness.data_folder() / "bold" / "planted"
    lines = (folder / "planted.tsv").read_text(encoding="utf-8").splitlines()[1:]
    eeg, bold = zip(*(line.split("\t")[:2] for line in lines), strict=True)
    series = [np.genfromtxt(folder / name) for name in bold]
    series = [values[np.isfinite(values)] for values in series]
    return rtsource.train_efp([folder / name for name in eeg], series, 2.0, electrodes=["P3"])


def models_for(name, files):
    """A person's own AMICA states come from their last recording, which is then not played."""
    if name == "amygdala":
        return {"efp": finger_print()}, files
    if name == "brain-state":
        own, played = (
            (files[-1], files[:-1]) if files[1:] else (files[0].replace("_1", "_2"), files)
        )
        if not files[1:]:  # one minute of each task
            both = [read(own), read(*files).copy().crop(120)]
            return {"amica": rtsource.train_amica(both, 2, max_iter=100)}, played
        return {"amica": rtsource.train_amica(read(own), 2, max_iter=100)}, played
    return {}, files


def play(raw, config, models=None):
    """Play a protocol over a recording, as the bench does."""
    files = {kind: model.file for kind, model in (models or {}).items()}
    return Playback(Reader().one(raw), load_config(config), files)


def moving(name, files):
    models, files = models_for(name, files)
    playback = play(read(*files), preset(name), models)
    n_samples = playback.recording.n_samples
    course = playback.plain.part(0, n_samples)
    if not course.valid.any():
        return {"end": 1, "span": 0, "level": 1, "reward": 0, "alarms": 0, "falls": np.inf}
    steadiness = measure_steadiness(course, is_stepped=playback.config.feedback.stepped)
    levels = course.level[course.valid]
    alarms = ("feedback_withheld", "feedback_stuck", "never_rewarded", "always_rewarded")
    n_alarms = sum(each.kind in alarms and each.sample <= n_samples for each in playback.events)
    return {
        "end": steadiness.at_an_end,
        "span": steadiness.span,
        "level": np.bincount(levels).max() / len(levels),
        "reward": steadiness.rewarded,
        "alarms": n_alarms / course.time_s[-1] * MINUTE_S,
        "falls": steadiness.breaks_per_min,
    }


def with_open_eyes(name):
    """Return the files of everybody who has open eyes and the electrodes for this protocol."""
    files = people.runs("motor", everybody=True)
    if name in ("monitor", "alpha"):
        files |= {file[5:-4]: (file,) for file in people.muse_files()}
    if name == THETA_AT_FZ:
        files |= {file[7:12]: (file,) for file in people.blink_files()}
    return files


def show_moving(each):
    for name, state in {THETA_AT_FZ: "motor", **PRESETS}.items():
        reported = people.runs(state)
        steadied = people.runs(state, everybody=True) if state == "closed" else with_open_eyes(name)
        found = each(moving, {p: (name, files) for p, files in (reported | steadied).items()})
        show_movement(name, {person: found[person] for person in reported})
        show_falls({person: found[person]["falls"] for person in steadied})
        motor = people.runs("motor", everybody=True)
        if state == "closed":
            show_share(each(share_with_any_eyes, {p: (name, files) for p, files in motor.items()}))
        else:
            show_share({person: found[person]["reward"] for person in motor})


def share_with_any_eyes(name, files):
    """Nobody has 6 minutes with closed eyes. So the preset is played without asking for them."""
    config = preset(name)
    config["blocks"] = [block | {"eyes": None} for block in config["blocks"]]
    playback = play(read(*files), config)
    course = playback.plain.part(0, playback.recording.n_samples)
    return course.reward[course.valid].mean()


def show_movement(name, found):
    end, span, level, alarms = (
        {person: own[key] for person, own in found.items()}
        for key in ("end", "span", "level", "alarms")
    )
    n_moving = sum(end[person] < 0.25 and span[person] >= 0.5 for person in found)
    met = n_moving >= 0.95 * len(found)
    harness.show(f"{name} moves", f"{n_moving} of {len(found)}", "95%", met)
    harness.show("  at an end, %", spread(end, max))
    harness.show("  span of the middle 80%", spread(span, min, 1, 2))
    if name == "theta-alpha":
        harness.show("  commonest level, %", spread(level, max), "50", max(level.values()) <= 0.5)
    harness.show("  alarms a minute", spread(alarms, max, 1, 2))


def show_falls(falls):
    n_few = sum(count <= 8 for count in falls.values())
    met = np.median([*falls.values()]) <= 3 and n_few >= 0.9 * len(falls)
    figure = f"{spread(falls, max, 1, 1)}; 8 at most in {n_few} of {len(falls)}"
    harness.show("  falls a minute", figure, "3, and 90%", met)


def show_share(rewarded):
    n_near = sum(0.2 <= share <= 0.4 for share in rewarded.values())
    figure = f"{spread(rewarded)}; from 20 to 40 in {n_near} of {len(rewarded)}"
    harness.show("  rewarded, %", figure, "90%", n_near >= 0.9 * len(rewarded))


def success(name, files):
    """Return the rise in the value and in the rewarded share, when the feature is doubled."""
    raw = read(*files)
    playback = play(raw.copy().crop(0, min(raw.times[-1], 110)), preset(name))
    if playback.bookmark is None:
        return np.nan, np.nan
    stretch = playback.stretch(MINUTE_S)
    plain = stretch.plain
    doubled = stretch.play(stretch.planted(2.0))
    # If the success makes any of the feedback invalid, that counts as 0.
    value_rise = doubled.value[plain.valid].mean() - plain.value[plain.valid].mean()
    return value_rise, reward_gain(plain, doubled)


def show_success(each):
    for name in DOUBLED:
        found = each(success, {p: (name, f) for p, f in people.runs(PRESETS[name]).items()})
        value, reward = ({p: own[n] for p, own in found.items()} for n in range(2))
        met = np.nanmedian([*value.values()]) >= 0.12
        harness.show(f"{name}, doubled: value", spread(value, min, 1, 2), "0.12", met)
        met = np.nanmedian([*reward.values()]) >= 0.15
        harness.show("  rewarded, points", spread(reward), "15", met)
        blinking = {p: reward[p] for p in people.runs("motor") if p in reward}
        if name == "alpha":
            met = np.nanmedian([*blinking.values()]) >= 0.15
            harness.show("  the same, with open eyes and blinks", spread(blinking), "15", met)


def validity(band, files):
    """Return the share of time in which the feature had a value, and its breaks a minute."""
    runs = [replay(read(name), one_band(band))[0] for name in files]
    has_value = np.concatenate([np.isfinite(run["own"][run["time_s"] > 4]) for run in runs])
    minutes = sum(run["time_s"][-1] - 4 for run in runs) / 60
    return has_value.mean(), (has_value[:-1] & ~has_value[1:]).sum() / minutes


def show_valid(each):
    cases = [("smr", "motor", 0.95)]
    cases += [(band, state, 0.75) for band in ("theta", "beta") for state in ("open", "closed")]
    for band, state, target in cases:
        found = each(validity, {p: (band, files) for p, files in people.runs(state).items()})
        valid, breaks = ({p: own[n] for p, own in found.items()} for n in range(2))
        met = np.median([*valid.values()]) >= target and (
            band != "smr" or min(valid.values()) >= 0.75
        )
        harness.show(f"{band}, {state}: valid, %", spread(valid), f"{target:.0%}", met)
        harness.show("  breaks a minute", spread(breaks, max, 1, 1))


def through_blinks(files, cap):
    """Return the r² of theta feedback with added blinks, and without them."""
    raw = read(*files).copy()
    raw.crop(0, min(raw.times[-1], 120))
    blinking = with_added(raw, steady_blinking(raw))
    plain, _ = replay(raw.pick(cap), one_band("theta"))
    spoilt, _ = replay(blinking.pick(cap), one_band("theta"))
    late = plain["time_s"] > FIRST_BLINKS_S
    return np.corrcoef(plain["value"][late], spoilt["value"][late])[0, 1] ** 2


def show_through(each):
    closed = people.runs("closed", everybody=True)
    for size, cap in reversed(CAPS.items()):
        found = each(through_blinks, {person: (files, cap) for person, files in closed.items()})
        what = f"r² through 18 blinks a minute, {size} channels, {len(found)} people"
        met = np.median([*found.values()]) >= 0.8
        harness.show(what, spread(found, min, 1, 2), "0.8" if cap is None else "", met)


def rises_at_blinks(name):
    """Return, for each labelled blink, the value in the second after it less that before it."""
    raw = read(name)
    outputs, _ = replay(raw, one_band("theta"))
    times = outputs["time_s"]

    def second_from(start_s):
        shown = (times > start_s) & (times < start_s + 1) & (outputs["valid"] > 0)
        return outputs["value"][shown].mean() if shown.any() else np.nan

    rises = []
    for mark in raw.annotations:
        onset_s = mark["onset"] - raw.first_time
        if mark["description"] == "blink":
            rises.append(second_from(onset_s + mark["duration"]) - second_from(onset_s - 1))
    return np.array(rises)[np.isfinite(rises)]


def show_blinks(each):
    found = each(rises_at_blinks, {name[7:12]: (name,) for name in people.blink_files()})
    rises = np.concatenate([*found.values()])
    figure = f"{rises.mean():+.3f} ± {rises.std() / len(rises) ** 0.5:.3f} over {len(rises)}"
    harness.show("The value's rise at a labelled blink", figure, "0 at most", rises.mean() <= 0)
    by_person = {name: own.mean() for name, own in found.items()}
    harness.show("  by recording", spread(by_person, max, 1, 3))


def closed_eyes(opened, closed):
    """Return what `alpha` rewards from 10 s after the eyes close: as it is, and with no watch."""
    found = []
    for config in (preset("alpha"), preset("alpha") | {"format_version": 2}):
        outputs, _ = replay(read(*opened, *closed), config)
        found.append(outputs["reward"][outputs["time_s"] > read(*opened).times[-1] + 10].mean())
    return found


def opened_eyes(closed, opened):
    outputs, _ = replay(read(*closed, *opened), preset("theta-alpha"))
    return outputs["reward"][outputs["time_s"] > read(*closed).times[-1]].mean()


def show_eyes(each):
    closed = people.runs("closed")
    found = each(opened_eyes, {p: (closed[p], files) for p, files in people.runs("open").items()})
    harness.show("theta-alpha, rewarded in a minute with the eyes opened, %", spread(found, max))

    closed = people.runs("closed", everybody=True)
    opened = people.runs("open", everybody=True)
    found = each(closed_eyes, {p: (files, closed[p]) for p, files in opened.items()})
    watched = {person: own[0] for person, own in found.items()}
    n_low = sum(share <= 0.2 for share in watched.values())
    figure = f"{spread(watched, max)}; 20 at most in {n_low} of {len(found)}"
    harness.show(
        "alpha, rewarded with the eyes closed, %", figure, "80%", n_low >= 0.8 * len(found)
    )
    harness.show("  with no watch on the eyes", spread({p: x[1] for p, x in found.items()}, max))


def gains(files, cap, rival):
    """Return the rise in the rewarded share of the same minute; for a held clench, the share."""
    raw = read(files[0]).copy().crop(0, 100).pick(cap)

    @cache
    def minute_of(band, direction):
        return play(raw, band_protocol(band, direction, rival=rival)).stretch(MINUTE_S)

    found = {}
    for case in ARTIFACTS:
        kind, size_uv, pace, band, direction = case
        stretch = minute_of(band, direction)
        spoilt = stretch.play(artifact_volts(stretch, Artifact(kind, size_uv, pace)))
        found[case] = spoilt.reward.mean() if pace == "held" else reward_gain(stretch.plain, spoilt)
    return found


def show_paying(each, rival=False):
    tasks = {
        f"{person} on {size}": (files, cap, rival)
        for person, files in people.runs("long").items()
        for size, cap in CAPS.items()
    }
    found = each(gains, tasks)
    n_over = 0
    for case in ARTIFACTS:
        own = {who: found[who][case] for who in found}
        limit = 0.05 if "held" in case else 0.02
        over = sum(gain > limit for gain in own.values())
        n_over += over
        what = "{}, {} µV, {}; {} {}: ".format(*case) + ("share" if "held" in case else "rise")
        figure = f"{spread(own, max)}; over in {over} of {len(own)}"
        harness.show(f"Rival: {what}" if rival else what, figure, f"{100 * limit:.0f}", not over)
    harness.show("Cases over their limit", f"{n_over} of {len(found) * len(ARTIFACTS)}")


logging.disable(logging.WARNING)  # in each worker too
PARTS = {
    "moving": show_moving,
    "success": show_success,
    "valid": show_valid,
    "through": show_through,
    "blinks": show_blinks,
    "eyes": show_eyes,
    "paying": show_paying,
    "rival": lambda each: show_paying(each, rival=True),
}

if __name__ == "__main__":
    with ProcessPoolExecutor() as pool:

        def for_each(work, tasks):
            return dict(zip(tasks, pool.map(work, *zip(*tasks.values(), strict=True)), strict=True))

        for part in [word for word in sys.argv[1:] if word != "--tuning"] or PARTS:
            PARTS[part](for_each)
