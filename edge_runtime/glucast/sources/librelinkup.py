"""LibreLinkUp, through pylibrelinkup."""

import re
from bisect import bisect_left
from collections import deque
from typing import Any
from uuid import UUID

from pylibrelinkup.api_url import APIUrl
from pylibrelinkup.models.data import GlucoseMeasurement, Patient
from pylibrelinkup.pylibrelinkup import PyLibreLinkUp

from glucast.sources import web
from glucast.sources.base import Resume, SourceError
from glucast.sources.options import APP_VERSION_PATTERN, SourceOptions
from glucast.sources.polling import Entry, Page, Refused, VendorCloud, make_entry, number
from glucast.units import DAY_MINUTES, SENSOR_HIGH_MG_DL, SENSOR_LOW_MG_DL

# pylibrelinkup 0.11 lacks China, whose service has a domain of its own.
HOSTS = {region.name.lower(): region.value for region in APIUrl} | {"cn": "https://api-cn.myfreestyle.cn"}

_WRONG_LOGIN, _LOCKED, _NOT_SERVED, _TOO_OLD = 2, 429, 911, 920
_STEPS = {"tou": "accept the new terms", "pp": "accept the privacy policy", "verifyEmail": "verify the email"}
_COVERED_S = 240
# glucast pins pylibrelinkup, so a newer release of that alone cannot be installed.
_UPGRADE = "the service may have changed, so upgrade glucast"


class _SessionEnded(SourceError):
    pass


class _Client(PyLibreLinkUp):
    """pylibrelinkup's hosts, headers and calls, over our own requests: its own can hang for ever."""

    server_time_s: float | None = None

    def __init__(self, email: str, password: str, region: str, app_version: str | None, table: str) -> None:
        super().__init__(email, password)
        self._table = table
        self.api_url = HOSTS[region]
        self._version_header = {"version": app_version} if app_version else {}

    def authenticate(self) -> None:
        """The library's takes a lockout, or any change in the user's profile, for a wrong password."""
        self.token = self.account_id_hash = None
        content = self._post_login()
        match content:
            case {"data": {"redirect": True, "region": str(region)}} if region.lower() in HOSTS:
                self.api_url = HOSTS[region.lower()]
                content = self._post_login()
        match content:
            case {"data": {"redirect": True, "region": str(region)}} if region.lower() in HOSTS:
                raise Refused(
                    f'the server redirects the login twice: set {self._table}.region to "{region.lower()}"'
                )
            case {"data": {"redirect": True}}:
                raise Refused(f"the account is in a region that glucast does not know; {_UPGRADE}")
            case {"data": {"step": {"type": str(step)}}}:
                raise Refused(f"sign in to the LibreLinkUp app, and {_STEPS.get(step, 'do what it asks')}")
            case {"data": {"authTicket": {"token": str(token)}, "user": {"id": str(account)}}} if token:
                self._set_token(token)
                self._set_account_id_hash(account)
            case {"status": status} if status == _LOCKED:
                raise Refused("the account is locked for a while, after too many failed logins")
            case {"status": status} if status == _WRONG_LOGIN:
                raise Refused(
                    "the login is refused: check the username and password of the follower's account"
                )
            case _:
                raise Refused(f"the answer to the login is not understood; {_UPGRADE}")

    def _post_login(self) -> Any:
        try:
            return self._send(
                f"{self.api_url}/llu/auth/login", {"email": self.email, "password": self.password}
            )
        except _SessionEnded:
            return {"status": _WRONG_LOGIN}

    def _call_api(self, url: str) -> Any:
        return self._send(url, None)

    def _send(self, url: str, content: object) -> Any:
        reply = web.request(url, self._get_headers() | self._version_header, content)
        self.server_time_s = reply.server_time_s
        if reply.status == 401:
            raise _SessionEnded("the server ends each session at once")
        body = reply.json_or_none()
        fault = body if isinstance(body, dict) else {}
        if fault.get("status") == _TOO_OLD:
            raise Refused(
                f"the server wants a newer app: set {self._table}.app_version to {_wanted_version(fault)}, "
                "and restart glucast"
            )
        if fault.get("message") == "RequiredHeaderMissing":
            raise Refused(f"the server wants a header that glucast does not send; {_UPGRADE}")
        if _NOT_SERVED in (reply.status, fault.get("status")):
            # No password was judged, so it is safe to ask again soon.
            raise web.Busy(
                "the server does not serve this account; if that lasts, set region to the account's, "
                'such as "eu", or "cn" for China'
            )
        if reply.status in (403, 430):
            raise web.Busy(f"the server turns this machine away (HTTP {reply.status})")
        return reply.json()

    def graph_rows(self, patient: UUID) -> tuple[object, list[object]]:
        """The live reading and the graph. Not `latest`, which fails whenever the app has an alarm on."""
        match self._get_graph_data_json(patient):
            case {"data": {"connection": dict(connection)} as graph}:
                return connection.get("glucoseMeasurement"), graph.get("graphData") or []
        raise SourceError("the server has no readings of this person: are they still shared?")


def _wanted_version(fault: dict[str, Any]) -> str:
    match fault:
        # The server's text is quoted only if it is a version and nothing else.
        case {"data": {"minimumVersion": str(version)}} if re.fullmatch(APP_VERSION_PATTERN, version):
            return f'"{version}"'
    return "the version of the current LibreLinkUp app"


def _entry(row: object) -> Entry | None:
    if not isinstance(row, dict):
        return None
    try:
        # Only what is used, so that no other field can make a reading invalid.
        stamps = dict.fromkeys(("FactoryTimestamp", "Timestamp"), row.get("FactoryTimestamp"))
        taken = GlucoseMeasurement.model_validate(
            stamps | {"isLow": False, "isHigh": False}
        ).factory_timestamp
    except ValueError:
        return None
    glucose = number(row.get("ValueInMgPerDl"))
    # A flag stands in for a value that is missing or at the sensor's limit, and never overrules another.
    if row.get("isLow") is True and not glucose > 40:
        glucose = SENSOR_LOW_MG_DL
    elif row.get("isHigh") is True and (glucose == 400 or not glucose > 0):
        glucose = SENSOR_HIGH_MG_DL
    return make_entry(taken.timestamp() * 1000, glucose)


def _is_called(patient: Patient, wanted: str) -> bool:
    names = str(patient.patient_id), patient.first_name, f"{patient.first_name} {patient.last_name}"
    return wanted.casefold().split() in [name.casefold().split() for name in names]


def _chosen(patients: list[Patient], wanted: str | None) -> UUID:
    """Never a guess, which could watch the wrong person. The errors give no names, as they are logged."""
    if not patients:
        raise Refused("this account follows nobody: invite it from the Libre app, and accept in LibreLinkUp")
    if wanted:
        patients = [patient for patient in patients if _is_called(patient, wanted)]
        if not patients:
            raise Refused("patient matches nobody whom this account follows")
    if len(patients) > 1:
        raise Refused(f"this account follows {len(patients)} people that fit: set patient to one full name")
    return patients[0].patient_id


class LibreLinkUp(VendorCloud):
    # The graph comes with every reply, so it costs nothing.
    sweep_s = 0.0

    def __init__(self, options: SourceOptions) -> None:
        super().__init__("librelinkup", options.poll_seconds)
        if not (options.username and options.password):
            raise SourceError("librelinkup needs the username (an email address) and password of a follower")
        region = (options.region or "us").lower()
        if region not in HOSTS:
            raise SourceError(f"region must be one of {', '.join(sorted(HOSTS))} for librelinkup")
        self._client = _Client(options.username, options.password, region, options.app_version, options.table)
        self._wanted = options.patient
        self._patient: UUID | None = None
        self._graph: list[Entry] = []
        self._live_s: deque[float] = deque(maxlen=DAY_MINUTES)
        self._stored_s = 0.0

    def _start(self, resume: Resume) -> None:
        super()._start(resume)
        self._stored_s = resume.newest_time_s or 0.0

    def recent(self) -> Page:
        live, graph = self._rows()
        self._graph = [entry for row in graph if (entry := _entry(row))]
        entry = _entry(live)
        if entry and entry.glucose_mg_dl and entry.time_s not in self._live_s:
            self._live_s.append(entry.time_s)
        return Page([entry] if entry else [], self._client.server_time_s)

    def history(self, complete_s: float | None) -> Page:
        """The graph is smoothed after the fact, so it fills only the gaps between live readings."""
        live_s = sorted(self._live_s)
        entries = [
            entry
            for entry in self._graph
            if entry.time_s > self._stored_s
            and bisect_left(live_s, entry.time_s - _COVERED_S)
            == bisect_left(live_s, entry.time_s + _COVERED_S)
        ]
        return Page(entries, self._client.server_time_s)

    def _rows(self) -> tuple[object, list[object]]:
        if self._client.token:
            try:
                return self._rows_in_session()
            except _SessionEnded:
                pass
        self._client.authenticate()
        return self._rows_in_session()

    def _rows_in_session(self) -> tuple[object, list[object]]:
        self._patient = self._patient or _chosen(self._client.get_patients(), self._wanted)
        return self._client.graph_rows(self._patient)
