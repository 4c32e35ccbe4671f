"""A server of Nightscout's entries: its address, its credentials and its replies."""

import base64
import hashlib
import re
import zlib
from abc import abstractmethod
from urllib.parse import parse_qs, quote, unquote, urlencode, urlsplit

from glucast.sources import web
from glucast.sources.base import SourceError
from glucast.sources.entry_units import EntryUnits
from glucast.sources.options import SourceOptions
from glucast.sources.polling import RECENT_COUNTS, Entry, Page, PolledSource, Refused, make_entry

# People paste the address that another app wanted, or the one that showed them their readings.
_PASTED_ENDPOINT = re.compile(r"(/api/v\d(/.*)?|/sgv\.json|/pebble)?/*$")


class EntryServer(PolledSource):
    kind: str
    usual_scheme: str
    usual_http_port: int | None = None
    refusal_hint: str
    token_replaces_secret = False

    def __init__(self, address: str, options: SourceOptions) -> None:
        address = address.strip()
        try:
            url = urlsplit(address if "://" in address else f"{self.usual_scheme}://{address}")
            host = (url.hostname or "").encode("idna").decode()
            port = url.port or (self.usual_http_port if url.scheme == "http" else None)
            if url.scheme not in ("http", "https") or not re.fullmatch(r"[\w.:%-]+", host):
                raise ValueError
        except ValueError:
            raise SourceError(
                f"{self.kind}: needs a web address, such as {self.usual_scheme}://HOST"
            ) from None
        host = f"[{host}]" if ":" in host else host
        # The host alone: Juggluco's secret may be in the path.
        super().__init__(f"{self.kind} at {host}", options.poll_seconds)
        path = quote(_PASTED_ENDPOINT.sub("", url.path, count=1), safe="/%")
        self._root = f"{url.scheme}://{host}{f':{port}' if port else ''}{path}"
        token = options.token or parse_qs(url.query).get("token", [""])[0]
        self._query = {"token": token} if token else {}
        self._units = EntryUnits()
        self._headers = {}
        secret = options.api_secret
        if url.password is not None:
            login = unquote(f"{url.username}:{url.password}").encode()
            self._headers["Authorization"] = f"Basic {base64.b64encode(login).decode()}"
        elif url.username:
            secret = secret or unquote(url.username)
        if secret and not (token and self.token_replaces_secret):
            # In lower case, or Juggluco overlooks it.
            self._headers["api-secret"] = hashlib.sha1(secret.encode()).hexdigest()

    @abstractmethod
    def _latest(self, count: int) -> Page:
        """The entries with the latest dates."""

    def recent(self) -> Page:
        for count in RECENT_COUNTS:
            if not (page := self._latest(count)).is_crowded(count):
                return page
        return self._beyond(page)

    @abstractmethod
    def _beyond(self, crowded: Page) -> Page:
        """A page that also holds the present, though hundreds of entries are dated after it."""

    def _get(self, path: str, query: dict[str, object]) -> web.Reply:
        reply = web.request(f"{self._root}{path}?{urlencode(query | self._query)}", self._headers)
        if reply.status in (401, 403):
            raise Refused(f"access is refused (HTTP {reply.status}): {self.refusal_hint}")
        return reply

    def _page(self, path: str, query: dict[str, object]) -> Page:
        reply = self._get(path, query)
        rows = reply.json()
        # Juggluco says {} when it has nothing.
        if not isinstance(rows, list) and rows != {}:
            raise SourceError("the reply is not a list of entries: is the address right?")
        entries = [entry for row in rows if isinstance(row, dict) and (entry := _entry(row))]
        return Page(self._units.in_mg_dl(entries), reply.server_time_s)


def _entry(row: dict[str, object]) -> Entry | None:
    # Some uploaders give no type. Other kinds of entry still count for paging.
    is_reading = (row.get("type") or "sgv") == "sgv" and "sgv" in row
    entry = make_entry(row.get("date"), row["sgv"] if is_reading else None)
    # A checksum, because a device's name may hold its owner's.
    stream = f"{zlib.crc32(ascii(row.get('device') or '').encode()):08x}"
    return entry and entry._replace(stream=stream, is_valid=is_reading and row.get("isValid") is not False)
