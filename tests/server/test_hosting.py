import signal
import socket
import threading
from contextlib import ExitStack
from unittest import mock

import httpx
import pytest
from websockets.exceptions import ConnectionClosed
from websockets.sync.client import connect

from rtsource.core.errors import ConfigError
from rtsource.server import hosting
from rtsource.server.app import serve_until
from rtsource.server.hosting import hosted
from tests.commands import refusal
from tests.session.rig import PATIENCE_S, Rig, wait_for


@pytest.fixture
def busy_port():
    with socket.create_server(("127.0.0.1", 0)) as other:
        yield other.getsockname()[1]


def test_a_busy_port_is_refused_with_the_cure(busy_port, tmp_path):
    message = refusal("serve", "--port", busy_port, "--out", tmp_path)
    assert f"Port {busy_port} is in use" in message
    assert "--port 0" in message


def test_a_folder_that_cannot_be_written_is_refused_before_anybody_is_capped(tmp_path):
    (tmp_path / "file").touch()
    assert "Cannot write" in refusal("serve", "--port", 0, "--out", tmp_path / "file" / "out")


def test_with_no_port_given_a_busy_default_gives_way(service, busy_port, monkeypatch):
    monkeypatch.setattr(hosting, "DEFAULT_PORT", busy_port)
    with hosted(service) as site:
        assert site.url.startswith("http://127.0.0.1:")
        assert not site.url.endswith(f":{busy_port}")


def test_a_given_token_is_used_and_survives_its_link(service, monkeypatch):
    monkeypatch.setenv("RTSOURCE_TOKEN", "a+b/c&d=#")
    with hosted(service, 0) as site:
        assert site.tokens.operator == "a+b/c&d=#"
        assert httpx.get(site.operator_url, trust_env=False, timeout=PATIENCE_S).status_code == 200


@pytest.mark.parametrize("token", ["two words", "naïve"])
def test_a_token_that_no_header_can_carry_is_refused(service, monkeypatch, token):
    monkeypatch.setenv("RTSOURCE_TOKEN", token)
    with pytest.raises(ConfigError, match="RTSOURCE_TOKEN"), hosted(service, 0):
        pass


def test_leaving_the_block_ends_the_server_though_a_client_is_attached(service):
    threads, handler = set(threading.enumerate()), signal.getsignal(signal.SIGINT)
    with ExitStack() as stack:
        site = stack.enter_context(hosted(service, 0))
        url = f"{site.url.replace('http', 'ws')}/api/v1/live?token={site.tokens.operator}"
        with connect(url, open_timeout=PATIENCE_S) as client:
            client.recv(PATIENCE_S)
            assert signal.getsignal(signal.SIGINT) is handler
            stack.close()
            with pytest.raises(ConnectionClosed):
                list(client)
    wait_for(lambda: set(threading.enumerate()) <= threads)


def test_serve_waits_idle_and_ends_cleanly_when_told(tmp_path):
    with Rig(tmp_path) as rig:
        serve = rig.command("serve", "--port", 0, "--out", rig.out)
        with serve.http() as http:
            assert http.get("/api/v1/state").json()["phase"] == "idle"
        assert "/display?token=" in serve.stop()


def test_on_demand_nothing_is_served_until_a_client_comes_and_then_that_one_is(service):
    with mock.patch("rtsource.server.app.serve_until", wraps=serve_until) as serving:
        with hosted(service, 0, on_demand=True):
            pass
        assert not serving.called
        with hosted(service, 0, on_demand=True) as site:
            reply = httpx.get(f"{site.url}/healthz", trust_env=False, timeout=PATIENCE_S)
        assert (reply.status_code, serving.call_count) == (200, 1)
