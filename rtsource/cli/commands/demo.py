"""``demo``: the whole service, with no hardware and no download."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from rtsource.cli import options

if TYPE_CHECKING:
    from rtsource.cli.app import Groups


def register(groups: "Groups") -> None:
    groups.root.command()(demo)


def demo(
    file: Annotated[
        Path | None,
        Option("--file", metavar="RECORDING", help="Play this, not the simulated participant."),
    ] = None,
    no_browser: Annotated[bool, Option("--no-browser", help="Only print the link.")] = False,
    config: options.ConfigName = None,
    amica: options.AmicaModel = None,
    efp: options.EfpModel = None,
    emotion: options.EmotionModel = None,
    channels: options.Channels = None,
    seconds: options.Seconds = None,
    out: options.SessionsOut = options.DEFAULT_OUT,
    name: options.Prefix = "rtsource",
    port: options.Port = None,
    labels: options.Labels = None,
    unit: options.Unit = None,
    sfreq: options.Sfreq = None,
    montage: options.Montage = None,
) -> None:
    """Try everything on a simulated participant, or on a recording."""
    from rtsource.live.child import early_engine
    from rtsource.lsl.library import keep_on_loopback

    keep_on_loopback()
    with early_engine(warm_up=True) as engine:
        from rtsource.cli.session import hold_session
        from rtsource.core.header import Overrides
        from rtsource.io.recordings import read_recording
        from rtsource.live.demo import demo_channels, playing
        from rtsource.pipeline.plan import read_models
        from rtsource.train.demo import demo_models

        settings = options.config_from(config, channels)
        models = options.model_paths(amica, efp, emotion)
        overrides = options.overrides(labels, unit, sfreq, montage)
        recording = read_recording(file, overrides) if file else None
        cap = (
            recording.signal.channels
            if recording
            else demo_channels(read_models(models), overrides)
        )
        models |= demo_models(
            [kind for kind in ("amica", "efp") if kind not in models], cap, recording
        )
        with playing(name, recording, cap, sfreq) as stream:
            request = {
                "stream": stream,
                "overrides": Overrides(montage=montage),
                "config": settings,
                "models": models,
                "seconds": seconds,
                "out": out,
                "name": name,
            }
            hold_session(engine, request, port, browser=not no_browser)
