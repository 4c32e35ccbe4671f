"""Loopback imitations of the servers, each after its own source code or its client library's."""

import functools
import hashlib
import json
import operator
import ssl
import subprocess
import threading
import uuid
from contextlib import suppress
from datetime import UTC, datetime
from email.utils import formatdate
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import NamedTuple
from urllib.parse import parse_qsl, urlsplit

from glucast.sources.base import Resume

# Years from any machine's clock, which a source must not lean on.
NOW_S = 1_600_000_000
DAY_S = 86_400


class Request(NamedTuple):
    path: str
    query: dict
    headers: dict
    content: object


class Server:
    """Answers with `site(request)`: a status, a body and maybe headers, or else raw pieces to send."""

    def __init__(self, site, tls=None):
        self.requests = requests = []

        class Handler(BaseHTTPRequestHandler):
            def do_GET(self):
                url = urlsplit(self.path)
                body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
                content = json.loads(body or "null")
                requests.append(Request(url.path, dict(parse_qsl(url.query)), dict(self.headers), content))
                answer = site(requests[-1])
                with suppress(OSError):
                    for piece in [_reply(site, *answer)] if isinstance(answer, tuple) else answer:
                        self.wfile.write(piece)

            do_POST = do_GET

        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        if tls:
            self._server.socket = tls.wrap_socket(self._server.socket, server_side=True)
        self.url = f"{'https' if tls else 'http'}://127.0.0.1:{self._server.server_port}"
        threading.Thread(target=self._server.serve_forever, args=[0.01], daemon=True).start()

    def close(self):
        self._server.shutdown()
        self._server.server_close()


def _reply(site, status, content, headers=()):
    body = content if isinstance(content, bytes) else json.dumps(content).encode()
    fields = {"Content-Length": len(body)}
    if getattr(site, "dated", False):
        fields["Date"] = formatdate(site.now_s, usegmt=True)
    lines = [f"HTTP/1.0 {status} OK", *(f"{name}: {text}" for name, text in (fields | dict(headers)).items())]
    return getattr(site, "line_end", "\r\n").join([*lines, "", ""]).encode() + body


def make_tls(folder):
    """A server's side of TLS for 127.0.0.1, and the certificate, which `folder` also has an index of."""
    key, certificate = folder / "private.key", folder / "certificate.pem"
    command = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=stand-in"
    files = ["-addext", "subjectAltName=IP:127.0.0.1", "-keyout", key, "-out", certificate]
    subprocess.run([*command.split(), *files], check=True, capture_output=True)
    subprocess.run(["openssl", "rehash", folder], check=True, capture_output=True)
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(certificate, key)
    return tls, certificate


def fetched(source, newest_s=None):
    sink = Sink()
    source.fetch(sink, Resume(newest_s))
    return sink


class Sink:
    def __init__(self):
        self.batches, self.problems, self.pages, self.logbook_problems = [], [], [], []
        self.log, self.report_logbook = self.pages.append, self.logbook_problems.append

    def deliver(self, samples, bookmark=None):
        self.batches.append(list(samples))

    def advise(self, sentences):
        self.advice = list(sentences)

    def report(self, problem):
        self.problems.append(problem)

    @property
    def readings(self):
        return {s.time_s: s.glucose_mg_dl for batch in self.batches for s in batch if not s.withdrawn}


def trace(count, period_s=300, end_s=NOW_S - 60):
    return {end_s - period_s * back: 80 + back % 97 for back in range(count)}


class Site:
    """Holds `readings` by time. `fault`, while set, is its answer to everything."""

    dated = True
    fault = None

    def __init__(self, readings):
        self.readings, self.now_s = dict(readings), NOW_S

    def __call__(self, request):
        return self.fault or self.answer(request)

    def entries(self):
        return [_entry(*reading) for reading in sorted(self.readings.items(), reverse=True)]


@functools.cache
def _entry(time_s, glucose):
    return (
        {"_id": f"{time_s:024x}", "type": "sgv", "date": time_s * 1000, "sgv": glucose, "direction": "Flat"}
        | dict.fromkeys(("dateString", "sysTime"), iso(time_s))
        | {"device": "stand-in", "filtered": glucose, "unfiltered": glucose, "noise": 1, "utcOffset": 0}
    )


def iso(time_s):
    return f"{datetime.fromtimestamp(time_s, UTC):%Y-%m-%dT%H:%M:%S}.000Z"


def sha1(secret):
    return hashlib.sha1(secret.encode()).hexdigest()


class Nightscout(Site):
    """Anyone may read it unless it has a `token` or a `secret`."""

    token = secret = None
    most = 10_000
    treatments = ()

    def answer(self, request):
        if request.path not in (
            "/api/v1/entries.json",
            "/api/v1/entries/sgv.json",
            "/api/v1/treatments.json",
        ):
            return 404, b"Cannot GET"
        if not self._admits(request):
            return 401, {"status": 401, "message": f"Unauthorized {request.query}"}
        oldest_s = self.now_s - 4 * DAY_S
        if "treatments" in request.path:
            rows = sorted(self.treatments, key=lambda row: row["created_at"], reverse=True)
            rows, count = _found(rows, request.query, "created_at", iso(oldest_s)), 100
        else:
            rows, count = _found(self.entries(), request.query, "date", oldest_s * 1000), 10
            rows = [row for row in rows if "sgv" not in request.path or row.get("type") == "sgv"]
        return 200, rows[: min(int(request.query.get("count", count)), self.most)]

    def _admits(self, request):
        """An unknown token counts as none, while a wrong secret is refused even by an open site."""
        if self.token and request.query.get("token") == self.token:
            return True
        if "api-secret" in request.headers:
            return bool(self.secret) and request.headers["api-secret"] == sha1(self.secret)
        return not (self.token or self.secret)


def _found(rows, query, field, oldest):
    """Any bound on the date takes the place of the usual one, `oldest`."""
    bounds = [
        (holds, type(oldest)(query[key]))
        for name, holds in (("gte", operator.ge), ("lte", operator.le), ("lt", operator.lt))
        if (key := f"find[{field}][${name}]") in query
    ]
    for holds, bound in bounds or [(operator.ge, oldest)]:
        rows = [row for row in rows if holds(row[field], bound)]
    return rows


class Phone(Site):
    secret = None
    sensor_start_s = 0

    def brief_entries(self, request):
        since_s = 0 if "all_data" in request.query else self.sensor_start_s
        readings = sorted(self.readings.items(), reverse=True)
        return [{"date": time_s * 1000, "sgv": glucose} for time_s, glucose in readings if time_s >= since_s]


class XDrip(Phone):
    line_end = "\n"

    def answer(self, request):
        if request.headers.get("api-secret") != (self.secret and sha1(self.secret)):
            return 403, b"Authentication failed - check api-secret"
        count = min(int(request.query.get("count", 24)), 1000)
        return (200, self.brief_entries(request)[:count]) if request.path == "/sgv.json" else (404, b"")


class Juggluco(Phone):
    """It takes its secret as the start of the path, as a token, or hashed in a header."""

    dated = False

    def answer(self, request):
        path = request.path.removeprefix(f"/{self.secret}")
        if self.secret and path == request.path:
            hashed = request.headers.get("api-secret")
            if not (hashed == sha1(self.secret) if hashed else request.query.get("token") == self.secret):
                return 403, b"api_secret wrong"
        if path == "/pebble":
            return 200, {"status": [{"now": self.now_s * 1000}], "bgs": []} if self.readings else {}
        if path != "/sgv.json":
            return 400, b"Bad Request"
        rows = []
        for row in self.brief_entries(request):
            if not rows or rows[-1]["date"] - row["date"] > 1000 * int(request.query.get("interval", 270)):
                rows.append(row)
        return 200, rows[: int(request.query.get("count", 24))] or {}


class DexcomShare(Site):
    username, password, account = "wearer@example.org", "open sesame", str(uuid.UUID(int=7))
    refusal = "AccountPasswordInvalid"
    trend = "Flat"
    session = None
    ended = 500, {"Code": "SessionNotValid", "Message": "Session not active or timed out"}

    def answer(self, request):
        content = request.content
        refused = 500, {"Code": self.refusal, "Message": f"Cannot log in {self.username}"}
        match request.path.rpartition("/")[2]:
            case "AuthenticatePublisherAccount":
                right = (content["accountName"], content["password"]) == (self.username, self.password)
                return (200, self.account) if right else refused
            case "LoginPublisherAccountById":
                self.session = str(uuid.uuid4())
                right = (content["accountId"], content["password"]) == (self.account, self.password)
                return (200, self.session) if right else refused
        if request.query["sessionId"] != self.session:
            return self.ended
        rows = [
            {"WT": f"Date({ms})", "DT": f"Date({ms}-0400)", "Value": row["sgv"], "Trend": self.trend}
            for row in self.entries()
            if (ms := row["date"]) > (self.now_s - 60 * int(request.query["minutes"])) * 1000
        ]
        return 200, rows[: int(request.query["maxCount"])]


def libre_reading(time_s, glucose, **flags):
    def stamp(seconds):
        moment = datetime.fromtimestamp(seconds, UTC)
        return f"{moment.month}/{moment.day}/{moment.year} {moment.hour % 12 or 12}:{moment:%M:%S %p}"

    fields = {"FactoryTimestamp": stamp(time_s), "Timestamp": stamp(time_s + 7200), "isLow": False}
    return fields | {"isHigh": False, "ValueInMgPerDl": glucose, "Value": 5.5, "GlucoseUnits": 0} | flags


class LibreLinkUp(Site):
    """`readings` is the graph, and `live` the latest reading."""

    username, password = "follower@example.org", " open sesame "
    names = (("Ada", "Example"),)
    login = alarm = token = None
    minimum_version = (4, 16, 0)

    def __init__(self, readings):
        super().__init__(readings)
        self.live = libre_reading(NOW_S - 30, 101)

    def answer(self, request):
        if request.headers.get("product") != "llu.android":
            return 400, {"message": "RequiredHeaderMissing"}
        if request.path == "/llu/auth/login":
            if request.content != {"email": self.username, "password": self.password}:
                return 200, {"status": 2, "error": {"message": "notAuthenticated"}}
            self.token = uuid.uuid4().hex
            granted = {"status": 0, "data": {"user": {"id": "u1"}, "authTicket": {"token": self.token}}}
            return 200, self.login or granted
        credentials = request.headers.get("authorization"), request.headers.get("account-id")
        if credentials != (f"Bearer {self.token}", hashlib.sha256(b"u1").hexdigest()):
            return 401, {"message": "invalid or expired jwt"}
        # An old app may still log in, and is refused only the readings.
        if tuple(map(int, request.headers.get("version").split("."))) < self.minimum_version:
            return 403, {"status": 920, "data": {"minimumVersion": ".".join(map(str, self.minimum_version))}}
        if request.path == "/llu/connections":
            people = [
                {"id": str(uuid.uuid4()), "patientId": str(uuid.UUID(int=row)), "firstName": a, "lastName": b}
                for row, (a, b) in enumerate(self.names)
            ]
            return 200, {"status": 0, "data": people}
        connection = {"glucoseMeasurement": self.live, "glucoseAlarm": self.alarm}
        graph = [libre_reading(*reading) for reading in sorted(self.readings.items())]
        return 200, {"status": 0, "data": {"connection": connection, "graphData": graph}}
