"""``run`` and ``check``: one live session, and the look that comes before it."""

from typing import TYPE_CHECKING, Annotated

from rtsource.cli.session_options import PORT, session_flags
from rtsource.core.errors import ConfigError, RtsourceError
from rtsource.engine.spec import CHECK_S, SessionSpec
from rtsource.interface import options
from rtsource.interface.commands import Given
from rtsource.interface.flags import Flag, spell_flags, with_default
from rtsource.interface.printing import print_result, print_table, printable
from rtsource.methods.registry import model_kinds
from rtsource.session.process import early_engine

if TYPE_CHECKING:
    from rtsource.session.check import CheckResult


_WATCH = with_default(
    Flag(float, "N", "How many seconds to watch the signal, at least 2."), CHECK_S
)


def run(given: Annotated[Given, session_flags(port=PORT)]) -> None:
    """Run one live session.

    It prints the links to the operator's dashboard and the participant's display, sends the
    feedback to LSL outlets, and records everything. Ctrl-C ends it and saves the recording.
    """
    port = given.pop("port", None)
    if "resume" in given:
        given.setdefault("out", given["resume"].resolve().parent)
    with early_engine() as engine:
        from rtsource.cli.session import hold_session

        hold_session(engine, SessionSpec.of(**given), port)


def check(
    given: Annotated[Given, session_flags(but=("name", "resume", "afresh"), seconds=_WATCH)],
    as_json: options.AsJson = False,
) -> None:
    """Check the stream, the signal, the protocol and the models before a session.

    It watches the EEG for a few seconds, shows each channel's quality, and lists every problem with
    its cure. Nothing is recorded. The exit status is 2 if a session should not start.
    """
    if given.get("seconds", 2) < 2:
        raise ConfigError(f"--seconds must be 2 or more, not {given['seconds']:g}.")
    with early_engine() as engine:
        from rtsource.config.load import load_config
        from rtsource.core.problems import Problem
        from rtsource.io.model_file import read_model
        from rtsource.session.check import check_session

        # A config or a model that does not load is listed, and the rest is checked without it.
        mistakes = []
        for key in [key for key in ("config", *model_kinds()) if key in given]:
            try:
                if key == "config":
                    load_config(given[key])
                else:
                    read_model(given[key], key)
            except RtsourceError as error:
                mistakes.append(str(error))
                del given[key]
        findings = check_session(engine, SessionSpec.of(**given))
    findings.problems[:0] = [Problem(severity="error", text=text) for text in mistakes]
    errors = [problem.text for problem in findings.problems if problem.severity == "error"]
    _print_findings(findings, ready=not errors, as_json=as_json)
    if errors:
        raise RtsourceError("\n  - ".join(["A session should not start:", *errors]))


def _print_findings(findings: "CheckResult", *, ready: bool, as_json: bool) -> None:
    quality = findings.quality
    description = findings.description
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
            print(f"{problem.severity.capitalize()}: {printable(spell_flags(problem.text))}")
    if ready:
        print("Ready for a session.")
