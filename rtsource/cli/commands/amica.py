"""``train amica``, ``import amica``, and ``amica compare``, ``adapt`` and ``export``."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option, Typer

from rtsource.cli import options
from rtsource.cli.printing import print_result, print_table, progress_bar

if TYPE_CHECKING:
    from rtsource.cli.app import Groups
    from rtsource.core.header import Overrides
    from rtsource.io.recording import Recording
    from rtsource.train.amica_settings import AmicaTraining

Recordings = Annotated[list[Path], Argument(metavar="RECORDING...", show_default=False)]
Model = Annotated[Path, Argument(metavar="MODEL", show_default=False)]
Terms = Annotated[
    int | None, Option(metavar="K", help="Terms in each source's density. [default: 3]")
]
MaxIter = Annotated[int | None, Option(metavar="N", help="The most iterations. [default: 2000]")]
NoPreprocess = Annotated[
    bool, Option("--no-preprocess", help="Fit the recording as it is, with EOG and ECG too.")
]
Preset = Annotated[
    str | None,
    Option(
        metavar="NAME",
        help="standard: 1-45 Hz, average reference. paper: as Hsu and others (2022), with ASR, "
        "128 channels at most, one term and 5 rounds of rejection. [default: standard]",
    ),
]
KeepArtifacts = Annotated[
    bool, Option("--keep-artifacts", help="Fit blinks, clenches and movements too.")
]
Channels = Annotated[str | None, Option(metavar="A,B,...", help="Fit only these channels.")]
MaxChannels = Annotated[
    int | None, Option(metavar="N", help="Fit an evenly spaced subset of the channels.")
]
Components = Annotated[
    int | None, Option(metavar="N", help="Principal components to keep. [default: the rank]")
]
RejectRounds = Annotated[
    int | None, Option(metavar="N", help="Rounds of rejecting unlikely samples. [default: 0]")
]
Threads = Annotated[int | None, Option(metavar="N", help="Cores to use. [default: all]")]


def register(groups: "Groups") -> None:
    groups.train.command("amica")(train)
    groups.imports.command("amica")(import_folder)
    tools = Typer(help="Compare, adapt and export AMICA models.", no_args_is_help=True)
    for command in (compare, adapt, export):
        tools.command()(command)
    groups.root.add_typer(tools, name="amica")


def train(
    recordings: Recordings,
    models: Annotated[int, Option(metavar="M", help="The number of ICA models.")],
    out: options.ModelOut,
    terms: Terms = None,
    max_iter: MaxIter = None,
    no_preprocess: NoPreprocess = False,
    preset: Preset = None,
    keep_artifacts: KeepArtifacts = False,
    config: options.GateConfig = None,
    channels: Channels = None,
    max_channels: MaxChannels = None,
    components: Components = None,
    reject_rounds: RejectRounds = None,
    threads: Threads = None,
    scheduler: options.Scheduler = None,
    seed: options.Seed = 0,
    start: options.Start = None,
    stop: options.Stop = None,
    labels: options.Labels = None,
    unit: options.Unit = None,
    sfreq: options.Sfreq = None,
    montage: options.Montage = None,
    as_json: options.AsJson = False,
) -> None:
    """Fit a mixture of ICA models, one for each brain state.

    A checkpoint is saved beside MODEL every 30 s, and at Ctrl-C. To resume from it, give the same
    command again.
    """
    settings = _settings(locals(), models)
    from rtsource.train.amica import summarise, train_amica

    opened = _read(recordings, options.overrides(labels, unit, sfreq, montage), start, stop)
    spread = None
    if scheduler is not None:
        from rtsource.cohort.spread import spread_over

        spread = spread_over(scheduler)
    with progress_bar() as progress:
        model = train_amica(opened, settings, progress, out=out, spread=spread)
    print_result({**summarise(model), "model": out}, as_json=as_json)


def compare(
    recordings: Recordings,
    models: Annotated[str, Option(metavar="M,M,...", help="The numbers to try.")] = "1,2,3,4",
    terms: Terms = None,
    max_iter: MaxIter = None,
    no_preprocess: NoPreprocess = False,
    preset: Preset = None,
    keep_artifacts: KeepArtifacts = False,
    config: options.GateConfig = None,
    channels: Channels = None,
    max_channels: MaxChannels = None,
    components: Components = None,
    reject_rounds: RejectRounds = None,
    threads: Threads = None,
    seed: options.Seed = 0,
    start: options.Start = None,
    stop: options.Stop = None,
    labels: options.Labels = None,
    unit: options.Unit = None,
    sfreq: options.Sfreq = None,
    montage: options.Montage = None,
    as_json: options.AsJson = False,
) -> None:
    """Compare numbers of models by their likelihood on held-out data."""
    given = dict(locals())
    each = [_settings(given, count) for count in models.split(",")]
    from rtsource.core.plain import plain
    from rtsource.train.amica_compare import compare_model_counts

    opened = _read(recordings, options.overrides(labels, unit, sfreq, montage), start, stop)
    with progress_bar() as progress:
        result = plain(compare_model_counts(opened, [s.models for s in each], each[0], progress))
    if not as_json:
        candidates = result.pop("candidates")
        print_table(list(candidates[0]), (list(row.values()) for row in candidates))
    print_result(result, as_json=as_json)


def import_folder(
    folder: Annotated[Path, Argument(metavar="FOLDER", show_default=False)],
    like: Annotated[Path, Option(metavar="RECORDING", help="The recording that was fitted.")],
    out: options.ModelOut,
    highpass: Annotated[
        float | None,
        Option(metavar="HZ", min=0.01, max=20, help="The high-pass that the fitted data had."),
    ] = None,
    labels: options.Labels = None,
    unit: options.Unit = None,
    sfreq: options.Sfreq = None,
    montage: options.Montage = None,
    as_json: options.AsJson = False,
) -> None:
    """Make a model from an EEGLAB amicaout folder."""
    from rtsource.train.amica_transfer import import_amica

    [recording] = _read([like], options.overrides(labels, unit, sfreq, montage))
    model = import_amica(folder, recording, highpass)
    model.save(out)
    print_result({**model.manifest.details, "model": out}, as_json=as_json)


def adapt(
    model: Model,
    baseline: Annotated[Path, Argument(metavar="BASELINE", show_default=False)],
    out: options.ModelOut,
    state: Annotated[
        int | None,
        Option(metavar="N", help="The model that the baseline is like. [default: the nearest]"),
    ] = None,
    config: options.GateConfig = None,
    start: options.Start = None,
    stop: options.Stop = None,
    labels: options.Labels = None,
    unit: options.Unit = None,
    sfreq: options.Sfreq = None,
    montage: options.Montage = None,
    as_json: options.AsJson = False,
) -> None:
    """Adapt a model to a new day's cap, from 10 s or more in one state."""
    from rtsource.io.model_file import read_model
    from rtsource.train.amica_transfer import adapt_amica

    [recording] = _read([baseline], options.overrides(labels, unit, sfreq, montage), start, stop)
    adapted = adapt_amica(
        read_model(model, "amica"), recording, state, options.screening_from(config)
    )
    adapted.save(out)
    facts = {key: adapted.manifest.details[key] for key in ("baseline_state", "names")}
    print_result({**facts, "model": out}, as_json=as_json)


def export(
    model: Model,
    out: Annotated[Path, Option(metavar="PATH", help="A new folder, or with --ica NAME-ica.fif.")],
    recordings: Annotated[
        list[Path] | None, Argument(metavar="[RECORDING]...", show_default=False)
    ] = None,
    ica: Annotated[
        int | None, Option(metavar="N", help="Write model number N as an MNE ICA instead.")
    ] = None,
    labels: options.Labels = None,
    unit: options.Unit = None,
    sfreq: options.Sfreq = None,
    montage: options.Montage = None,
) -> None:
    """Write an EEGLAB amicaout folder, with the LLt of the recordings."""
    from rtsource.io.model_file import read_model

    file = read_model(model, "amica")
    if ica is None:
        from rtsource.train.amica_transfer import export_amica

        overrides = options.overrides(labels, unit, sfreq, montage)
        export_amica(file, out, _read(recordings or [], overrides))
    else:
        from rtsource.io.amica_mne import write_mne_ica

        write_mne_ica(out, file, ica)
    print_result({"written": out}, as_json=False)


def _settings(given: dict[str, Any], models: int | str) -> "AmicaTraining":
    """Gather the options that are named like settings, leaving the rest to their defaults."""
    from rtsource.core.errors import ConfigError
    from rtsource.core.settings import parse_settings
    from rtsource.io.labels import standard_name
    from rtsource.train.amica_settings import AmicaTraining

    values = {key: given[key] for key in AmicaTraining.model_fields if given.get(key) is not None}
    if given["no_preprocess"] and values.setdefault("preset", "none") != "none":
        raise ConfigError("--no-preprocess and --preset contradict each other. Give one of them.")
    if names := options.split_names(given["channels"]):
        values["channels"] = tuple(map(standard_name, names))
    return parse_settings(
        AmicaTraining,
        values | {"models": models, "screening": options.screening_from(given["config"])},
        "The command",
    )


def _read(
    paths: list[Path], overrides: "Overrides", start: float | None = None, stop: float | None = None
) -> list["Recording"]:
    from rtsource.io.recordings import read_recording

    return [read_recording(path, overrides, start_s=start, stop_s=stop) for path in paths]
