"""From the flags of ``study create`` and ``study enroll`` to a design's values."""

from collections.abc import Sequence
from typing import Any

from rtsource.core.errors import ConfigError, list_some


def pairs(texts: Sequence[str] | None, flag: str, example: str) -> dict[str, str]:
    """Return the values of a repeatable ``NAME=VALUE`` flag."""
    found = {}
    for text in texts or ():
        name, _, value = (part.strip() for part in text.partition("="))
        if not (name and value) or name in found:
            raise ConfigError(f"{flag} {text}: give each name once, as in {flag} {example}.")
        found[name] = value
    return found


def arm_values(
    arms: Sequence[str] | None, ratios: Sequence[str] | None, sham: str | None, control: str | None
) -> list[dict[str, Any]]:
    """Return the arms. With no ``--arm`` they are ``real`` and ``sham``."""
    if arms and (sham or control):
        raise ConfigError("--arm names every arm. Leave out --sham and --control.")
    if not arms and (sham == "control") != bool(control):
        raise ConfigError(
            "--sham control and --control FEATURE go together. Give both, or neither."
        )
    own = f"control:{control}" if control else sham or "yoked"
    kinds = pairs(arms, "--arm", "theta=control:theta") or {"real": "real", "sham": own}
    shares = pairs(ratios, "--ratio", "real=2")
    if unknown := shares.keys() - kinds.keys():
        raise ConfigError(f"--ratio: there is no arm {list_some(unknown)}. Use {list_some(kinds)}.")
    values = []
    for name, text in kinds.items():
        kind, _, feature = (part.strip() for part in text.partition(":"))
        if kind not in ("real", "yoked", "control") or (kind == "control") != bool(feature):
            raise ConfigError(f"The arm {name} is {text!r}. Give real, yoked or control:FEATURE.")
        share = shares.get(name, "1")
        ratio = int(share) if share.isdecimal() else share
        values.append({"name": name, "kind": kind, "feature": feature or None, "ratio": ratio})
    return values
