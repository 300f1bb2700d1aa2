"""Compiling on a second core, the first time that a session runs on this machine.

The artifact gate is about half of the compiler's work. A process of its own compiles it, while the
engine does the other half. The engine then finds the gate's kernels in the compiler's cache.
"""

from functools import cache

import numpy as np

from rtsource.core.compiled import kernel
from rtsource.core.process import Child, become_worker, when_parent_goes
from rtsource.core.signal import Signal, block_size
from rtsource.core.support import Support
from rtsource.core.threads import available_cores
from rtsource.head.electrodes import standard_positions
from rtsource.quality.gate.artifact_gate import ArtifactGate
from rtsource.quality.settings import GateSettings

_SIGNAL = Signal(200.0, ("Fp1", "Fp2", "C3", "C4", "O1", "O2"))
_DURATION_S = 2.0  # the gate settles, and then learns for the first time
_NOISE_V = 5e-6


@kernel
def _sentinel() -> None:
    """Do nothing. If this has to be compiled, so will the other kernels."""


@cache
def start_compiling() -> Child | None:
    """Start that process, once, and return it. There is none if the kernels are cached."""
    _sentinel()
    if not _sentinel.stats.cache_misses or available_cores() < 2:
        return None
    return Child(__name__)


def compile_the_gate() -> None:
    """Pass noise through a gate."""
    shape = _SIGNAL.n_samples(_DURATION_S), len(_SIGNAL.channels)
    volts = np.random.default_rng(0).normal(scale=_NOISE_V, size=shape)
    positions = standard_positions()
    gate = ArtifactGate(_SIGNAL, [Support(_SIGNAL.channels)], GateSettings(), positions)
    gate.judge(volts, block_size=block_size(_SIGNAL.sfreq))


if __name__ == "__main__":
    become_worker(niceness=0)
    when_parent_goes()
    compile_the_gate()
