"""Compiling on a second core, the first time that a session runs on this machine.

The gate and the blink remover are about half of the compiler's work. A process of their own
compiles them, while the engine does the other half. It then finds them in the compiler's cache.
"""

from functools import cache

import numpy as np

from rtsource.core.compiled import kernel
from rtsource.core.process import Child, become_worker, when_parent_goes
from rtsource.core.signal import Signal, block_size
from rtsource.core.support import Support
from rtsource.core.threads import available_cores
from rtsource.head.electrodes import standard_positions
from rtsource.quality.cleaning.blinks import BlinkRemover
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


def compile_the_front() -> None:
    """Pass noise through a gate and a blink remover."""
    shape = _SIGNAL.n_samples(_DURATION_S), len(_SIGNAL.channels)
    volts = np.random.default_rng(0).normal(scale=_NOISE_V, size=shape)
    positions = standard_positions()
    gate = ArtifactGate(_SIGNAL, [Support(_SIGNAL.channels)], GateSettings(), positions)
    gate.judge(volts, block_size=block_size(_SIGNAL.sfreq))
    BlinkRemover(_SIGNAL, positions).process(volts[:1])


if __name__ == "__main__":
    become_worker(niceness=0)
    when_parent_goes()
    compile_the_front()
