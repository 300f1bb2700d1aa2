"""The events of the Imagined Emotion Study (Onton and Makeig; OpenNeuro ds003004)."""

from collections.abc import Collection
from dataclasses import replace

from rtsource.io.recording import Recording
from rtsource.io.trials import Trial
from rtsource.methods.amica.states.trials import find_trials

POSITIVE = ("awe", "joy", "happy", "love", "compassion", "content", "relief", "excite")
NEGATIVE = ("frustration", "anger", "sad", "grief", "fear", "jealousy", "disgust")
BASELINE = ("prebase", "postbase")
PERIODS = ("prebase", "relax", *POSITIVE, *NEGATIVE, "postbase")

GROUPS = {"positive": POSITIVE, "negative": NEGATIVE, "baseline": BASELINE}
COMPARISONS = (
    (("positive",), ("negative",)),
    *(((emotion,), ("baseline",)) for emotion in (*POSITIVE, *NEGATIVE)),
)
DESCRIPTION = (
    "These are the events of the Imagined Emotion Study. An emotion lasts from the first button "
    "press to 'exit', a baseline from the start of its silence to 'exit', and 'relax' until the "
    "first 'enter'."
)

# The last emotion has no 'exit', and neither has the relaxation.
_ENDS = ("exit", "enter", "postbase_instruct", "ExitThankYou")


def is_study(labels: Collection[str]) -> bool:
    """Return whether these marker labels are the study's."""
    has_most_periods = len(set(labels) & set(PERIODS)) > len(PERIODS) / 2
    return has_most_periods and "enter" in labels and "exit" in labels


def study_trials(recording: Recording) -> list[Trial]:
    """Return the study's trials. A baseline starts with its instruction, as an emotion does."""
    trials: list[Trial] = []
    for trial in find_trials(recording, PERIODS, ("press1", "press"), _ENDS):
        if trial.condition not in (*POSITIVE, *NEGATIVE):
            earliest_s = trials[-1].stop_s if trials else 0.0
            cue = f"{trial.condition}_instruct"
            cues = (m.onset_s for m in recording.markers if m.label == cue)
            cue_s = next((t for t in cues if earliest_s <= t < trial.start_s), trial.start_s)
            trial = replace(trial, start_s=cue_s, press_s=trial.start_s)
        trials.append(trial)
    return trials
