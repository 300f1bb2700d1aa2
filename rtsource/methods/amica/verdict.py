"""How far an AMICA model can be trusted, in a few words. Its caveat gives the reasons."""

from rtsource.io.model_file import Manifest
from rtsource.methods.amica.file import BETTER_THAN_CHANCE, CANNOT_TELL, NO_BETTER_THAN_CHANCE
from rtsource.methods.method import ModelVerdict


def verdict(manifest: Manifest) -> ModelVerdict:
    """Return the gravest finding."""
    follows = manifest.details.get("follows", ())
    if manifest.details.get("people", 0) > 1:
        return ModelVerdict("May only tell people apart", "warning")
    found = manifest.details.get("verdict")
    if found == CANNOT_TELL:
        return ModelVerdict("Cannot be told from drift", "warning")
    if found == NO_BETTER_THAN_CHANCE:
        return ModelVerdict("No better than chance", "warning")
    if found == BETTER_THAN_CHANCE:
        return ModelVerdict("Better than chance", "good")
    if "time" in follows:
        return ModelVerdict("Follows time", "warning")
    if "recording" in follows:
        return ModelVerdict("Follows the file", "warning")
    return ModelVerdict("No held-out test", "note")
