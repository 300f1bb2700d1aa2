import re
import socket
from urllib.parse import urlsplit

import httpx
import pytest
from websockets.exceptions import InvalidStatus
from websockets.sync.client import connect

from rtsource.server.hosting import hosted
from rtsource.server.security.access import MAX_BODY_BYTES
from tests.session.rig import PATIENCE_S

SOCKETS = ("/api/v1/live", "/api/v1/signals", "/api/v1/display/live")


def bearer(token):
    return {"Authorization": f"Bearer {token}"}


@pytest.fixture
def routes(site, anonymous):
    """Every method and path that the server has."""
    paths = anonymous.get("/openapi.json", headers=bearer(site.tokens.operator)).json()["paths"]
    described = [(m.upper(), re.sub("{.*?}", "x", p)) for p, ms in paths.items() for m in ms]
    pages = ["/", "/display", "/openapi.json", "/static/operator/main.js", "/no-such-route"]
    assert len(described) > 25
    return [*described, *(("GET", page) for page in pages)]


def handshake(site, path, host=None, **headers):
    """Return the status of a WebSocket's handshake. It goes to the server, whatever its Host."""
    address = urlsplit(site.url)
    with socket.create_connection((address.hostname, address.port)) as sock:
        url = f"ws://{host or address.netloc}{path}"
        try:
            with connect(url, sock=sock, additional_headers=headers, open_timeout=PATIENCE_S):
                return 101
        except InvalidStatus as refusal:
            return refusal.response.status_code


@pytest.mark.parametrize("headers", [{}, bearer("wrong"), {"Authorization": b"Bearer \xe9"}])
def test_only_the_health_check_is_open(anonymous, routes, headers):
    statuses = {path: anonymous.request(m, path, headers=headers).status_code for m, path in routes}
    assert {path for path, status in statuses.items() if status != 401} == {"/healthz"}
    assert statuses["/healthz"] == 200


def test_the_displays_token_opens_nothing_but_the_display(site, anonymous, routes):
    headers = bearer(site.tokens.display)
    opened = {p for m, p in routes if anonymous.request(m, p, headers=headers).status_code != 403}
    anonymous.cookies.clear()
    own = {f"/api/v1/display{rest}" for rest in ("", "/media", "/setup")}
    assert opened == {"/healthz", "/display", *own}
    assert [handshake(site, path, **headers) for path in SOCKETS] == [403, 403, 101]
    climbing = anonymous.get("/static/display/%2e%2e/operator/main.js", headers=headers)
    assert climbing.status_code == 403


@pytest.mark.parametrize("path", SOCKETS)
def test_a_websocket_takes_the_token_as_a_header_or_in_its_address(site, path):
    assert handshake(site, path, **bearer(site.tokens.operator)) == 101
    assert handshake(site, f"{path}?token={site.tokens.operator}") == 101
    assert handshake(site, path) == handshake(site, f"{path}?token=wrong") == 403


def test_a_link_leaves_a_cookie_that_opens_its_pages_and_no_data(site):
    with httpx.Client(base_url=site.url, trust_env=False) as browser:
        browser.get(site.display_url)
        assert browser.get("/static/display/main.js").headers["content-type"].startswith("text/jav")
        assert browser.get("/").status_code == 403

        browser.get(site.operator_url)
        assert browser.get("/").status_code == 200
        assert browser.get("/api/v1/state").status_code == 401
        assert browser.post("/api/v1/session/stop").status_code == 401
        for value in dict(browser.cookies).values():
            assert browser.get("/api/v1/display", headers=bearer(value)).status_code == 401


@pytest.mark.parametrize("host", ["example.org", "127.0.0.1.example.org", "localhost.example.org"])
def test_a_foreign_host_is_refused_even_with_the_token(site, api, host):
    assert api.get("/state", headers={"Host": host}).status_code == 403
    assert handshake(site, SOCKETS[0], host, **bearer(site.tokens.operator)) == 403


@pytest.mark.parametrize(
    "origin", ["https://example.org", "null", "http://127.0.0.1:1", "http://[", ""]
)
def test_a_foreign_origin_changes_nothing_even_with_the_token(site, api, engine, origin):
    engine.begin()
    assert api.post("/session/pause", headers={"Origin": origin}).status_code == 403
    assert handshake(site, SOCKETS[0], Origin=origin, **bearer(site.tokens.operator)) == 403
    assert engine.commands == []
    assert api.post("/session/pause", headers={"Origin": site.url}).status_code == 204


def test_a_proxys_name_can_be_allowed(service):
    with hosted(service, 0, allowed_hosts=["https://EEG.example.org/"]) as site:
        headers = {"Origin": "https://eeg.example.org", **bearer(site.tokens.operator)}
        assert handshake(site, SOCKETS[0], "eeg.example.org", **headers) == 101
        assert handshake(site, SOCKETS[0], **headers) == 101
        assert handshake(site, SOCKETS[0], "other.example.org", **headers) == 403


def test_an_oversized_request_is_refused_before_its_body_is_sent(site):
    address = urlsplit(site.url)
    head = (
        f"POST /api/v1/session HTTP/1.1\r\nHost: {address.netloc}\r\n"
        f"Authorization: Bearer {site.tokens.operator}\r\n"
        f"Content-Length: {MAX_BODY_BYTES + 1}\r\n\r\n"
    )
    with socket.create_connection((address.hostname, address.port), PATIENCE_S) as sock:
        sock.sendall(head.encode())
        assert sock.recv(12) == b"HTTP/1.1 413"


def test_a_body_of_unstated_length_is_refused_only_once_it_passes_the_limit(api, engine):
    engine.begin()
    options = {"headers": {"Content-Type": "application/json"}}
    small = api.post("/session/marker", content=iter([b'{"text"', b': "a"}']), **options)
    large = api.post("/session/marker", content=iter([b" " * MAX_BODY_BYTES, b"{}"]), **options)
    assert (small.status_code, large.status_code) == (204, 413)


def test_pages_may_load_only_from_this_server(site):
    policy = httpx.get(site.operator_url, trust_env=False).headers["content-security-policy"]
    sources = {source for rule in policy.split("; ") for source in rule.split()[1:]}
    assert sources == {"'self'", "'none'"}
    assert "default-src 'none'" in policy
