"""Serves the status page, its JSON and its snooze button."""

import hmac
import json
import re
import socket
import socketserver
import threading
from collections.abc import Callable, Mapping
from http import HTTPStatus
from pathlib import Path
from typing import Any

from glucast.receiver.page_http import TIMEOUT_S, Refusal, Request, read_request, reply_head
from glucast.receiver.policy import SnoozeError, SnoozeRequest
from glucast.receiver.settings import Settings

MAX_CONNECTIONS = 32
_JSON = "application/json"
_ASSET_KINDS = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}
_SNOOZE_FLAGS = ("urgent_high", "sensor_change")
_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; img-src data:; "
        "base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    ),
    "X-Content-Type-Options": "nosniff",
}
_LOOPBACK_HOST = re.compile(r"(localhost|127\.0\.0\.1|\[::1\])(:\d+)?", re.IGNORECASE)


class Page(socketserver.ThreadingTCPServer):
    """Listens from the moment it is made. Raises OSError if it cannot."""

    allow_reuse_address = daemon_threads = True
    request_queue_size = MAX_CONNECTIONS

    def __init__(
        self,
        settings: Settings,
        status: Callable[[], dict[str, Any]],
        history: Callable[[], dict[str, Any]],
        snooze: Callable[[SnoozeRequest], None],
    ) -> None:
        self.token, self.status, self.history, self.snooze = settings.page_token, status, history, snooze
        self.assets = {
            f"/{file.name.removeprefix('index.html')}": (file.read_bytes(), _ASSET_KINDS[file.suffix])
            for file in (Path(__file__).parent / "web").iterdir()
            if file.suffix in _ASSET_KINDS
        }
        self._slots = threading.Semaphore(MAX_CONNECTIONS)
        host = settings.page_host
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        super().__init__((host, settings.page_port), _Handler)
        self.url = f"http://{f'[{host}]' if ':' in host else host}:{self.server_address[1]}/"
        threading.Thread(target=self.serve_forever, args=(0.25,), name="page", daemon=True).start()

    def verify_request(self, request: Any, client_address: Any) -> bool:
        return self._slots.acquire(blocking=False)

    def process_request_thread(self, request: Any, client_address: Any) -> None:
        try:
            super().process_request_thread(request, client_address)
        finally:
            self._slots.release()

    def handle_error(self, request: Any, client_address: Any) -> None:
        """A phone that leaves in the middle of a reply is not worth a traceback."""

    def close(self) -> None:
        self.shutdown()
        self.server_close()


class _Handler(socketserver.BaseRequestHandler):
    server: Page

    def handle(self) -> None:
        code, method = HTTPStatus.OK, None
        try:
            request = read_request(self.request)
            method = request.method
            body, kind = self._answer(request)
        except Refusal as refusal:
            code, body, kind = refusal.code, json.dumps({"error": str(refusal)}).encode(), _JSON
        head = reply_head(code, _HEADERS | {"Content-Type": f"{kind}; charset=utf-8"}, len(body))
        self.request.settimeout(TIMEOUT_S)
        self.request.sendall(head if method == "HEAD" else head + body)

    def _answer(self, request: Request) -> tuple[bytes, str]:
        match request.method, request.route:
            case "GET" | "HEAD", route if route in self.server.assets:
                return self.server.assets[route]
            case "GET" | "HEAD", "/status.json":
                self._admit(request)
            case "GET" | "HEAD", "/history.json":
                self._admit(request)
                return json.dumps(self.server.history()).encode(), _JSON
            case "POST", "/snooze":
                self._admit(request)
                _refuse_cross_site(request.headers)
                try:
                    self.server.snooze(_parse_snooze(request.body))
                except SnoozeError as error:
                    raise Refusal(HTTPStatus.CONFLICT, str(error)) from error
            case _:
                raise Refusal(
                    HTTPStatus.NOT_FOUND, "there are /, /status.json, /history.json and POST /snooze"
                )
        return json.dumps(self.server.status()).encode(), _JSON

    def _admit(self, request: Request) -> None:
        if token := self.server.token:
            given = request.headers.get("authorization", "")
            if not hmac.compare_digest(given.encode(), f"Bearer {token}".encode()):
                raise Refusal(HTTPStatus.UNAUTHORIZED, "the page's token is missing or wrong")
        # Another site can point its own name at 127.0.0.1, and would then count as this origin.
        elif not _LOOPBACK_HOST.fullmatch(request.headers.get("host", "")):
            raise Refusal(HTTPStatus.FORBIDDEN, "without page.token, the page answers only to localhost")


def _refuse_cross_site(headers: Mapping[str, str]) -> None:
    # A browser sends JSON to another site only after asking, and this server never agrees.
    if headers.get("content-type", "").partition(";")[0].strip().lower() != _JSON:
        raise Refusal(HTTPStatus.FORBIDDEN, f"a snooze must have the Content-Type {_JSON}")
    if "sec-fetch-site" in headers:
        own = headers["sec-fetch-site"] == "same-origin"
    else:
        own = "origin" not in headers or headers["origin"].partition("://")[2] == headers.get("host")
    if not own:
        raise Refusal(HTTPStatus.FORBIDDEN, "a snooze must not come from another site")


def _parse_snooze(body: bytes) -> SnoozeRequest:
    try:
        request = json.loads(body or b"{}")
    except (ValueError, RecursionError):
        request = None
    keys = "alarm", "minutes", *_SNOOZE_FLAGS
    if not isinstance(request, dict) or request.keys() - set(keys):
        raise Refusal(HTTPStatus.BAD_REQUEST, f"send a JSON object, with at most the keys {', '.join(keys)}")
    alarm, minutes = request.get("alarm"), request.get("minutes")
    if not isinstance(alarm, str | None):
        raise Refusal(HTTPStatus.BAD_REQUEST, "alarm must be the name of the alarm that you saw")
    if minutes is not None and (type(minutes) not in (int, float) or not 0 <= minutes <= 1440):
        raise Refusal(HTTPStatus.BAD_REQUEST, "minutes must be a number from 0 to 1440")
    for flag in _SNOOZE_FLAGS:
        if not isinstance(request.get(flag), bool | None):
            raise Refusal(HTTPStatus.BAD_REQUEST, f"{flag} must be true or false")
    return SnoozeRequest(alarm, minutes, request.get("urgent_high"), bool(request.get("sensor_change")))
