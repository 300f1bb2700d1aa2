"""A session's config: one TOML file, or a preset."""

import tomllib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Literal

from pydantic import Field, PositiveFloat, ValidationError

from rtsource.amica.tracker import TrackerSettings
from rtsource.core.errors import ConfigError, suggest
from rtsource.core.settings import Settings, describe_mistakes, parse_settings, settings_error
from rtsource.features.settings import BandSettings
from rtsource.inverse.connectivity import ConnectivitySettings
from rtsource.inverse.kalman.settings import KalmanSettings
from rtsource.inverse.sliding import SparseSettings
from rtsource.io.labels import standard_name
from rtsource.io.text import read_lines
from rtsource.protocol.migration import CONFIG_VERSION, migrate_config
from rtsource.protocol.mistakes import find_mistakes
from rtsource.protocol.salvage import further_mistakes
from rtsource.protocol.settings import Block, FeedbackSettings, OscSettings
from rtsource.quality.scanner import ScannerSettings
from rtsource.quality.settings import GateSettings, GuardSettings, Screening

DEFAULT_PRESET = "monitor"
PRESETS_FOLDER = Path(__file__).with_name("presets")
_MAX_BYTES = 2**20


class StreamSettings(Settings):
    """How input is taken in.

    Attributes
    ----------
    block_s
        The longest that a block may be. There is one update for each block.
    markers
        The names of the marker streams to record; by default, all in reach.
    """

    block_s: float = Field(default=0.02, gt=0, le=0.1)
    markers: tuple[str, ...] | None = None


class CleanSettings(Settings):
    """The cleaning before every estimator that has no model; a model brings its own.

    ``auto`` keeps the recorded reference, unless the amplifier says that it has subtracted none.
    """

    highpass_hz: PositiveFloat = 1.0
    notch_hz: PositiveFloat | None = None
    lowpass_hz: PositiveFloat | None = None
    reference: Literal["auto", "recorded", "average"] = "auto"
    remove_blinks: bool = False
    asr_cutoff: PositiveFloat | None = None


class PluginSettings(Settings):
    """A stage from another package, by its name in the entry-point group ``rtsource.stages``."""

    name: str
    options: dict[str, Any] = {}


class Config(Settings):
    """Everything that decides a session's outputs, beside its input and its models.

    With no section of its own, ``sources`` runs where the cap allows, unless it is in ``skip``.
    With one, it is an error if it cannot run.
    """

    format_version: int = Field(default=CONFIG_VERSION, ge=1)
    name: str = DEFAULT_PRESET
    description: str = ""
    skip: tuple[Literal["sources"], ...] = ()
    stream: StreamSettings = StreamSettings()
    scanner: ScannerSettings | None = None
    quality: GuardSettings = GuardSettings()
    gate: GateSettings = GateSettings()
    clean: CleanSettings = CleanSettings()
    bands: BandSettings = BandSettings()
    sources: KalmanSettings | None = None
    amica: TrackerSettings = TrackerSettings()
    sparse: SparseSettings | None = None
    connectivity: ConnectivitySettings | None = None
    stages: tuple[PluginSettings, ...] = ()
    feedback: FeedbackSettings = FeedbackSettings()
    blocks: tuple[Block, ...] = ()
    osc: OscSettings | None = None

    @property
    def screening(self) -> Screening:
        """What of it trainers and analyses obey."""
        return Screening(quality=self.quality, gate=self.gate)

    def with_channels(self, channels: tuple[str, ...] | None) -> "Config":
        """Return this config with other theta/alpha electrodes, as ``--channels`` gives them."""
        if channels is None:
            return self
        bands = self.bands.model_dump(exclude_unset=True)
        bands["channels"] = tuple(map(standard_name, channels))
        return self.model_copy(update={"bands": parse_settings(BandSettings, bands, "--channels")})


def preset_names() -> list[str]:
    """Return the names of the presets."""
    return sorted(path.stem for path in PRESETS_FOLDER.glob("*.toml"))


def load_config(name_or_path: str | Path = DEFAULT_PRESET) -> Config:
    """Read a preset, or a TOML file. An error lists every mistake in it."""
    is_preset = isinstance(name_or_path, str) and name_or_path in preset_names()
    path = PRESETS_FOLDER / f"{name_or_path}.toml" if is_preset else Path(name_or_path)
    if not path.is_file():
        raise ConfigError(
            f"There is no config file or preset {str(name_or_path)!r}."
            f"{suggest(str(name_or_path), preset_names())} "
            f"The presets are {', '.join(preset_names())}."
        )
    text = "\n".join(line.rstrip("\r\n") for line in read_lines(path, _MAX_BYTES))
    try:
        values = tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise ConfigError(f"{path.name} is not valid TOML: {error}.{_toml_cure(text)}") from None
    return parse_config({"name": path.stem, **values}, path.name)


def parse_config(values: Mapping[str, Any], origin: str = "The config") -> Config:
    """Validate a config's values. An error lists every mistake, with its key."""
    version = values.get("format_version", CONFIG_VERSION)
    if isinstance(version, int) and version > CONFIG_VERSION:
        raise ConfigError(
            f"{origin} has format version {version}, and this rtsource reads up to "
            f"{CONFIG_VERSION}. Upgrade rtsource."
        )
    values = migrate_config(values)
    try:
        config = Config.model_validate(values)
    except ValidationError as error:
        mistakes = describe_mistakes(Config, error) + further_mistakes(values)
        raise settings_error(origin, mistakes) from None
    mistakes = _adapting_without_calibration(config)
    if find_mistakes(config.feedback, config.blocks, None):
        mistakes += further_mistakes(config.model_dump())
    if mistakes:
        raise settings_error(origin, mistakes)
    return config


def _adapting_without_calibration(config: Config) -> list[str]:
    def has_calibration(blocks: Sequence[Block]) -> bool:
        return any(block.kind == "calibration" or has_calibration(block.cycle) for block in blocks)

    waiting = {
        "sources.adapt": config.sources is not None and config.sources.adapt == "calibration",
        "amica.adapt": config.amica.adapt,
    }
    return [
        f"{key}: this needs a block of the kind 'calibration'. Add one."
        for key, is_waiting in waiting.items()
        if is_waiting and not has_calibration(config.blocks)
    ]


def _toml_cure(text: str) -> str:
    if any(quote in text for quote in "\u201c\u201d\u2018\u2019"):
        return ' It has curly quotes, as word processors write; TOML needs straight ones (").'
    if "\u00a0" in text:
        return " It has no-break spaces, as text from a web page does; TOML needs plain ones."
    return " Text needs quotes, and numbers a decimal point. 'rtsource preset' prints examples."
