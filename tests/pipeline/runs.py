"""Running the pipeline in a test."""

import numpy as np

from rtsource.config.load import load_config
from rtsource.engine.record.recorded import OfflineSession, SessionFacts
from rtsource.engine.record.replay_results import table_columns, table_row
from rtsource.pipeline.jobs import InlineWorker
from rtsource.pipeline.plan import make_plan, read_models
from rtsource.pipeline.runner import Runner


def make_runner(recording, models=None, jobs=None, **config):
    plan = make_plan("test", recording.channel_map, None, load_config(config), models or {})
    return Runner(plan.checked(), jobs or InlineWorker())


def as_table(runner, updates):
    rows = np.array([table_row(update, runner.layout.sfreq) for update in updates])
    return dict(zip(table_columns(runner.layout), rows.T, strict=True))


def outputs(recording, models=None, chunk=1000, **config):
    """Return each output by name, and the events."""
    runner = make_runner(recording, models, **config)
    rows = recording.read(0, recording.n_samples)
    chunks = (rows[start : start + chunk] for start in range(0, len(rows), chunk))
    table = as_table(runner, [update for chunk in chunks for update in runner.push(chunk)])
    return table, runner.take_events()


def begin_session(out, recording, model_paths=None, **config):
    model_paths = model_paths or {}
    runner = make_runner(recording, read_models(model_paths), **config)
    return OfflineSession(out, runner, SessionFacts(recording.header, models=model_paths))
