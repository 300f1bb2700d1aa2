"""Time one iteration of another AMICA on one core. Run by amica_speed.py, in the peers' own Python.

Usage: amica_peers.py SAMPLES.npy N_MODELS jamica|pyamica|pyamica-compiled CHUNK
"""

import os
import sys
import time

N_ITERATIONS = 4


def jamica_times(samples, n_models, chunk):
    from jamica import Amica, AmicaConfig

    config = AmicaConfig(
        num_models=n_models,
        num_mix_comps=1,
        dtype="float32",
        max_iter=N_ITERATIONS,
        chunk_size=chunk,
    )
    return Amica(config, random_state=0).fit(samples.T).iteration_times


def pyamica_times(samples, n_models, chunk, compiled):
    import torch
    from pyamica import AMICA

    torch.set_num_threads(1)
    amica = AMICA(
        n_models=n_models,
        n_mix=1,
        dtype=torch.float32,
        max_iter=N_ITERATIONS,
        chunk_t=chunk,
        compile=compiled,
        time_iters=True,
        verbose=False,
    )
    return amica.fit(torch.from_numpy(samples)).iter_times_


def main(path, n_models, peer, chunk):
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    time.perf_counter = time.process_time  # they time themselves; other load should not count
    import numpy as np

    arguments = np.load(path), int(n_models), int(chunk)
    if peer == "jamica":
        times = jamica_times(*arguments)
    else:
        times = pyamica_times(*arguments, compiled=peer.endswith("compiled"))
    print(min(times[1:]))  # the first one compiles


if __name__ == "__main__":
    main(*sys.argv[1:])
