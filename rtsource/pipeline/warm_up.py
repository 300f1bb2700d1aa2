"""A throwaway run, so that nothing is compiled or first touched while a participant waits."""

import numpy as np

from rtsource.config.schema import Config
from rtsource.core.event_catalogue import Gap
from rtsource.core.header import Header
from rtsource.core.stage import Deferring
from rtsource.features.user_feature import UserFeature
from rtsource.io.channels.mapping import map_channels
from rtsource.pipeline.first_use import start_helper
from rtsource.pipeline.graph import Lane
from rtsource.pipeline.jobs import InlineWorker, Worker
from rtsource.pipeline.plan import Plan, make_plan
from rtsource.pipeline.runner import Runner

_CLEAN_S = 3.0
_FAULTY_S = 0.5
_LONGEST_COMPILATION_S = 60.0
_NOISE_V = 5e-6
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


def dry_run(plan: Plan, live_worker: Worker | None = None) -> None:
    """Pass noise, a dead channel and a gap through fresh stages.

    Meanwhile the session's own worker loads the stages' work. It is given none of these jobs.
    """
    helper = start_helper()
    runner = Runner(plan, _OwnJobsOnly(live_worker))
    if helper and helper.process.returncode is None:
        _run_guard_and_branches(plan)
        helper.end(_LONGEST_COMPILATION_S)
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
    header = Header(name="warm-up", sfreq=200.0, labels=labels, types=types, units=units)
    dry_run(make_plan(header.name, map_channels(header), None, config, {}))


def _run_guard_and_branches(plan: Plan) -> None:
    """Pass noise and a dead channel through all that the helper does not compile."""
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
