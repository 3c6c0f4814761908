"""Who may reach the viewer. Every request goes to this test's own server on loopback."""

import http.client
import queue
import socket
import threading
from contextlib import closing
from unittest.mock import Mock

import msgspec
import pytest
import viser
from websockets.exceptions import InvalidStatus
from websockets.sync.client import connect

from dsd.viz.viewer.server import Server, objection


@pytest.fixture(scope="module")
def tunnel():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("viser._viser.ViserTunnel", mock := Mock(**{"return_value.get_status.return_value": "failed"}))
        yield mock


@pytest.fixture(scope="module")
def server(tunnel):
    yield (server := Server("127.0.0.1", 0))
    server.viser.stop()


def dial(server, host, origin, path="/"):
    """Open a websocket as a page from `origin` would, that knows the server as `host`."""
    line = socket.create_connection(("127.0.0.1", server.viser.get_port()))
    protocols = [f"viser-v{viser.__version__}"]
    return connect(f"ws://{host}{path}", sock=line, origin=origin, subprotocols=protocols, max_queue=None)


def get(server, path, **headers):
    with closing(http.client.HTTPConnection("127.0.0.1", server.viser.get_port())) as line:
        line.request("GET", path, headers=headers)
        (response := line.getresponse()).read()
        return response


@pytest.mark.parametrize("path", ["/", "/dsd/line"])
def test_only_its_own_page_connects(server, path):
    own = f"127.0.0.1:{server.viser.get_port()}"
    for host in own, "localhost:9000", "[::1]:9000":  # the last two through a forwarded port
        with dial(server, host, f"http://{host}", path) as line:
            assert line.response.status_code == 101
    for host, origin in (
        (own, "https://other.example"),
        (own, "null"),
        (own, "http://127.0.0.1:1"),
        (own, f"http://{own}.other.example"),
        ("rebound.example:8080", "http://rebound.example:8080"),
    ):
        with pytest.raises(InvalidStatus, match="403"):
            dial(server, host, origin, path)


def test_the_page_cannot_be_framed_or_sent_to_another_server(server):
    page = get(server, "/")
    assert (page.status, page.headers["Content-Security-Policy"]) == (200, "frame-ancestors 'none'")
    assert get(server, "/", Host="rebound.example").status == 403
    for query in "websocket=ws://other.example", "playbackPath=data:,":
        assert get(server, f"/?{query}").headers["Location"] == "/"
    assert get(server, "/dsd/page.js").headers["Content-Type"].startswith("text/javascript")
    assert get(server, "/dsd/server.py").status == 404


@pytest.mark.parametrize(
    ("host", "asked", "served"),
    [
        ("0.0.0.0", "192.0.2.7:8080", True),
        ("0.0.0.0", "lab.uni.example:8080", True),
        ("::", "LAB:8080", True),
        ("0.0.0.0", "lab.local", True),
        ("alias.example", "alias.example:8080", True),
        ("127.0.0.1", "lab:8080", False),
        ("0.0.0.0", "rebound.example:8080", False),
        ("0.0.0.0", "localhost.rebound.example", False),
        ("0.0.0.0", "127.0.0.1.rebound.example", False),
    ],
)
def test_a_name_must_be_known(monkeypatch, host, asked, served):
    monkeypatch.setattr(socket, "gethostname", lambda: "Lab.uni.example")
    assert (objection(host, asked, f"http://{asked}") is None) == served
    assert objection(host, asked, "http://other.example")


def test_a_client_gets_no_tunnel(server, tunnel, monkeypatch):
    answered, request = threading.Event(), server.viser.request_share_url
    monkeypatch.setattr(server.viser, "request_share_url", lambda: (request(), answered.set()))
    with dial(server, "localhost", "http://localhost") as line:
        line.send(msgspec.msgpack.encode({"type": "ShareUrlRequest"}))
        assert answered.wait(30)
    tunnel.assert_not_called()
    viser.ViserServer.request_share_url(server.viser, verbose=False)  # what Viser alone does
    tunnel.assert_called_once()


def test_a_late_page_is_told_the_latest_and_its_leaving_is_heard(server, monkeypatch):
    heard = queue.SimpleQueue()
    for news in 1, 2:
        server.tell("count", news)
    with dial(server, "localhost", "http://localhost", "/dsd/line") as line:
        assert line.recv(30) == '["count", 2]'
        monkeypatch.setattr(server, "heard", lambda page, message: heard.put(message))
        line.send('["name", 3]')
        line.send("not JSON")
        assert [heard.get(timeout=30), heard.get(timeout=30)] == [["name", 3], None]
