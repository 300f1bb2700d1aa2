"""The methods: those that are built in, and those of the entry-point group ``rtsource.methods``."""

import logging
import re
from functools import cache
from importlib.metadata import entry_points

from rtsource.core.errors import ModelError
from rtsource.methods.amica.method import Amica
from rtsource.methods.efp.method import Efp
from rtsource.methods.emotion.method import Emotion
from rtsource.methods.method import Method, ModelKind
from rtsource.methods.norms.method import NormsMethod
from rtsource.methods.sources.method import Sources

BUILT_IN = (Efp(), Amica(), Emotion(), NormsMethod(), Sources())
PLUGIN_GROUP = "rtsource.methods"


@cache
def methods() -> tuple[Method, ...]:
    """Return every method, in the order of their features."""
    found: dict[str, Method] = {method.name: method for method in BUILT_IN}
    for entry in sorted(entry_points(group=PLUGIN_GROUP), key=lambda entry: entry.name):
        try:
            method = entry.load()()
            if method.name in found:
                raise ValueError(f"the name {method.name!r} is taken")
            found[method.name] = method
        except Exception as error:  # noqa: BLE001 - one broken package must not cost the others
            text = "The method %s is left out (%r). Mend its package, or uninstall it."
            logging.getLogger(__name__).warning(text, entry.value, error)
    return tuple(found.values())


def model_kinds() -> dict[str, ModelKind]:
    """Return the kinds of model that a session takes."""
    return {method.model.kind: method.model for method in methods() if method.model}


def method_of_model(kind: str) -> Method:
    """Return the method that runs models of this kind."""
    for method in methods():
        if method.model and method.model.kind == kind:
            return method
    raise ModelError(
        f"No method takes a model of the kind {kind!r}; the kinds are {', '.join(model_kinds())}. "
        "Install the package that made it, or upgrade rtsource."
    )


def method_of_feature(name: str) -> Method | None:
    """Return the method that has features of this name, if any has."""
    for method in methods():
        if re.fullmatch(method.features, name):
            return method
    return None
