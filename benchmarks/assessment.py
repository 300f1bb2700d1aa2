"""The assessment and a lab's norms, against their targets.

Give the names of some parts to run only those. There are too few people to keep any for tuning, so
each set is used whole. The arithmetic set has eight people, so its left-out norms have seven, one
fewer than 'train norms' takes. That is why this scores them with the method's own arithmetic.
"""

import os
import subprocess
import sys
import tempfile
import time
from functools import cache
from pathlib import Path

import harness
import mne
import numpy as np
import people
from harness import show

import rtsource
from rtsource.head.electrodes import standard_positions
from rtsource.methods.norms.maths.bands import BANDS, absolute_db, absolute_power, relative_db
from rtsource.methods.norms.maths.prediction import NOTABLE_Z, predict, unusual_limit

MEASURES = {"absolute": absolute_db, "relative": relative_db}
TEN_TWENTY = (
    *("O1", "O2", "Pz", "Cz", "P3", "P4", "C3", "C4", "Fz", "F3"),
    *("F4", "T7", "T8", "P7", "P8", "F7", "F8", "Fp1", "Fp2"),
)
PLANTED_UV = 12
PLANTED_HZ = 6
PLANTED_WIDTH_M = 0.04
LIVE_FEATURES = {
    "theta at Fz": {"channels": ["Fz"], "band_hz": [4, 7]},
    "alpha at O1": {"channels": ["O1"], "band_hz": [8, 13]},
    "12-15 Hz at C3 and C4": {"channels": ["C3", "C4"], "band_hz": [12, 15]},
    "beta at T7": {"channels": ["T7"], "band_hz": [13, 30]},
    "theta at Fz over 8 s": {"channels": ["Fz"], "band_hz": [4, 7], "window_s": 8},
}


def sets():
    """Return each set's first recording of each person."""
    closed = people.runs("closed", everybody=True)
    motor = people.runs("motor", everybody=True)
    return {
        "19 channels, closed eyes": {p: own[0] for p, own in closed.items() if "eegmat" in own[0]},
        "64 channels, open eyes": {person: own[0] for person, own in motor.items()},
    }


@cache
def spectra_of(file):
    return rtsource.assess(people.read(file)).spectra()[1]


def with_frontal_theta(raw):
    positions = standard_positions()
    distances_m = [np.linalg.norm(positions[name] - positions["Fz"]) for name in raw.ch_names]
    pattern = np.exp(-np.square(distances_m) / (2 * PLANTED_WIDTH_M**2))
    course = 1e-6 * PLANTED_UV * np.sin(2 * np.pi * PLANTED_HZ * raw.times)
    return people.with_added(raw, np.outer(course, pattern))


def others_of(person, files, measure):
    return np.array([measure(spectra_of(file)) for other, file in files.items() if other != person])


def is_unusual(z):
    return np.abs(z) > unusual_limit(int(np.isfinite(z).sum()))


def left_out():
    for name, files in sets().items():
        for label, measure in MEASURES.items():
            shares = {}
            plain_shares = []
            n_unusual = 0
            for person, file in files.items():
                own = measure(spectra_of(file))
                others = others_of(person, files, measure)
                z = predict(others).z(own)
                plain_z = (own - np.nanmean(others, axis=0)) / np.nanstd(others, axis=0, ddof=1)
                shares[person] = np.mean(np.abs(z[np.isfinite(z)]) > NOTABLE_Z)
                plain_shares.append(np.mean(np.abs(plain_z[np.isfinite(z)]) > NOTABLE_Z))
                n_unusual += is_unusual(z).any()
            share = np.mean(list(shares.values()))
            what = f"{name}, {label} power"
            show(f"{what}: z past 1.96", f"{share:.1%}", "at most 8%", share <= 0.08)
            show("  by person, in %", people.spread(shares, worst=max))
            show("  with the plain z-score", f"{np.mean(plain_shares):.1%}")
            is_met = n_unusual <= len(files) / 10
            show("  people called unusual", f"{n_unusual} of {len(files)}", "1 in 10", is_met)


def planted():
    theta = BANDS.index("theta")
    for name, files in sets().items():
        channels = people.read(next(iter(files.values()))).ch_names
        fz = channels.index("Fz")
        positions = standard_positions()
        distances_m = [np.linalg.norm(positions[each] - positions["Fz"]) for each in channels]
        is_at_its_place = np.array(distances_m) <= PLANTED_WIDTH_M
        own_uv2 = {p: absolute_power(spectra_of(file))[theta, fz] for p, file in files.items()}
        show(f"{name}: own theta at Fz, µV²", people.spread(own_uv2, worst=max, scale=1))
        densities = {}
        for person, file in files.items():
            densities[person] = rtsource.assess(with_frontal_theta(people.read(file))).spectra()[1]
        for label, measure in MEASURES.items():
            at_fz = {}
            n_highest = 0
            n_unusual = 0
            for person, density in densities.items():
                z = predict(others_of(person, files, measure)).z(measure(density))
                at_fz[person] = z[theta, fz]
                band, column = np.unravel_index(np.nanargmax(z), z.shape)
                n_highest += band == theta and is_at_its_place[column]
                n_unusual += is_unusual(z)[theta, is_at_its_place].any()
            show(f"  {label} power: z at Fz", people.spread(at_fz, scale=1, digits=1))
            show("    it is the highest z", f"{n_highest} of {len(files)}")
            show("    it is called unusual", f"{n_unusual} of {len(files)}")


def welch(raw):
    """Return MNE's spectra of all of it, at the assessment's frequencies, in its reference."""
    length = round(raw.info["sfreq"])
    averaged = raw.copy().set_eeg_reference("average", verbose="error")
    spectrum = averaged.compute_psd(
        fmin=2,
        fmax=40,
        n_per_seg=length,
        n_fft=2 * length,
        n_overlap=length // 2,
        window="hann",
        verbose="error",
    )
    return 1e12 * spectrum.get_data().T


def agreement():
    raw = coloured_noise(1.0, np.random.default_rng(0), n_channels=19)
    ours = rtsource.assess(raw).spectra()[1]
    error = np.abs(ours / welch(raw) - 1).max()
    show("Simulated EEG against MNE's Welch, worst bin", f"{error:.1%}", "5%", error <= 0.05)

    medians = {}
    within = {}
    for person, file in sets()["19 channels, closed eyes"].items():
        ratios = absolute_power(spectra_of(file)) / absolute_power(welch(people.read(file)))
        medians[person] = np.nanmedian(np.abs(ratios - 1))
        within[person] = np.mean(np.abs(ratios - 1) <= 0.05)
    # MNE keeps the artifacts that the assessment leaves out.
    show("Real EEG, a map's median difference in %", people.spread(medians, worst=max, digits=1))
    show("  values within 5%, in %", people.spread(within))


def coloured_noise(exponent, generator, *, peaks=((10, 0.8, 1.0),), n_channels=4, duration_s=120):
    """Return EEG with this exponent. Each peak has a frequency, a height in log10 and a width."""
    sfreq = 250
    hz = np.fft.rfftfreq(duration_s * sfreq, 1 / sfreq)
    log_density = np.log10(2.0) - exponent * np.log10(np.maximum(hz, 0.5) / 10)
    for peak_hz, height, width_hz in peaks:
        log_density += height * np.exp(-((hz - peak_hz) ** 2) / (2 * width_hz**2))
    white = np.fft.rfft(generator.normal(size=(n_channels, duration_s * sfreq)))
    volts = 1e-6 * np.fft.irfft(white * np.sqrt(10**log_density * sfreq / 2))
    names = list(TEN_TWENTY[:n_channels])
    return mne.io.RawArray(volts, mne.create_info(names, sfreq, "eeg"), verbose="error")


def exponent():
    generator = np.random.default_rng(1)
    errors = []
    line_errors = []
    peak_errors_hz = []
    for _ in range(60):
        truth = generator.uniform(0.5, 2.5)
        alpha_hz = generator.uniform(8.5, 12)
        peaks = [(alpha_hz, generator.uniform(0.4, 1.3), generator.uniform(0.6, 1.5))]
        if generator.random() < 0.5:
            peaks.append((generator.uniform(16, 24), generator.uniform(0.1, 0.5), 2.0))
        if generator.random() < 0.25:
            peaks.append((generator.uniform(5, 6.5), generator.uniform(0.1, 0.4), 0.7))
        assessment = rtsource.assess(coloured_noise(truth, generator, peaks=peaks))
        summary = assessment.summary()
        errors.append(summary["exponent"] - truth)
        peak_errors_hz.append((summary["peak_hz"] or np.nan) - alpha_hz)
        hz, density = assessment.spectra()
        is_fitted = (hz >= 3) & (hz <= 30)
        slope = np.polyfit(np.log(hz[is_fitted]), np.log(density[is_fitted].mean(axis=1)), 1)[0]
        line_errors.append(-slope - truth)
    worst = np.abs(errors).max()
    figure = f"median {np.median(np.abs(errors)):.3f}, worst {worst:.3f}"
    show("Error of the exponent, 60 simulated recordings", figure, "0.1", worst <= 0.1)
    figure = f"median {np.median(np.abs(line_errors)):.3f}, worst {np.abs(line_errors).max():.3f}"
    show("  of a straight line through the whole spectrum", figure)
    sizes_hz = np.abs(peak_errors_hz)
    figure = f"median {np.nanmedian(sizes_hz):.2f}, worst {np.nanmax(sizes_hz):.2f}"
    show("  of the alpha peak in Hz", f"{figure}; none found in {np.isnan(sizes_hz).sum()}")


def live():
    names = {f"z{number}": label for number, label in enumerate(LIVE_FEATURES)}
    tables = {name: {"measure": "z", **LIVE_FEATURES[label]} for name, label in names.items()}
    config = {"features": tables, "skip": ["sources"]}
    for set_name, files in sets().items():
        raws = [people.read(file) for file in files.values()]
        norms = rtsource.train_norms(raws)
        courses = [people.replay(raw, config, norms=norms)[0] for raw in raws]
        for name, label in names.items():
            own = [course[name][np.isfinite(course[name])] for course in courses]
            own = [z for z in own if len(z)]
            # Each person counts equally, however much of their EEG is clean.
            mean = np.mean([z.mean() for z in own])
            sd = np.sqrt(np.mean([np.mean((z - mean) ** 2) for z in own]))
            is_met = abs(mean) <= 0.2 and 0.8 <= sd <= 1.25
            figure = f"mean {mean:.2f}, SD {sd:.2f}"
            show(f"{set_name}, live z of {label}", figure, "0, and 0.8 to 1.25", is_met)


def repeats():
    """Compare two runs of one sitting, between which nothing was trained."""
    n_larger = 0
    n_figures = 0
    for files in people.runs("motor", everybody=True).values():
        change = rtsource.assess(people.read(files[1]), before=people.read(files[0])).summary()
        for difference in change["change"]["states"]["not stated"]:
            if difference["size"] is not None:
                n_figures += 1
                n_larger += difference["larger"]
    show("Two runs of one sitting: figures called larger", f"{n_larger} of {n_figures}")


def speed():
    files = people.runs("motor", everybody=True)["S005"]
    raw = people.read(*files).copy().crop(0, 300)
    with tempfile.TemporaryDirectory() as folder:
        recording = Path(folder, "five_minutes.edf")
        raw.export(recording, verbose="error")
        page = Path(folder, "page.html")
        command = [sys.executable, "-m", "rtsource", "assess", recording, "--out", page]
        times_s = []
        before = os.times()
        for _ in range(3):
            began = time.perf_counter()
            subprocess.run(command, check=True, capture_output=True, cwd=harness.ROOT)
            times_s.append(time.perf_counter() - began)
    median_s = np.median(times_s)
    show("The command on five minutes of 64 channels", f"{median_s:.1f} s", "5 s", median_s < 5)
    after = os.times()
    cpu_s = after.children_user + after.children_system
    cpu_s -= before.children_user + before.children_system
    show("  its CPU time", f"{cpu_s / len(times_s):.1f} s")


PARTS = [left_out, planted, agreement, exponent, live, repeats, speed]

if __name__ == "__main__":
    chosen = [word for word in sys.argv[1:] if not word.startswith("-")]
    for part in PARTS:
        if not chosen or part.__name__ in chosen:
            part()
