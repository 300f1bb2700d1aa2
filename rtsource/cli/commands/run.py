"""``run`` and ``check``: one live session, and the look that comes before it."""

from typing import TYPE_CHECKING, Annotated

from typer import Option

from rtsource.cli import options
from rtsource.cli.printing import print_result, print_table, printable

if TYPE_CHECKING:
    from rtsource.cli.app import Groups
    from rtsource.live.check import Findings


def register(groups: "Groups") -> None:
    groups.root.command()(run)
    groups.root.command()(check)


def run(
    stream: options.Stream,
    config: options.ConfigName = None,
    amica: options.AmicaModel = None,
    efp: options.EfpModel = None,
    emotion: options.EmotionModel = None,
    head: options.HeadModel = None,
    channels: options.Channels = None,
    participant: options.Participant = "",
    study: options.Study = None,
    seconds: options.Seconds = None,
    out: options.SessionsOut = options.DEFAULT_OUT,
    name: options.Prefix = "rtsource",
    port: options.Port = None,
    wait: options.Wait = 10.0,
    labels: options.Labels = None,
    unit: options.Unit = None,
    sfreq: options.Sfreq = None,
    montage: options.Montage = None,
) -> None:
    """Run one live session, with its outlets, dashboard and recording."""
    from rtsource.live.child import early_engine

    with early_engine() as engine:
        from rtsource.cli.session import hold_session

        request = {
            "stream": stream,
            "overrides": options.overrides(labels, unit, sfreq, montage),
            "config": options.config_from(config, channels),
            "models": options.model_paths(amica, efp, emotion, head),
            "participant": participant,
            "study": study,
            "seconds": seconds,
            "out": out,
            "name": name,
            "wait_s": wait,
        }
        hold_session(engine, request, port)


def check(
    stream: options.Stream,
    config: options.ConfigName = None,
    amica: options.AmicaModel = None,
    efp: options.EfpModel = None,
    emotion: options.EmotionModel = None,
    head: options.HeadModel = None,
    channels: options.Channels = None,
    participant: options.Participant = "",
    study: options.Study = None,
    seconds: Annotated[float, Option(metavar="N", min=2, help="How long to watch.")] = 5.0,
    wait: options.Wait = 10.0,
    labels: options.Labels = None,
    unit: options.Unit = None,
    sfreq: options.Sfreq = None,
    montage: options.Montage = None,
    as_json: options.AsJson = False,
) -> None:
    """List every problem of a stream, its signal, a config and models. Exits 2 on any error."""
    from rtsource.live.child import early_engine

    with early_engine() as engine:
        from rtsource.core.errors import RtsourceError
        from rtsource.core.problems import Problem
        from rtsource.core.settings import parse_settings
        from rtsource.io.model_file import read_model
        from rtsource.live.check import check_session
        from rtsource.live.request import SessionRequest

        request: dict[str, object] = {
            "stream": stream,
            "overrides": options.overrides(labels, unit, sfreq, montage),
            "participant": participant,
            "study": study,
            "seconds": seconds,
            "wait_s": wait,
        }
        # A config or a model that does not load is listed, and the rest is checked without it.
        mistakes, models = [], {}
        try:
            request["config"] = options.config_from(config, channels)
        except RtsourceError as error:
            mistakes.append(str(error))
        for kind, path in options.model_paths(amica, efp, emotion, head).items():
            try:
                read_model(path, kind)
                models[kind] = path
            except RtsourceError as error:
                mistakes.append(str(error))
        request["models"] = models
        findings = check_session(engine, parse_settings(SessionRequest, request, "The command"))
    findings.problems[:0] = [Problem(severity="error", text=text) for text in mistakes]
    errors = [problem.text for problem in findings.problems if problem.severity == "error"]
    _print_findings(findings, ready=not errors, as_json=as_json)
    if errors:
        raise RtsourceError("\n  - ".join(["A session should not start:", *errors]))


def _print_findings(findings: "Findings", *, ready: bool, as_json: bool) -> None:
    quality, description = findings.quality, findings.description
    if as_json:
        result = {
            "ready": ready,
            "problems": findings.problems,
            "channels": {name: channel._asdict() for name, channel in quality.items()},
            "sfreq": description and description.layout.sfreq,
            "other_channels": description and description.channel_map.other_channels,
        }
        print_result(result, as_json=True)
        return
    if description:
        labels = dict(zip(description.channel_map.names, description.header.labels, strict=True))
        print_table(
            ["sent as", "read as", "status", "rms µV", "hum µV"],
            ([labels[name], name, q.status, q.rms_uv, q.line_uv] for name, q in quality.items()),
        )
    for problem in findings.problems:
        if problem.severity != "error":
            print(f"{problem.severity.capitalize()}: {printable(problem.text)}")
    if ready:
        print("Ready for a session.")
