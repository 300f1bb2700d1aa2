"""Browser tabs that note every error, and every request that goes elsewhere."""

from contextlib import ExitStack
from urllib.parse import urlsplit

from playwright.sync_api import expect

from tests.session.rig import PATIENCE_S

expect.set_options(timeout=1000 * PATIENCE_S)


class Tabs(ExitStack):
    """Each tab has a profile of its own. Leaving the block fails if ``faults`` is not empty."""

    def __init__(self, browser):
        super().__init__()
        self._browser = browser
        self.faults = []

    def open(self, url, width=1280, height=720, **options):
        context = self._browser.new_context(viewport={"width": width, "height": height}, **options)
        self.callback(context.close)
        context.set_default_timeout(1000 * PATIENCE_S)

        def check(request):
            if urlsplit(request.url).netloc not in ("", urlsplit(url).netloc):
                self.faults.append(f"a request left the server: {request.url}")

        context.on("request", check)
        context.on("console", lambda line: line.type == "error" and self.faults.append(line.text))
        context.on("weberror", lambda failure: self.faults.append(failure.error.stack))
        page = context.new_page()
        page.on("websocket", check)
        page.on("dialog", lambda dialog: self.faults.append(f"a script ran: {dialog.message}"))
        page.goto(url)
        return page

    def __exit__(self, *error):
        faults = list(self.faults)
        super().__exit__(*error)
        assert not faults


def gain(display, voice):
    """Return what the audio thread multiplies a voice by, at this moment."""
    script = "import('/static/display/main.js').then(m => m.sound.gains.%s?.gain.value ?? null)"
    return display.evaluate(script % voice)
