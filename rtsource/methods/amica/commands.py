"""``train amica``, ``import amica``, ``states``, and the group ``amica``."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from rtsource.core.errors import ConfigError
from rtsource.interface import options
from rtsource.interface.commands import Commands, Given, Group, split_names
from rtsource.interface.flags import GATE
from rtsource.interface.keyword_flags import KeywordsOf, Value
from rtsource.interface.printing import print_result, print_table, progress_bar

_TRAIN_AMICA = "rtsource.methods.amica.api:train_amica"
_TRAINING = KeywordsOf(
    _TRAIN_AMICA, but=["out", "models", "state"], scheduler=Value(str, "ADDRESS")
)
_COMPARING = KeywordsOf(_TRAIN_AMICA, but=["out", "models", "state", "scheduler"])
_STATES = KeywordsOf(
    "rtsource.methods.amica.api:states",
    but=["out"],
    models=Value(Path, "DIR"),
    press=Value(str, "MARKER"),
    end=Value(str, "MARKER"),
    compare=Value(list[str], "A,B:C"),
)
_STATE_HELP = (
    "In place of --models: a state, and the markers, blocks or files in which it holds. Repeat it "
    "for each state. The first is amica_1."
)

Recordings = Annotated[
    list[Path], Argument(metavar="RECORDING...", help="One person's recordings or sessions.")
]
ModelPath = Annotated[Path, Argument(metavar="MODEL", help="An AMICA model file.")]


def add_commands(commands: Commands) -> None:
    commands.add("train amica", train)
    commands.add("import amica", import_folder)
    commands.add("states", states)
    commands.add_group("amica", "Compare, adapt and export AMICA models.")
    commands.add("amica compare", compare)
    commands.add("amica adapt", adapt)
    commands.add("amica export", export)


def train(
    recordings: Recordings,
    out: options.ModelOut,
    *,
    models: Annotated[
        int | None, Option(metavar="M", help="The number of states to find, without labels.")
    ] = None,
    state: Annotated[list[str] | None, Option(metavar="NAME=MARKER,...", help=_STATE_HELP)] = None,
    given: Annotated[Given, _TRAINING],
    as_json: options.AsJson = False,
) -> None:
    """Fit a mixture of ICA models, one for each brain state.

    With --models it finds the states by itself. With --state it fits the conditions that you name,
    and tests them on held-out data.

    A checkpoint is saved beside MODEL every 30 s, and at Ctrl-C. To resume from it, give the same
    command again.
    """
    from rtsource.methods.amica.api import train_amica
    from rtsource.methods.amica.training.train import summarise

    named = _named_states(state) if state else None
    with progress_bar() as progress:
        model = train_amica(recordings, models, state=named, out=out, progress=progress, **given)
    summary = {**summarise(model.file), "model": out}
    if not as_json:
        # Each warning was printed as it arose, and so was any model that follows time or the file.
        del summary["warnings"]
        del summary["follows"]
    print_result(summary, as_json=as_json)


def _named_states(texts: list[str]) -> dict[str, tuple[str, ...]]:
    """Return each state's markers. A name that is given twice gets those of both."""
    named: dict[str, tuple[str, ...]] = {}
    for text in texts:
        name, equals, markers = text.partition("=")
        if not equals:
            raise ConfigError(
                f"--state {text!r} needs a name and its markers, as in --state moving=T1,T2."
            )
        name = name.strip()
        named[name] = (*named.get(name, ()), *(split_names(markers) or ()))
    return named


def compare(
    recordings: Recordings,
    *,
    models: Annotated[str, Option(metavar="M,M,...", help="The numbers to try.")] = "1,2,3,4",
    given: Annotated[Given, _COMPARING],
    as_json: options.AsJson = False,
) -> None:
    """Compare numbers of models by their likelihood on held-out data."""
    from rtsource.core.plain import plain
    from rtsource.interface.arguments import Reader, settings_from
    from rtsource.methods.amica.api import training_settings
    from rtsource.methods.amica.training.compare import compare_model_counts

    settings = [training_settings({**given, "models": count}) for count in models.split(",")]
    counts = [each.models for each in settings]
    opened = settings_from(Reader, given).all(recordings)
    with progress_bar() as progress:
        result = plain(compare_model_counts(opened, counts, settings[0], progress))
    if not as_json:
        candidates = result.pop("candidates")
        print_table(list(candidates[0]), (list(row.values()) for row in candidates))
    print_result(result, as_json=as_json)


def import_folder(
    folder: Annotated[
        Path, Argument(metavar="FOLDER", help="The amicaout folder that EEGLAB wrote.")
    ],
    like: Annotated[Path, Option(metavar="RECORDING", help="The recording that was fitted.")],
    out: options.ModelOut,
    *,
    highpass: Annotated[
        float | None,
        Option(metavar="HZ", min=0.01, max=20, help="The high-pass that the fitted data had."),
    ] = None,
    header: options.Header,
    as_json: options.AsJson = False,
) -> None:
    """Make a model from an EEGLAB amicaout folder."""
    from rtsource.interface.arguments import Reader, take
    from rtsource.methods.amica.exchange.transfer import import_amica

    model = import_amica(folder, take(Reader, header).one(like), highpass)
    model.save(out)
    print_result({**model.manifest.details, "model": out}, as_json=as_json)


def adapt(
    model: ModelPath,
    baseline: Annotated[Path, Argument(metavar="BASELINE", help="A recording from the new day.")],
    out: options.ModelOut,
    *,
    state: Annotated[
        int | None,
        Option(metavar="N", help="The model that the baseline is like, if not the nearest."),
    ] = None,
    gate: Annotated[Given, Group(config=GATE)],
    reading: options.Reading,
    as_json: options.AsJson = False,
) -> None:
    """Adapt a model to a new day's cap, from 10 s or more in one state."""
    from rtsource.config.files import read_screening
    from rtsource.interface.arguments import Reader, take
    from rtsource.io.model_file import read_model
    from rtsource.methods.amica.exchange.transfer import adapt_amica

    recording = take(Reader, reading).one(baseline)
    screening = read_screening(gate.get("config"))
    adapted = adapt_amica(read_model(model, "amica"), recording, state, screening)
    adapted.save(out)
    facts = {key: adapted.manifest.details[key] for key in ("baseline_state", "names")}
    print_result({**facts, "model": out}, as_json=as_json)


def export(
    model: ModelPath,
    out: Annotated[Path, Option(metavar="PATH", help="A new folder, or with --ica NAME-ica.fif.")],
    recordings: Annotated[
        list[Path] | None,
        Argument(
            metavar="[RECORDING]...", help="Recordings whose log-likelihoods are written too."
        ),
    ] = None,
    *,
    ica: Annotated[
        int | None, Option(metavar="N", help="Write model number N as an MNE ICA instead.")
    ] = None,
    header: options.Header,
) -> None:
    """Write an EEGLAB amicaout folder, with the LLt of the recordings."""
    from rtsource.interface.arguments import Reader, take
    from rtsource.io.model_file import read_model

    file = read_model(model, "amica")
    if ica is None:
        from rtsource.methods.amica.exchange.transfer import export_amica

        reader = take(Reader, header)
        export_amica(file, out, [reader.one(path) for path in recordings or ()])
    else:
        from rtsource.methods.amica.exchange.mne_ica import write_mne_ica

        write_mne_ica(out, file, ica)
    print_result({"written": out}, as_json=False)


def states(
    cohort: Annotated[
        Path,
        Argument(
            metavar="BIDS_FOLDER|TABLE",
            help="The participants: a BIDS data set, or a table of their recordings.",
        ),
    ],
    out: Annotated[Path, Option(metavar="DIR", help="Write the report and its tables here.")],
    given: Annotated[Given, _STATES],
    as_json: options.AsJson = False,
) -> None:
    """Find the brain states that a cohort shares, and their sources.

    TABLE has a row for each recording, with the columns subject and eeg, and optionally model and
    label. A label makes the whole recording one period; otherwise its markers tell the periods.
    """
    from rtsource.methods.amica import api
    from rtsource.methods.amica.states.report.page import PAGE_NAME

    given["compare"] = [_two_sides(text) for text in given.get("compare", ())]
    with progress_bar() as progress:
        findings = api.states(cohort, out=out, progress=progress, **given)
    print_result({**findings.summary(), "report": out / PAGE_NAME}, as_json=as_json)


def _two_sides(text: str) -> list[tuple[str, ...] | None]:
    if text.count(":") != 1:
        raise ConfigError(
            f"--compare {text!r} needs two sides with one colon between them, such as joy,awe:fear."
        )
    return [split_names(side) for side in text.split(":")]
