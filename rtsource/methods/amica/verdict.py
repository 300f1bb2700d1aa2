"""How far an AMICA model can be trusted, in a few words. Its caveat gives the reasons."""

from rtsource.io.model_file import Manifest
from rtsource.methods.method import ModelVerdict


def verdict(manifest: Manifest) -> ModelVerdict:
    """Return the gravest finding."""
    follows = manifest.details.get("follows", ())
    if manifest.details.get("people", 0) > 1:
        return ModelVerdict("May only tell people apart", "warning")
    if "time" in follows:
        return ModelVerdict("Follows time", "warning")
    if "recording" in follows:
        return ModelVerdict("Follows the file", "warning")
    return ModelVerdict("No held-out test", "note")
