"""The base of every report: one HTML page that needs no other file, no network and no script."""

import base64
import io
import math
import tempfile
from collections.abc import Iterable, Mapping, Sequence
from importlib.resources import files
from numbers import Integral, Real
from pathlib import Path
from typing import TYPE_CHECKING, Any

from jinja2 import Environment, StrictUndefined

from rtsource._version import __version__
from rtsource.core.errors import ConfigError
from rtsource.core.files import check_writable, replacing
from rtsource.io.tables import write_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#6b7280")
"""Okabe and Ito's palette, which colour-blind readers can tell apart."""

_DPI = 160
_CSS_DPI = 100
_INK, _RULE = "#374151", "#d1d5db"


class Page:
    """A report, built from top to bottom. All text is escaped, so users' names stay text.

    With ``is_one_sheet`` it is set closer, so that a short page is printed on one sheet.

    Attributes
    ----------
    results
        The page's main findings, for a program to read.
    """

    def __init__(self, title: str, subtitle: str = "", *, is_one_sheet: bool = False) -> None:
        self._is_one_sheet = is_one_sheet
        self._title = title
        self._subtitle = subtitle
        self.results: dict[str, Any] = {}
        self._parts: list[dict[str, Any]] = []
        self._files: dict[str, bytes] = {}

    def answer(self, text: str, *, on_top: bool = False) -> None:
        """Add the page's main finding, which stands out. A program reads it as ``answer``."""
        self.results["answer"] = text
        self._parts.insert(0 if on_top else len(self._parts), {"kind": "answer", "text": text})

    def warning(self, text: str, *, on_top: bool = False) -> None:
        """Add something that the reader must not miss."""
        self._parts.insert(0 if on_top else len(self._parts), {"kind": "warning", "text": text})

    def heading(self, text: str) -> None:
        """Start a section."""
        self._parts.append({"kind": "heading", "text": text})

    def paragraph(self, text: str) -> None:
        """Add running text."""
        self._parts.append({"kind": "paragraph", "text": text})

    def listing(self, text: str, summary: str = "") -> None:
        """Add text whose lines and spaces matter. With a summary, it is folded away under that."""
        self._parts.append({"kind": "listing", "text": text, "summary": summary})

    def tiles(self, figures: Mapping[str, Any]) -> None:
        """Add a row of headline figures, each under its label."""
        tiles = [(label, format_value(value)) for label, value in figures.items()]
        self._parts.append({"kind": "tiles", "tiles": tiles})

    def facts(self, facts: Mapping[str, Any]) -> None:
        """Add a list of names and their values."""
        pairs = [(name, format_value(value)) for name, value in facts.items()]
        self._parts.append({"kind": "facts", "pairs": pairs})

    def table(self, columns: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
        """Add a table. Numbers are rounded and set flush right; None and NaN show as a dash."""
        rows = list(rows)
        numeric = [any(_is_number(row[i]) for row in rows) for i in range(len(columns))]
        cells = [[format_value(value) for value in row] for row in rows]
        self._parts.append({"kind": "table", "columns": columns, "rows": cells, "numeric": numeric})

    def figure(self, figure: "Figure", caption: str, *, trim: bool = True) -> None:
        """Add a figure, drawn now. The caption is also its text for screen readers.

        To ``trim`` its margins, it is drawn twice. One that was laid out by hand needs no trim.
        """
        image = io.BytesIO()
        bounds = "tight" if trim else None
        figure.savefig(image, format="png", dpi=_DPI, bbox_inches=bounds, facecolor="white")
        png = image.getvalue()
        width = int.from_bytes(png[16:20]) * _CSS_DPI // _DPI
        data = base64.b64encode(png).decode()
        self._add_image("png", data, width, caption)

    def drawing(self, name: str, figure: "Figure", caption: str) -> None:
        """Add a figure as vector graphics. :meth:`save_files` writes it as ``name.svg``."""
        image = io.BytesIO()
        figure.savefig(image, format="svg", dpi=_DPI, bbox_inches="tight", metadata={"Date": None})
        self._files[f"{name}.svg"] = image.getvalue()
        width = round(figure.get_figwidth() * _CSS_DPI)
        self._add_image("svg+xml", base64.b64encode(image.getvalue()).decode(), width, caption)

    def _add_image(self, media: str, data: str, width: int, caption: str) -> None:
        image = {"media": media, "data": data, "width": width}
        self._parts.append({"kind": "figure", "text": caption, **image})

    def download(self, name: str, columns: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
        """Add a link that saves a CSV table, which travels inside the page."""
        with tempfile.TemporaryDirectory() as folder:
            write_table(Path(folder, name), columns, rows)
            self._files[name] = Path(folder, name).read_bytes()
        self._add_download(name, "text/csv")

    def offer_drawings(self) -> None:
        """Add a link that saves each drawing so far, as an SVG file."""
        for name in self._files:
            if name.endswith(".svg"):
                self._add_download(name, "image/svg+xml")

    def _add_download(self, name: str, media: str) -> None:
        data = base64.b64encode(self._files[name]).decode()
        self._parts.append({"kind": "download", "media": media, "data": data, "text": name})

    def html(self) -> str:
        """Return the whole page."""
        source = files(__package__).joinpath("page.html").read_text(encoding="utf-8")
        environment = Environment(
            autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
        )
        return environment.from_string(source).render(
            title=self._title,
            subtitle=self._subtitle,
            parts=self._parts,
            version=__version__,
            is_one_sheet=self._is_one_sheet,
        )

    def save(self, path: str | Path) -> None:
        """Write the page, whole or not at all."""
        with replacing(Path(path)) as partial:
            partial.write_text(self.html(), encoding="utf-8", errors="replace")

    def save_files(self, folder: str | Path) -> list[Path]:
        """Write the tables and the drawings as files, and return their paths."""
        for name, content in self._files.items():
            with replacing(Path(folder, name)) as partial:
                partial.write_bytes(content)
        return [Path(folder, name) for name in self._files]


def check_page_path(path: Path) -> None:
    """Refuse now, before any long work, a path that is another kind of file or is not writable."""
    if path.exists() and path.suffix.lower() not in (".html", ".htm") and not path.is_dir():
        raise ConfigError(f"{path} exists and is not a web page. Give a name that ends in .html.")
    check_writable(path)


def new_figure(
    n_rows: int = 1, n_columns: int = 1, *, height: float = 3.0, width: float = 9.0, **subplots: Any
) -> tuple["Figure", Any]:
    """Return a figure in the reports' style, and its axes as ``Figure.subplots`` gives them."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(width, height), layout="constrained")
    axes = figure.subplots(n_rows, n_columns, **subplots)
    for ax in figure.axes:
        ax.set_prop_cycle(color=COLOURS)
        ax.spines[["top", "right"]].set_visible(False)
        ax.spines[["left", "bottom"]].set_color(_RULE)
        ax.tick_params(color=_RULE, labelcolor=_INK, labelsize=9)
        for label in (ax.xaxis.label, ax.yaxis.label):
            label.set(color=_INK, size=10)
    return figure, axes


def literal(text: str) -> str:
    """Return a user's text so that Matplotlib draws it as it is, and not as mathematics."""
    return text.replace("$", r"\$")


def percent(share: float) -> str:
    """Return a share as a whole percentage, or a dash for NaN."""
    return f"{share:.0%}" if math.isfinite(share) else format_value(None)


def clock(seconds: float) -> str:
    """Return a time as minutes and seconds."""
    minutes, rest = divmod(math.floor(seconds + 0.5), 60)
    return f"{minutes}:{rest:02}"


def format_value(value: Any) -> str:
    """Return a value as a report shows it; a fraction keeps three significant digits."""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, Integral):
        return f"{int(value):,}"
    if isinstance(value, Real):
        number = float(value)
        if math.isfinite(number):
            text = f"{number:,.0f}" if 999.5 <= abs(number) < 1e9 else f"{number:.3g}"
            return text.replace("-", "−")
        value = None
    if isinstance(value, list | tuple):
        return ", ".join(map(format_value, value)) or "none"
    return "–" if value is None else str(value)


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)
