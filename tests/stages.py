"""Running one stage as a trainer would."""

from rtsource.pipeline.offline import StageLine
from rtsource.pipeline.preprocess import Step


def run_stage(stage, samples, signal=None):
    """Return a stage's output for all the samples, with any background work done in line.

    ``signal`` describes the samples; it is needed if the stage has such work and changes the rate.
    """
    return StageLine(signal or stage.output, [Step("stage", lambda _: stage)]).process(samples)
