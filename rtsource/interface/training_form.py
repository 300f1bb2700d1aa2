"""The dashboard's form for a training request. It is made from the request's own fields."""

from collections.abc import Mapping
from typing import Any, Literal, TypeAlias

from pydantic import BaseModel

from rtsource.core.settings import Reply
from rtsource.interface.training import TrainingRequest

Control: TypeAlias = Literal[
    "text", "number", "checkbox", "yes_no", "choice", "list", "lines", "named_lists", "file"
]

_UNIT_IN_WORDS = {"s": "in seconds", "mm": "in mm", "hz": "in Hz"}


class FormField(Reply):
    """One input of a form."""

    name: str
    """Its key in the request."""
    label: str
    help: str
    control: Control
    """A `list` has commas between its items, and `lines` has an item on each line. `named_lists`
    has `NAME=A,B` on each line. A `file` is sent in base64."""
    choices: list[str]
    is_required: bool
    hint: str
    """What stands in it while it is empty: its default, or an example."""


class TrainingForm(Reply):
    """What `POST /jobs/KIND` takes, beside the new model's `name`."""

    title: str
    description: str
    fields: list[FormField]
    options: list[FormField]
    """Those that few people need."""
    sessions_key: str
    """The key that takes the sessions."""
    session_fields: list[FormField]
    """If there are none, a session is given as its id. Otherwise it is an object with these, and
    with its id as `session`."""


def training_form(request: type[TrainingRequest], title: str) -> TrainingForm:
    """Return the form that fills in a request."""
    schema = request.model_json_schema()
    fields = _fields_of(request, but=("name", request.sessions_key))
    session_fields = []
    if request.session_entry is not None:
        session_fields = _fields_of(request.session_entry, but=("session",))
    return TrainingForm(
        title=title,
        description=schema.get("description", ""),
        fields=[field for field in fields if field.name not in request.option_names],
        options=[field for field in fields if field.name in request.option_names],
        sessions_key=request.sessions_key,
        session_fields=session_fields,
    )


def _fields_of(kind: type[BaseModel], *, but: tuple[str, ...]) -> list[FormField]:
    schema = kind.model_json_schema()
    fields = []
    for name, declared in kind.model_fields.items():
        if name in but:
            continue
        described = schema["properties"][name]
        value = _type_of(described, schema.get("$defs", {}))
        fields.append(
            FormField(
                name=name,
                label=declared.title or _label_of(name),
                help=described.get("description", "").replace("`", ""),
                control=described.get("control") or _control_of(value, described.get("default")),
                choices=[str(choice) for choice in value.get("enum", ())],
                is_required=declared.is_required(),
                hint=_hint_of(described),
            )
        )
    return fields


def _type_of(described: Mapping[str, Any], definitions: Mapping[str, Any]) -> Mapping[str, Any]:
    """Return the schema of a field's value. A field that may be null has its real type first."""
    value: Mapping[str, Any] = described.get("anyOf", [described])[0]
    if "$ref" in value:
        value = definitions[value["$ref"].rpartition("/")[2]]
    return value


def _control_of(value: Mapping[str, Any], default: Any) -> Control:
    if "enum" in value:
        return "choice"
    if value.get("format") == "base64":
        return "file"
    match value.get("type"):
        case "boolean" if default is False:
            return "checkbox"
        case "boolean":
            return "yes_no"
        case "number" | "integer":
            return "number"
        case "array":
            return "list"
        case "object":
            return "named_lists"
    return "text"


def _label_of(name: str) -> str:
    *words, last = name.split("_")
    return " ".join([*words, _UNIT_IN_WORDS.get(last, last)]).capitalize().replace("hz", "Hz")


def _hint_of(described: Mapping[str, Any]) -> str:
    if "hint" in described:
        return str(described["hint"])
    default = described.get("default")
    if default is None or isinstance(default, bool | dict):
        return ""
    if isinstance(default, list):
        return ", ".join(map(str, default))
    return str(default)
