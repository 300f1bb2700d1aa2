"""Compiling on a second core, the first time that a session runs on this machine.

The artifact gate and the blink remover are about half of the compiler's work. A helper process
compiles them, while the engine does the guard and the branches. The engine then finds the helper's
kernels in the compiler's cache.
"""

from functools import cache

import numpy as np

from rtsource.core.compiled import is_cached
from rtsource.core.process import Child, become_worker, when_parent_goes
from rtsource.core.signal import Samples, Signal, block_size
from rtsource.core.support import Support
from rtsource.core.threads import available_cores
from rtsource.head.electrodes import standard_positions
from rtsource.quality.cleaning.blinks import BlinkRemover
from rtsource.quality.gate import artifact_gate
from rtsource.quality.settings import GateSettings

_SIGNAL = Signal(200.0, ("Fp1", "Fp2", "C3", "C4", "O1", "O2"))
_DURATION_S = 2.0  # the gate settles, and then learns for the first time
_NOISE_V = 5e-6


@cache
def start_helper() -> Child | None:
    """Start that process, once, and return it. There is none if the kernels are cached."""
    if is_cached(artifact_gate) or available_cores() < 2:
        return None
    return Child(__name__)


def _compile_the_blink_remover() -> None:
    """Pass noise through a blink remover."""
    remover = BlinkRemover(_SIGNAL, standard_positions())
    remover.process(_noise())
    remover.learn()


def _compile_the_gate() -> None:
    """Pass noise through a gate."""
    supports = [Support(_SIGNAL.channels)]
    gate = artifact_gate.ArtifactGate(_SIGNAL, supports, GateSettings(), standard_positions())
    gate.judge(_noise(), block_size=block_size(_SIGNAL.sfreq))


def _noise() -> Samples:
    shape = _SIGNAL.n_samples(_DURATION_S), len(_SIGNAL.channels)
    return np.random.default_rng(0).normal(scale=_NOISE_V, size=shape)


if __name__ == "__main__":
    become_worker(niceness=0)
    when_parent_goes()
    _compile_the_blink_remover()
    _compile_the_gate()  # by now the engine has built one, and compiled what that takes
