"""The fitted alpha peak against Welch's, and the cost of twenty features."""

import time

import harness
import numpy as np
import people
from scipy.signal import welch
from threadpoolctl import threadpool_limits

import rtsource
from rtsource.config.load import load_config
from rtsource.interface.arguments import Reader
from rtsource.pipeline.replay import replay_recording

EXAMPLES = harness.ROOT / "examples" / "protocols"


def peaks():
    errors = {}
    failed = []
    config = load_config(EXAMPLES / "upper-alpha.toml")
    for person, files in people.runs("closed").items():
        raw = people.read(*files)
        replay = replay_recording(Reader().one(raw), config, {})
        end = next((row.sample for row in replay.updates() if replay.runner.personal.values), None)
        if end is None:
            failed.append(person)
            continue
        sfreq = raw.info["sfreq"]
        eeg = raw.get_data(["O1", "O2", "Pz"], max(end - int(30 * sfreq), 0), end)
        hz, power = welch(eeg, sfreq, nperseg=int(4 * sfreq))
        within = (hz >= 7) & (hz <= 13)
        peak_hz = hz[within][power.mean(axis=0)[within].argmax()]
        errors[person] = abs(replay.runner.personal.values["iaf"] - peak_hz)
    figure = f"{people.spread(errors, max, 1, 2)} Hz in {len(errors)}; no fit: {failed or 'none'}"
    harness.show("Alpha peak from Welch's", figure, "0.3", np.median([*errors.values()]) <= 0.3)


def twenty_features():
    sites = "F3", "F4", "C3", "C4", "P3", "P4"
    extra = {f"a{n}": {"channels": [n], "reference": ["Cz"], "band_hz": [8, 13]} for n in sites}
    extra |= {
        f"b{n}": {"weights": {n: 1, "Fz": -0.5, "Pz": -0.5}, "band_hz": [12, 15]} for n in sites[:4]
    }
    features = {f"r{n}": {"formula": f"log(a{n}) - log(alpha)"} for n in sites}
    features |= {
        "slow": {"measure": "amplitude", "channels": ["Cz"]},
        "peak": {"measure": "peak", "channels": ["O1", "O2"], "band_hz": [7, 13]},
        "across": {"measure": "coherence", "channels": ["P3", "P4"], "band_hz": [8, 12]},
        "along": {"measure": "coherence", "channels": ["Fz", "Pz"], "band_hz": [4, 8]},
    }
    return {"bands": {"extra": extra}, "features": features}


def cost():
    recording = Reader().one(rtsource.simulate_raw(40, sfreq=500)[0])

    def block_ms(config):
        replay = replay_recording(recording, load_config({"skip": ["sources"], **config}), {})
        began = time.perf_counter()
        n_blocks = sum(1 for _ in replay.updates())
        return 1e3 * (time.perf_counter() - began) / n_blocks

    with threadpool_limits(1):
        plain, full = np.min(
            [[block_ms({}), block_ms(twenty_features())] for _ in range(5)], axis=0
        )
    added = full - plain
    harness.show(
        "Twenty features add", f"{added:.3f} ms a block to {plain:.3f}", "0.3", added < 0.3
    )


if __name__ == "__main__":
    peaks()
    cost()
