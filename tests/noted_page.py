"""A report's page for tests, whose texts, tables and figures can be looked at directly."""

from rtsource.report.page import Page


class NotedPage(Page):
    """A page that keeps what it is given, and draws nothing."""

    def __init__(self, title="A test", subtitle=""):
        super().__init__(title, subtitle)
        self.subtitle = subtitle
        self.headline = {}
        self.texts = []
        self.tables = []
        self.figures = {}

    def paragraph(self, text):
        self.texts.append(text)

    def table(self, columns, rows):
        """Keep the heading and the rows, with ordinary spaces."""
        lines = [columns, *rows]
        self.tables.append([[_plain(cell) for cell in line] for line in lines])

    def download(self, name, columns, rows):
        self.results[name] = [dict(zip(columns, row, strict=True)) for row in rows]

    def drawing(self, name, figure, caption):
        self.figures[name] = figure
        self.texts.append(caption)

    def figure(self, figure, caption):
        self.drawing(len(self.figures), figure, caption)

    def tiles(self, figures):
        self.headline |= figures

    answer = paragraph
    facts = tiles

    def warning(self, text, on_top=False):
        self.texts.append(text)

    @property
    def text(self):
        return " ".join(self.texts)


def _plain(cell):
    return cell.replace("\N{NO-BREAK SPACE}", " ") if isinstance(cell, str) else cell
