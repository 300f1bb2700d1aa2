"""A throwaway run, so that nothing is compiled or first touched while a participant waits."""

from functools import cache

import numpy as np

from rtsource.config.schema import Config
from rtsource.core.compiled import kernel
from rtsource.core.event_catalogue import Gap
from rtsource.core.header import Header
from rtsource.core.process import Child, become_worker, when_parent_goes
from rtsource.core.signal import Signal
from rtsource.core.stage import Deferring
from rtsource.core.support import Support
from rtsource.core.threads import available_cores
from rtsource.features.user_feature import UserFeature
from rtsource.head.electrodes import standard_positions
from rtsource.io.channels.mapping import map_channels
from rtsource.pipeline.graph import Lane
from rtsource.pipeline.jobs import InlineWorker, Worker
from rtsource.pipeline.plan import Plan, make_plan
from rtsource.pipeline.runner import Runner
from rtsource.quality.cleaning.blinks import BlinkRemover
from rtsource.quality.gate.artifact_gate import ArtifactGate
from rtsource.quality.settings import GateSettings

_CLEAN_S = 3.0
_FAULTY_S = 0.5
_LONGEST_COMPILATION_S = 60.0
_NOISE_V = 5e-6
_SMALL_SFREQ = 200.0
_SMALL_CAP = "Fp1 Fp2 F7 F3 F4 F8 T7 C3 C4 T8 P7 P3 P4 P8 O1 O2"


class _OwnJobsOnly(InlineWorker):
    """The user's code may hang, so live it only ever runs in a process of its own."""

    def __init__(self, live_worker: Worker | None) -> None:
        super().__init__()
        self._live_worker = live_worker

    def register(self, name: str, stage: Deferring) -> None:
        super().register(name, stage)
        if self._live_worker:
            self._live_worker.register(name, stage)
        if isinstance(stage, UserFeature):
            self._work[name] = lambda job: 0.0


@kernel
def _sentinel() -> None:
    """Do nothing. If this has to be compiled, so will the other kernels."""


@cache
def start_compiling() -> Child | None:
    """At first use, have another process compile the gate and the blink remover, once.

    They are about half of the work. :func:`dry_run` does the other half meanwhile, and then finds
    these in the compiler's cache.
    """
    _sentinel()
    if not _sentinel.stats.cache_misses or available_cores() < 2:
        return None
    return Child(__name__)


def dry_run(plan: Plan, live_worker: Worker | None = None) -> None:
    """Pass noise, a dead channel and a gap through fresh stages.

    Meanwhile the session's own worker loads the stages' work. It is given none of these jobs.
    """
    helper = start_compiling()
    if helper and helper.process.returncode is None:
        _run_all_but_the_front(plan)
        helper.end(_LONGEST_COMPILATION_S)
    runner = Runner(plan, _OwnJobsOnly(live_worker))
    signal = plan.cap.eeg
    to_volts = np.array(plan.channel_map.to_volts)
    shape = signal.n_samples(_FAULTY_S), len(to_volts)
    generator = np.random.default_rng(0)
    for _ in range(round(_CLEAN_S / _FAULTY_S)):
        rows = generator.normal(scale=_NOISE_V, size=shape) / to_volts
        list(runner.push(rows))
    rows[:, plan.columns[0]] = np.nan
    list(runner.push(rows))
    runner.apply(Gap("", n_missing=1))


def warm_up(config: Config) -> None:
    """Run a config dry on a small cap, before it is known what will be asked for."""
    labels = tuple(_SMALL_CAP.split())
    types = ("EEG",) * len(labels)
    units = ("V",) * len(labels)
    header = Header(name="warm-up", sfreq=_SMALL_SFREQ, labels=labels, types=types, units=units)
    dry_run(make_plan(header.name, map_channels(header), None, config, {}))


def _run_all_but_the_front(plan: Plan) -> None:
    """Pass noise through the guard and the branches, with no gate and no blink remover."""
    wiring = plan.wire()
    signal = wiring.signal
    shape = signal.n_samples(1.0), len(signal.channels)
    volts = np.random.default_rng(0).normal(scale=_NOISE_V, size=shape)
    volts[:, 0] = np.nan
    guarded = wiring.guard.process(volts)
    for node in wiring.front:
        node.rows = guarded
    nodes = [node for branch in wiring.branches for node in branch.path]
    Lane(nodes, signal, _OwnJobsOnly(None)).run()


def _compile_the_front() -> None:
    become_worker(niceness=0)
    when_parent_goes()
    signal = Signal(_SMALL_SFREQ, tuple(_SMALL_CAP.split()))
    shape = signal.n_samples(_CLEAN_S), len(signal.channels)
    volts = np.random.default_rng(0).normal(scale=_NOISE_V, size=shape)
    positions = standard_positions()
    gate = ArtifactGate(signal, [Support(signal.channels)], GateSettings(), positions)
    gate.judge(volts, block_size=signal.n_samples(0.02))
    BlinkRemover(signal, positions).process(volts[:1])


if __name__ == "__main__":
    _compile_the_front()
