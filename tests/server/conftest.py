import httpx
import pytest
from websockets.sync.client import connect

from rtsource.engine.spec import SessionSpec
from rtsource.server.hosting import hosted
from rtsource.server.service import Service
from tests.server.scripted import ScriptedEngine
from tests.session.rig import PATIENCE_S


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    return Service(tmp_path_factory.mktemp("out"))


@pytest.fixture(scope="module")
def site(service):
    with hosted(service, 0) as site:
        yield site


@pytest.fixture(scope="module")
def anonymous(site):
    with httpx.Client(base_url=site.url, trust_env=False, timeout=PATIENCE_S) as client:
        yield client


@pytest.fixture(scope="module")
def api(site):
    """An operator's client of /api/v1."""
    headers = {"Authorization": f"Bearer {site.tokens.operator}"}
    options = {"headers": headers, "trust_env": False, "timeout": PATIENCE_S}
    with httpx.Client(base_url=f"{site.url}/api/v1", **options) as client:
        yield client


@pytest.fixture
def listen(site):
    """Opens one of the operator's WebSockets."""

    def opened(route, **options):
        url = f"{site.url.replace('http', 'ws')}/api/v1{route}"
        headers = {"Authorization": f"Bearer {site.tokens.operator}"}
        return connect(url, additional_headers=headers, open_timeout=PATIENCE_S, **options)

    return opened


@pytest.fixture
def engines(service, monkeypatch):
    """The scripted engines that the service starts in place of real ones."""
    started = []

    def start(spec, engine, listeners):
        started.append(ScriptedEngine(spec, listeners))
        return started[-1]

    monkeypatch.setattr("rtsource.server.service.Session.start", start)
    yield started
    service.stop()
    service.session = None


@pytest.fixture
def engine(service, engines):
    """A scripted session that has been started, and has said nothing yet."""
    return service.start(SessionSpec(stream="amp"))


@pytest.fixture
def tabs(browser, whole_figures):
    from tests.server.tabs import Tabs

    with Tabs(browser) as tabs:
        yield tabs
