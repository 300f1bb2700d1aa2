"""The options of a session. The command line, HTTP and Python all take theirs from here.

The command line reads this to show its help, so it imports nothing heavy.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rtsource.core.errors import ConfigError
from rtsource.interface.flags import HEADER, Flag
from rtsource.methods.registry import model_kinds
from rtsource.protocol.display_forms import DISPLAY_FORMS

if TYPE_CHECKING:
    from rtsource.config.schema import Config
    from rtsource.core.header import Overrides
    from rtsource.core.settings import Settings

CHECK_S = 5.0
"""How long a check watches the signal, unless it is given ``seconds``."""

_MOST_NAMES = 1024
_KEPT_BY_A_SESSION = (
    "config",
    "models",
    "channels",
    "carry",
    "next_visit",
    "stage",
    "percentile",
    "override_reason",
    "display",
    "media",
    "device_settings",
    "labels",
    "unit",
    "sfreq",
    "montage",
    "preview",
    "afresh",
)

MAX_CODE_LENGTH = 100
"""The longest that a participant's code may be."""


def option(default: Any, flag: Flag, *, folder: str = "", only: str = "", **limits: Any) -> Any:
    """Declare an option.

    Parameters
    ----------
    flag
        Its type and help on the command line. The help describes it in the HTTP API too.
    folder
        For a file, the service's folder in which HTTP names it. HTTP never takes a path.
    only
        ``local`` keeps it out of HTTP, and ``remote`` off the command line.
    limits
        As pydantic's ``Field`` takes them.
    """
    about = {"flag": flag, "folder": folder, "only": only, "limits": limits}
    if isinstance(default, dict):
        return field(default_factory=dict, metadata=about)
    return field(default=default, metadata=about)


@dataclass(frozen=True)
class SessionSpec:
    """What to run. :meth:`of` checks the values."""

    stream: str = option(
        "",
        Flag(
            str,
            "NAME",
            "The name of the EEG stream, as 'rtsource streams' lists it. Its source_id or "
            "uid will do too.",
        ),
        max_length=300,
    )
    device: str | None = option(
        None,
        Flag(
            str,
            "NAME",
            "Read a headset directly, in place of a stream. Give its BrainFlow name, such "
            "as cyton or synthetic.",
        ),
        max_length=100,
    )
    address: str | None = option(
        None,
        Flag(
            str,
            "WHERE",
            "Where to find the headset: its serial port, Bluetooth or IP address, or "
            "serial number. If it needs several of these, put commas between them.",
        ),
        max_length=1000,
    )
    device_settings: tuple[str, ...] | None = option(
        None,
        Flag(
            tuple,
            "A,B,...",
            "Commands to send to the headset when it connects, such as sampling_rate:500.",
        ),
        max_length=_MOST_NAMES,
    )
    resume: Path | None = option(
        None,
        Flag(
            Path,
            "SESSION",
            "Go on with a session that was cut off, such as by a crash. Give its folder.",
        ),
        folder="sessions",
    )
    config: str | Path | dict[str, Any] | None = option(
        None,
        Flag(
            str,
            "FILE_OR_PRESET",
            "The protocol: a TOML file, or the name of a preset. The default is the preset "
            "monitor, which gives theta/alpha feedback with no blocks.",
        ),
        folder="protocols",
    )
    models: dict[str, Path] = option({}, Flag(Path, "MODEL", "By kind."), folder="models")
    channels: tuple[str, ...] | None = option(
        None,
        Flag(
            tuple,
            "A,B,...",
            "The electrodes for theta/alpha, and for any band that names none of its own.",
        ),
        max_length=_MOST_NAMES,
    )
    display: str | None = option(
        None,
        Flag(
            str,
            "FORM",
            "What the participant sees or hears, in place of the protocol's own choice: "
            f"{', '.join(DISPLAY_FORMS)}.",
        ),
        max_length=100,
    )
    media: str | None = option(
        None,
        Flag(
            str,
            "NAME",
            "Give the feedback through the participant's own video or music. This is the "
            "name of a file in the folder media, beside the sessions.",
        ),
        max_length=255,
    )
    participant: str = option(
        "",
        Flag(str, "ID", "The participant's code, such as P01. It is stored with the session."),
        max_length=MAX_CODE_LENGTH,
    )
    study: Path | None = option(
        None,
        Flag(Path, "DIR", "Run the participant's next session of this study, with its protocol."),
        folder="studies",
    )
    afresh: bool = option(
        False,
        Flag(
            bool,
            "",
            "In a study, give up the participant's interrupted session, and start it again "
            "from the beginning.",
        ),
    )
    carry: Path | None = option(
        None,
        Flag(
            Path,
            "SESSION",
            "Reuse what an earlier session fitted to this person, such as their alpha "
            "peak. Give that session's folder.",
        ),
        folder="sessions",
    )
    next_visit: bool = option(
        False,
        Flag(
            bool,
            "",
            "Take the protocol, electrodes, display, models and personal values of the "
            "participant's last visit, but for any that are given.",
        ),
    )
    stage: str | None = option(
        None,
        Flag(str, "NAME", "Override shaping: hold this visit in this stage of the protocol."),
        max_length=100,
    )
    percentile: float | None = option(
        None,
        Flag(float, "P", "Override shaping: put the threshold at this percentile of the baseline."),
        gt=0,
        lt=100,
    )
    override_reason: str = option(
        "", Flag(str, "TEXT", "Why shaping is overridden. The session logs it."), max_length=1000
    )
    trust_code: bool = option(
        False,
        Flag(
            bool,
            "",
            "Allow the Python code that is stored in a study or a session to run. Give "
            "this only if you trust its author.",
        ),
        only="local",
    )
    seconds: float | None = option(
        None, Flag(float, "N", "End the session after this many seconds."), gt=0
    )
    out: Path = option(
        Path("rtsource-sessions"),
        Flag(Path, "DIR", "The folder for sessions. Each gets a folder of its own within it."),
        only="local",
    )
    name: str = option(
        "rtsource",
        Flag(str, "PREFIX", "What the names of the LSL outlets begin with, as in PREFIX-feedback."),
        only="local",
        min_length=1,
        max_length=100,
    )
    wait_s: float = option(10.0, Flag(float, "S", "How many seconds to look for the stream."), gt=0)
    labels: tuple[str, ...] | None = option(None, HEADER["labels"], max_length=_MOST_NAMES)
    unit: str | None = option(None, HEADER["unit"])
    sfreq: float | None = option(None, HEADER["sfreq"], gt=0)
    montage: str | None = option(None, HEADER["montage"], folder="montages")
    preview: bool = option(
        False,
        Flag(bool, "", "Only show the signal and list the problems: publish and record nothing."),
        only="remote",
    )

    @classmethod
    def of(cls, **options: Any) -> "SessionSpec":
        """Return checked options. A model may be given under its kind; None keeps a default."""
        spec = cls.parse(options)
        spec.load_config()
        return spec

    @classmethod
    def parse(cls, options: Mapping[str, Any]) -> "SessionSpec":
        """Return checked options, for a caller that goes on to load the config itself."""
        from rtsource.core.settings import parse_settings

        given = {key: value for key, value in options.items() if value is not None}
        by_kind = {kind: given.pop(kind) for kind in model_kinds() if kind in given}
        if by_kind:
            given["models"] = {**given.get("models", {}), **by_kind}
        spec = cls(**dict(parse_settings(cls.schema("SessionSpec"), given, "The input")))
        spec._check_source()
        return spec

    def _check_source(self) -> None:
        if self.resume:
            for key in _KEPT_BY_A_SESSION:
                if getattr(self, key):
                    named = next(iter(self.models)) if key == "models" else key
                    raise ConfigError(f"A session goes on as it began. Leave out `{named}=`.")
        elif bool(self.stream) == bool(self.device):
            raise ConfigError("Give either `stream=`, an LSL stream's name, or `device=`.")
        elif self.address and not self.device:
            raise ConfigError("`address=` is that of a device. Name it with `device=`.")
        elif self.device_settings and not self.device:
            raise ConfigError("`device_settings=` are for a device. Name it with `device=`.")
        if self.next_visit and not self.participant.strip():
            raise ConfigError("Say whose next visit this is, with `participant=`.")

    @property
    def overrides_shaping(self) -> bool:
        """Whether the operator has chosen the stage or the percentile."""
        return self.stage is not None or self.percentile is not None

    @classmethod
    def schema(cls, name: str, changes: Mapping[str, Any] = {}) -> "type[Settings]":
        """Return the options as a pydantic class. A change replaces a field; None drops it."""
        from pydantic import Field, create_model

        from rtsource.core.settings import Settings

        declared: dict[str, Any] = {}
        for each in fields(cls):
            default = {} if each.default_factory is dict else each.default
            about = {"description": each.metadata["flag"].help, **each.metadata["limits"]}
            declared[each.name] = each.type, Field(default, **about)
        kept = {key: value for key, value in {**declared, **changes}.items() if value}
        return create_model(name, __base__=Settings, __doc__="What to run.", **kept)

    @property
    def overrides(self) -> "Overrides":
        """What the stream omits or gets wrong."""
        from rtsource.core.header import Overrides

        return Overrides(**{key: getattr(self, key) for key in Overrides.model_fields})

    def load_config(self) -> "Config":
        """Return the config, with the electrodes that were chosen."""
        from rtsource.config.load import load_config

        return load_config(self.config).with_channels(self.channels)
