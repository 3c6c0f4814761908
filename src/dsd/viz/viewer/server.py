"""Viser's server, closed to other sites, and with a line to scripts of our own in its page."""

import asyncio
import contextlib
import ipaddress
import json
import secrets
import socket
from collections.abc import Callable
from http import HTTPStatus
from pathlib import Path
from typing import Any
from unittest.mock import patch

import viser
import websockets.asyncio.server
from websockets.asyncio.server import ServerConnection, broadcast
from websockets.datastructures import Headers
from websockets.exceptions import ConnectionClosed
from websockets.http11 import Request, Response

from dsd.errors import InputError

_SCRIPTS = {f"/dsd/{path.name}": path for path in Path(__file__).parent.glob("*.js")}
_LINE = "/dsd/line"


def objection(host: str, asked: str, origin: str | None) -> str | None:
    """Say why a server on `host` refuses a request whose Host header is `asked`, or return None.

    A site can point its own name at this machine, and is then its own origin, so a name must be one that we know. An
    address cannot be pointed elsewhere. Any port will do, as it may be forwarded, but the page must come from that one.
    """
    asked = asked.lower()
    name = asked[1:].partition("]")[0] if asked.startswith("[") else asked.partition(":")[0]
    known = {"localhost", host.lower()}
    if host in ("0.0.0.0", "::", ""):
        machine = socket.gethostname().lower()
        known |= {machine, (short := machine.partition(".")[0]), f"{short}.local"}
    if name not in known:
        try:
            ipaddress.ip_address(name)
        except ValueError:
            return "The viewer does not answer to this name. Open it by its IP address, or start it with host=NAME."
    if origin is not None and origin.lower() not in (f"http://{asked}", f"https://{asked}"):
        return "The viewer answers only its own page."
    return None


class _Unshared(viser.ViserServer):
    def request_share_url(self, verbose: bool = True) -> None:
        """Open no public tunnel. Viser calls this for any client that asks, whether it shows the button or not."""


class Server:
    """Runs `viser`. Over the line, pages are told the latest of each topic, and send JSON to `heard`.

    `heard(page, message)` is called on the server's thread, and with the message None once that page has gone.
    """

    def __init__(self, host: str, port: int) -> None:
        self.host = host
        self.heard: Callable[[object, Any], None] = lambda page, message: None
        self._pages: set[ServerConnection] = set()
        self._told: dict[str, str] = {}
        self._offered: dict[str, Path] = {}
        serve = websockets.asyncio.server.serve

        def guarded(handler: Any, *place: Any, process_request: Any, **options: Any) -> Any:
            self._loop = asyncio.get_running_loop()
            return serve(
                lambda page: self._talk(page) if page.request and page.request.path == _LINE else handler(page),
                *place,
                process_request=lambda page, request: self._answer(page, request) or process_request(page, request),
                process_response=_unframed,
                **options,
            )

        with patch.object(websockets.asyncio.server, "serve", guarded):  # Viser has no hook for requests
            self.viser = _Unshared(host, port, "dsd", verbose=False)
        if not hasattr(self, "_loop"):
            self.viser.stop()
            raise InputError(
                f"Viser {viser.__version__} cannot be closed to other sites. Run: pip install viser==1.1.1"
            )

    def _answer(self, page: ServerConnection, request: Request) -> Response | None:
        asked, origins = (",".join(request.headers.get_all(name)) for name in ("Host", "Origin"))
        if reason := objection(self.host, asked, origins if "Origin" in request.headers else None):
            return page.respond(HTTPStatus.FORBIDDEN, reason)
        if "?" in request.path:  # a link's ?websocket= or ?playbackPath= has Viser's page run another site's scripts
            response = page.respond(HTTPStatus.SEE_OTHER, "")
            response.headers["Location"] = "/"
            return response
        if request.path in _SCRIPTS:
            response = page.respond(HTTPStatus.OK, _SCRIPTS[request.path].read_text("utf-8"))
            del response.headers["Content-Type"]
            response.headers["Content-Type"] = "text/javascript; charset=utf-8"
            return response
        if request.path in self._offered:
            try:
                body = self._offered[request.path].read_bytes()
            except OSError:
                return page.respond(HTTPStatus.GONE, "That file has been moved or deleted.")
            headers = {"Content-Type": "application/octet-stream", "Content-Disposition": "attachment"}
            return Response(HTTPStatus.OK, "OK", Headers(headers | {"Content-Length": str(len(body))}), body)
        return None

    def offer(self, path: Path) -> str:
        """Return an address, which cannot be guessed, from which a file can be downloaded."""
        self._offered[address := f"/dsd/saved/{secrets.token_urlsafe()}"] = path
        return address

    def soon(self, work: Callable[[], object]) -> None:
        """Have the server's thread do `work`, between two messages."""
        with contextlib.suppress(RuntimeError):  # it has stopped
            self._loop.call_soon_threadsafe(work)

    async def _talk(self, page: ServerConnection) -> None:
        self._pages.add(page)
        for text in self._told.values():
            broadcast([page], text)
        try:
            with contextlib.suppress(ConnectionClosed, ValueError):
                async for message in page:
                    self.heard(page, json.loads(message))
        finally:
            self._pages.remove(page)
            self.heard(page, None)

    def tell(self, topic: str, news: Any, page: object = None) -> None:
        """Tell one `page`, or all that are open or come later."""
        text = json.dumps([topic, news])

        def send() -> None:
            self._told |= {topic: text} if page is None else {}
            broadcast([each for each in self._pages if page in (None, each)], text)

        self.soon(send)


def _unframed(page: ServerConnection, request: Request, response: Response) -> None:
    """Keep other sites from showing the page in a frame, where they could steer a user's clicks onto it."""
    response.headers["Content-Security-Policy"] = "frame-ancestors 'none'"
