"""Training on recorded sessions, as the HTTP API asks for it."""

from abc import abstractmethod
from collections.abc import Callable, Collection, Mapping, Sequence
from copy import copy
from pathlib import Path
from typing import Any, ClassVar, TypeVar

from pydantic import ConfigDict, Field, create_model

from rtsource.core.progress import Progress
from rtsource.core.settings import Settings
from rtsource.interface.keywords import keywords_of
from rtsource.interface.model import Model

MODEL_NAME = r"^[A-Za-z0-9][A-Za-z0-9_.-]{0,59}$"
MOST_SESSIONS = 200


class TrainingRequest(Settings):
    """The body of ``POST /jobs/KIND``. A method adds its own fields.

    The dashboard makes its training form from them. A field's ``title`` is its label, and its
    docstring is its help. Its ``json_schema_extra`` may give a ``hint`` and a ``control``.

    Attributes
    ----------
    sessions_key
        The field that takes the sessions.
    session_entry
        None if that field takes ids. Otherwise the class of its items, whose field ``session``
        takes the id. The form asks for the other fields under each session that is ticked.
    """

    model_config = ConfigDict(use_attribute_docstrings=True)
    sessions_key: ClassVar[str] = "sessions"
    session_entry: ClassVar[type[Settings] | None] = None
    option_names: ClassVar[tuple[str, ...]] = ()

    name: str = Field(pattern=MODEL_NAME)
    """Of the new model: letters, digits, `_`, `.` and `-`."""

    def options(self) -> dict[str, Any]:
        """Return those of the fields from :func:`with_options_of` that were given."""
        return self.model_dump(include=set(self.option_names), exclude_unset=True)

    @abstractmethod
    def session_ids(self) -> Sequence[str]:
        """Return the sessions that it trains on."""

    @abstractmethod
    def train(self, sessions: Mapping[str, Path], folder: Path, progress: Progress) -> Model:
        """Do the work, in a process of its own, which has ``folder`` for scratch files."""


Request = TypeVar("Request", bound=TrainingRequest)


def with_options_of(
    trainer: Callable[..., Model], *settings: type[Settings], but: Collection[str] = ()
) -> Callable[[type[Request]], type[Request]]:
    """Return a decorator that gives a request a field for each of a trainer's options.

    Parameters
    ----------
    trainer
        The Python function. Its docstring describes the fields.
    *settings
        The classes that check its keywords. They give each field its type, default and limits.
        A keyword that none of them has, such as ``out``, gets no field.
    but
        Keywords to leave out. Name any that can be a path, since HTTP never takes one.
    """
    checked = {name: field for kind in settings for name, field in kind.model_fields.items()}

    def add_fields(request: type[Request]) -> type[Request]:
        fields: dict[str, Any] = {}
        for name, keyword in keywords_of(trainer).items():
            if name in checked and name not in but and name not in request.model_fields:
                field = copy(checked[name])
                field.description = keyword.text.replace("``", "`")
                fields[name] = (field.annotation, field)
        # It keeps the name and the module, by which a job's process finds the class again.
        extended = create_model(
            request.__name__,
            __base__=request,
            __module__=request.__module__,
            __doc__=request.__doc__,
            **fields,
        )
        extended.option_names = tuple(fields)
        return extended

    return add_fields
