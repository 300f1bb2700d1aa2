"""The live source stage on real EEG, behind the quality judge, beside ungated sLORETA.

python benchmarks/kalman_real.py [--tuning]

Both have the same band and lead field. Each run is a session of its own, so the stage has only the
earlier seconds of that run to learn from.
"""

from functools import cache

import harness
import numpy as np
import people
from imaging_truth import mismatched_head
from scipy.signal import butter, lfilter, sosfilt, sosfiltfilt
from sklearn.metrics import roc_auc_score

from rtsource.head.model import make_head

WEIGHTINGS = ("uniform", "covariance")
TRIAL_S = (0.5, 4.0)
HANDS_MM = {"left": (-38, -22, 56), "right": (38, -22, 56)}
PLANTED_MM = ((-38, -22, 56), (30, -85, 10), (40, 30, 30), (-55, -40, 5))
PLANTED_SHARE = 0.06  # of the cap's alpha power


@cache
def sloreta_rows(channels, centre_mm, radius_mm, snr=9):
    """Return the rows whose summed squares are sLORETA's power within a sphere."""
    head = make_head(channels)
    fields = head.lead_field - head.lead_field.mean(axis=0)
    products = np.einsum("csx,dsx->cd", fields, fields)
    inverse = np.linalg.inv(
        products + np.trace(products) / len(channels) / snr * np.eye(len(fields))
    )
    near = fields[:, head.cortex.distances_mm(centre_mm) <= radius_mm].transpose(1, 2, 0)
    return np.vstack(np.linalg.solve(np.linalg.cholesky(near @ inverse @ near.mT), near @ inverse))


def powers(raw, spheres_mm, radius_mm, band_hz, window_s):
    """Return each method's times, and its power in each sphere."""
    spheres = {name: {"centre_mm": at, "radius_mm": radius_mm} for name, at in spheres_mm.items()}
    found = {}
    for weighting in WEIGHTINGS:
        settings = {"band_hz": band_hz, "window_s": window_s, "weighting": weighting}
        table = people.replay(raw, {"sources": {"spheres": spheres, **settings}})[0]
        found[weighting] = table["time_s"], np.array([table[f"roi_{name}"] for name in spheres])
    sfreq = raw.info["sfreq"]
    n = round(window_s * raw.info["sfreq"])
    passed = sosfilt(butter(2, band_hz, "bandpass", fs=sfreq, output="sos"), raw.get_data())
    rows = (sloreta_rows(tuple(raw.ch_names), at, radius_mm) for at in spheres_mm.values())
    squares = [((each @ passed) ** 2).sum(axis=0) for each in rows]
    return found | {"sLORETA": (raw.times, lfilter(np.ones(n), 1, squares))}


def fists(files):
    """The AUC of the two hand areas' log ratio, as it last stood in each trial."""
    ratios = {}
    is_left = []
    for raw in map(people.read, files):
        cues = [cue for cue in raw.annotations if cue["description"] in ("T1", "T2")]
        is_left += [cue["description"] == "T1" for cue in cues]
        for name, (time_s, (left, right)) in powers(raw, HANDS_MM, 20, (8, 28), 3.5).items():
            ratio = np.log(left / right)
            for cue in cues:
                within = ratio[slice(*np.searchsorted(time_s, np.add(TRIAL_S, cue["onset"])))]
                known = within[np.isfinite(within)]
                ratios.setdefault(name, []).append(known[-1] if len(known) else np.nan)
    # A trial with no value stays in, as a guess.
    filled = {name: np.nan_to_num(x, nan=np.nanmedian(x)) for name, x in ratios.items()}
    return {name: roc_auc_score(is_left, x) for name, x in filled.items()}


def planted(files, seed):
    """The correlation of log power with that of a dipole, planted through another head."""
    raw = people.read(files[0])
    rng = np.random.default_rng(seed)
    scores = {}
    head = mismatched_head(raw.ch_names, seed=seed)
    sfreq = raw.info["sfreq"]
    alpha = sosfiltfilt(butter(4, (8, 13), "bandpass", fs=sfreq, output="sos"), raw.get_data())
    for point_mm in PLANTED_MM:
        source = head.cortex.distances_mm(point_mm).argmin()
        field = head.normal_lead_field[:, source] * rng.normal(1, 0.03, len(head.channels))
        slow = sosfiltfilt(
            butter(2, 0.3, fs=sfreq, output="sos"), rng.normal(size=raw.n_times + 4000)
        )
        slow = slow[2000:-2000]
        course = np.exp(0.5 * slow / slow.std()) * np.sin(2 * np.pi * 10 * raw.times)
        volts = np.outer(course, field - field.mean())
        volts *= np.sqrt(PLANTED_SHARE * (alpha - alpha.mean(axis=0)).var() / volts.var())
        truth = np.log(lfilter(np.ones(round(sfreq)), 1, course**2) + 1e-12)
        centre_mm = tuple(head.cortex.positions_mm[source].tolist())
        found = powers(people.with_added(raw, volts), {"at": centre_mm}, 15, (8, 13), 1.0)
        ends_s = np.arange(10, raw.times[-1])
        for name, (time_s, (power,)) in found.items():
            seen = np.log(power[np.searchsorted(time_s, ends_s).clip(max=len(power) - 1)])
            known = np.isfinite(seen)
            r = np.corrcoef(seen[known], np.interp(ends_s, raw.times, truth)[known])[0, 1]
            scores.setdefault(name, []).append(r)
    return {name: np.mean(x) for name, x in scores.items()}


def compare(what, by_person):
    rival = np.array([scores["sLORETA"] for scores in by_person.values()])
    for name in ("sLORETA", *WEIGHTINGS):
        own = {person: scores[name] for person, scores in by_person.items()}
        gains = np.array([*own.values()]) - rival
        figure = f"mean {np.mean([*own.values()]):.3f}, median {people.spread(own, min, 1, 2)}"
        figure += f"; {gains.mean():+.3f}, ahead in {(gains > 0).sum()} of {len(gains)}"
        target = ("+0.03", gains.mean() >= 0.03) if name == "covariance" else ()
        harness.show(f"{what}, {name}", figure, *target)


if __name__ == "__main__":
    motor = people.runs("motor")
    compare("Fists, AUC (chance 0.5)", {person: fists(files) for person, files in motor.items()})
    seeded = enumerate(motor.items())
    compare("Planted, r (chance 0)", {person: planted(files, n) for n, (person, files) in seeded})
