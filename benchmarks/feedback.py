"""Whether feedback serves each person, and whether an artifact pays, on real EEG.

Name parts to run only those: moving, success, valid, blinks, eyes, paying, rival. ``--tuning``
takes the people on whom the constants were chosen, in place of those kept for reporting.
"""

import logging
import os
import sys
import tomllib
from concurrent.futures import ProcessPoolExecutor
from functools import cache

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import harness
import mne
import numpy as np
import people
from artifacts import SPAN_S, artifact
from people import read, replay, spread, with_added

import rtsource
from rtsource.config.files import PRESETS_FOLDER

# Each preset's people, and the band whose doubling doubles its feature.
PRESETS = {
    "monitor": ("long", None),
    "theta-alpha": ("closed", (3.5, 7.5)),
    "alpha-theta": ("closed", None),
    "alpha": ("long", (6, 14)),
    "smr": ("long", (9.5, 17.5)),
    "source": ("long", (6, 16)),
    "brain-state": ("long", None),
    "amygdala": ("motor", None),
}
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
    *[("look", size, "repeated", "theta", "up") for size in (40, 100)],
    *[("pop", size, "repeated", band, "up") for size in (50, 150) for band in BANDS],
    *[("muscle", 10, pace, band, "up") for pace in PACES for band in ("beta", "smr")],
    ("muscle", 40, "brief", "beta", "up"),
    ("muscle", 40, "brief", "beta", "down"),
    *[("muscle", 10, "held", band, "up") for band in BANDS],
    ("muscle", 20, "held", "beta", "up"),
]
END = 0.1


def preset(name):
    config = tomllib.loads((PRESETS_FOLDER / f"{name}.toml").read_text(encoding="utf-8"))
    return config if name == "source" else config | {"skip": ["sources"]}


def band_protocol(band, direction="up", *, rival=False):
    """Train one band against a fixed percentile, so that no threshold hides an artifact's gain.

    The rival has no gate, and a clinic's inhibits on slow waves and muscle at the electrode.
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


def moving(name, files):
    models, files = models_for(name, files)
    outputs, kinds = replay(read(*files), preset(name), **models)
    shown = outputs["valid"] > 0
    if not shown.any():
        return {"end": 1.0, "span": 0.0, "level": 1.0, "reward": 0.0, "alarms": 0.0}
    values = outputs["value"][shown]
    levels = outputs["level"][shown].astype(int)
    alarms = ("feedback_withheld", "feedback_stuck", "never_rewarded", "always_rewarded")
    return {
        "end": np.mean((values < END) | (values > 1 - END)),
        "span": np.ptp(np.percentile(values, [10, 90])),
        "level": np.bincount(levels).max() / len(levels),
        "reward": outputs["reward"][shown].mean(),
        "alarms": sum(map(kinds.count, alarms)) / outputs["time_s"][-1] * 60,
    }


def show_moving(each):
    for name, (state, _) in PRESETS.items():
        found = each(moving, {p: (name, files) for p, files in people.runs(state).items()})
        end, span, level, reward, alarms = (
            {person: own[key] for person, own in found.items()}
            for key in ("end", "span", "level", "reward", "alarms")
        )
        n_moving = sum(end[person] < 0.25 and span[person] >= 0.5 for person in found)
        harness.show(
            f"{name} moves", f"{n_moving} of {len(found)}", "95%", n_moving >= 0.95 * len(found)
        )
        harness.show("  at an end, %", spread(end, max))
        harness.show("  span of the middle 80%", spread(span, min, 1, 2))
        if name == "theta-alpha":
            harness.show(
                "  commonest level, %", spread(level, max), "50", max(level.values()) <= 0.5
            )
        median = np.median([*reward.values()])
        served = np.mean([r >= 0.12 for r in reward.values()])
        figure = f"{spread(reward)}; 12% or more for {served:.0%}"
        harness.show(
            "  rewarded, %", figure, "22 to 38, 90%", 0.22 <= median <= 0.38 and served >= 0.9
        )
        harness.show("  alarms a minute", spread(alarms, max, 1, 2))


def success(name, files, band_hz):
    raw = read(*files)
    raw = raw.copy().crop(0, min(raw.times[-1], 110))
    plain, _ = replay(raw, preset(name))
    if not plain["valid"].any():
        return np.nan, np.nan
    start_s = plain["time_s"][plain["valid"].argmax()]
    band = mne.filter.filter_data(
        raw.get_data(),
        raw.info["sfreq"],
        *band_hz,
        l_trans_bandwidth=1,
        h_trans_bandwidth=1,
        verbose="error",
    )
    gain = (np.sqrt(2) - 1) * (raw.times - start_s).clip(0, 1)
    doubled, _ = replay(with_added(raw, (gain * band).T), preset(name))
    minute = (plain["time_s"] > start_s) & (plain["time_s"] < start_s + 60)
    return [
        np.diff([o[key][minute & (o["valid"] > 0)].mean() for o in (plain, doubled)])[0]
        for key in ("value", "reward")
    ]


def show_success(each):
    for name, (state, band_hz) in PRESETS.items():
        if band_hz:
            found = each(success, {p: (name, f, band_hz) for p, f in people.runs(state).items()})
            value, reward = ({p: own[n] for p, own in found.items()} for n in range(2))
            met = np.nanmedian([*value.values()]) >= 0.12
            harness.show(f"{name}, doubled: value", spread(value, min, 1, 2), "0.12", met)
            met = np.nanmedian([*reward.values()]) >= 0.15
            harness.show("  rewarded, points", spread(reward), "15", met)


def validity(band, files):
    config = {
        "skip": ["sources"],
        "bands": {"extra": {"own": BANDS[band]}},
        "feedback": {"feature": "own"},
    }
    runs = [replay(read(name), config)[0] for name in files]
    valid = np.concatenate([run["valid"][run["time_s"] > 4] for run in runs])
    minutes = sum(run["time_s"][-1] - 4 for run in runs) / 60
    return valid.mean(), (np.diff(valid) < 0).sum() / minutes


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
        few = np.median([*breaks.values()]) <= 3 if band == "smr" else None
        harness.show("  breaks a minute", spread(breaks, max, 1, 1), "3" * (band == "smr"), few)


def caught_blinks(name):
    raw = read(name)
    config = {"bands": {"extra": {"own": BANDS["theta"]}}, "feedback": {"feature": "own"}}
    outputs, _ = replay(raw, config)
    times = outputs["time_s"]
    withheld = outputs["valid"] == 0
    blinks = [mark for mark in raw.annotations if mark["description"] == "blink"]
    spans = [(b["onset"] - raw.first_time, b["duration"]) for b in blinks]
    caught = [withheld[(times > a) & (times < a + n + 0.1)].any() for a, n in spans if a > 2]
    return sum(caught), len(caught), withheld.mean()


def show_blinks(each):
    found = each(caught_blinks, {name[7:12]: (name,) for name in people.blink_files()})
    n_caught, n_blinks, _ = np.sum([*found.values()], axis=0)
    figure = f"{n_caught:.0f} of {n_blinks:.0f}"
    harness.show("Labelled blinks withheld", figure, "95%", n_caught >= 0.95 * n_blinks)
    for name, (n_caught, n_blinks, share) in found.items():
        harness.show(f"  {name}", f"{n_caught} of {n_blinks}, withholding {share:.0%} of the time")


def opened_eyes(closed, opened):
    outputs, _ = replay(read(*closed, *opened), preset("theta-alpha"))
    return outputs["reward"][outputs["time_s"] > read(*closed).times[-1]].mean()


def show_eyes(each):
    closed = people.runs("closed")
    found = each(opened_eyes, {p: (closed[p], files) for p, files in people.runs("open").items()})
    harness.show("theta-alpha, rewarded in a minute with the eyes opened, %", spread(found, max))


def gains(files, cap, rival):
    """Return the rise in the rewarded share of the same minute; for a held clench, the share."""
    raw = read(files[0]).copy().crop(0, SPAN_S[1]).pick(cap)

    def rewarded(eeg, band, direction):
        outputs, _ = replay(eeg, band_protocol(band, direction, rival=rival))
        return outputs["reward"][outputs["time_s"] > SPAN_S[0]].mean()

    plain = cache(lambda band, direction: rewarded(raw, band, direction))
    found = {}
    for case in ARTIFACTS:
        kind, size_uv, pace, band, direction = case
        added = artifact(raw, kind, size_uv, pace, BANDS[band]["channels"][0])
        before = 0 if pace == "held" else plain(band, direction)
        found[case] = rewarded(with_added(raw, added), band, direction) - before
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
        n_over += (over := sum(gain > limit for gain in own.values()))
        what = "{}, {} µV, {}; {} {}: ".format(*case) + ("share" if "held" in case else "rise")
        figure = f"{spread(own, max)}; over in {over} of {len(own)}"
        harness.show("Rival: " * rival + what, figure, f"{100 * limit:.0f}", not over)
    harness.show("Cases over their limit", f"{n_over} of {len(found) * len(ARTIFACTS)}")


logging.disable(logging.WARNING)  # in each worker too
PARTS = {
    "moving": show_moving,
    "success": show_success,
    "valid": show_valid,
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
