import logging
import uuid

import pytest

from glucast.sources.base import Resume, SourceError
from sources import stand_ins
from sources.stand_ins import NOW_S, Sink, fetched, libre_reading, trace
from support import need_module

need_module("pydexcom")
need_module("pylibrelinkup")

from glucast.sources import dexcom_share, librelinkup  # noqa: E402

SITES = {"dexcom-share": stand_ins.DexcomShare, "librelinkup": stand_ins.LibreLinkUp}
LOGINS = ("/AuthenticatePublisherAccount", "/llu/auth/login")


@pytest.fixture
def cloud(serve, source, monkeypatch):
    """The only way to these sources here: every region of both points at the stand-in."""

    def start(spec, readings=(), **options):
        site = SITES[spec](readings)
        site.server = serve(site)
        monkeypatch.setattr(dexcom_share, "HOSTS", dict.fromkeys(dexcom_share.HOSTS, site.server.url + "/"))
        monkeypatch.setattr(librelinkup, "HOSTS", dict.fromkeys(librelinkup.HOSTS, site.server.url))
        return source(spec, **{"username": site.username, "password": site.password} | options), site

    return start


def logins(site):
    return sum(request.path.endswith(LOGINS) for request in site.server.requests)


@pytest.mark.parametrize("spec", SITES)
def test_one_login_serves_until_the_session_ends(cloud, follow, spec):
    source, site = cloud(spec, trace(3))
    assert not site.server.requests
    sink = Sink()
    steps = [lambda: None, lambda: vars(site).update(session="ended", token="ended")]
    assert follow(source, sink, Resume(), 4, steps) == [60] * 4
    assert logins(site) == 2
    assert len(sink.batches) >= 4 and not sink.problems
    assert {sample.time_s + sample.age_s for batch in sink.batches for sample in batch} == {NOW_S}


@pytest.mark.parametrize("spec", SITES)
def test_a_wrong_password_is_reported_and_not_hammered(cloud, follow, caplog, spec):
    caplog.set_level(logging.DEBUG)
    source, site = cloud(spec, password="hunter2")
    sink = Sink()
    assert follow(source, sink, Resume(), 5) == [600, 1200, 2400, 3600, 3600]
    assert len(site.server.requests) == 5
    [problem] = sink.problems
    assert "login is refused" in problem
    assert "hunter2" not in problem + caplog.text and site.username not in problem + caplog.text


@pytest.mark.parametrize("spec", SITES)
@pytest.mark.parametrize(
    ("fault", "wait_s"),
    [
        ((500, b"<html>"), 60),
        ((500, {"Code": "Oops", "Message": "hunter2"}), 60),
        ((200, b"hunter2"), 60),
        ((200, {"data": "hunter2"}), 60),
        ((429, b"", {"Retry-After": 500}), 500),
    ],
)
def test_an_outage_is_not_taken_for_a_wrong_password(cloud, follow, spec, fault, wait_s):
    source, site = cloud(spec, trace(3))
    sink = Sink()
    steps = [lambda: setattr(site, "fault", fault), lambda: setattr(site, "fault", None)]
    assert follow(source, sink, Resume(), 3, steps) == [60, wait_s, 60]
    assert "hunter2" not in sink.problems[0] and sink.problems[1:] == [None]
    assert logins(site) == 1


@pytest.mark.parametrize("spec", SITES)
@pytest.mark.parametrize("options", [{"password": None}, {"region": "moon"}, {"poll_seconds": 5}])
def test_bad_settings_name_their_key(cloud, spec, options):
    with pytest.raises(SourceError, match=next(iter(options))):
        cloud(spec, **options)


def test_dexcom_gives_a_day_whatever_the_arrow(cloud):
    source, site = cloud("dexcom-share", trace(400) | {NOW_S - 60: 39, NOW_S - 360: 401}, region="OUS")
    site.trend = "Sideways"
    assert fetched(source).readings == dict(list(site.readings.items())[:288])


@pytest.mark.parametrize(
    ("ended", "waits_s"),
    [
        ((200, {"Code": "SessionIdNotFound"}), [60] * 5),
        ((500, {"Code": "SessionOver", "Message": "New words"}), [60, 60, 120, 180, 60]),
        ((200, b""), [60, 60, 120, 180, 60]),
    ],
)
def test_dexcom_logs_in_again_however_its_session_ends(cloud, follow, ended, waits_s):
    source, site = cloud("dexcom-share", trace(3))
    site.ended, sink = ended, Sink()
    steps = [lambda: vars(site).update(session="ended", readings={NOW_S: 52})]
    assert follow(source, sink, Resume(), 5, steps) == waits_s
    assert (sink.readings[NOW_S], logins(site)) == (52, 2)


def test_dexcom_without_a_follower_is_explained(cloud):
    assert "at least one follower" in fetched(cloud("dexcom-share")[0]).problems[0]


def test_dexcom_takes_an_account_id_for_the_username(cloud):
    source, site = cloud("dexcom-share", trace(3), username=stand_ins.DexcomShare.account)
    assert fetched(source).readings == site.readings


@pytest.mark.parametrize(
    ("fault", "problem"),
    [
        ((500, {"Code": "SSO_AuthenticateMaxAttemptsExceeded"}), "locked"),
        ((500, {"Code": "SSO_AuthenticatePasswordInvalid", "Message": "New words"}), "login is refused"),
        ((200, str(uuid.UUID(int=0))), "check the region"),
    ],
)
def test_dexcoms_other_refusals_are_not_hammered_either(cloud, follow, fault, problem):
    source, site = cloud("dexcom-share")
    site.fault, sink = fault, Sink()
    assert follow(source, sink, Resume()) == [600]
    assert problem in sink.problems[0]


def test_libre_is_read_while_its_own_low_alarm_is_on(cloud):
    source, site = cloud("librelinkup")
    site.live, site.alarm = libre_reading(NOW_S, 54), {"type": 2, "ValueInMgPerDl": 54}
    assert fetched(source).readings == {NOW_S: 54}


@pytest.mark.parametrize(
    ("sent", "flag", "glucose"),
    [
        (40, "isLow", 39),
        (0, "isLow", 39),
        (None, "isLow", 39),
        (65, "isLow", 65),
        (0, "isHigh", 401),
        (400, "isHigh", 401),
        (501, "isHigh", 501),
        (260, "isHigh", 260),
        (0, "other", None),
    ],
)
def test_libres_low_and_high_are_readings(cloud, sent, flag, glucose):
    source, site = cloud("librelinkup")
    site.live = libre_reading(NOW_S, sent, **{flag: True})
    assert fetched(source).readings.get(NOW_S) == glucose


def test_libres_graph_fills_only_what_live_readings_missed(cloud, follow):
    source, site = cloud("librelinkup", {NOW_S - 1800: 90, NOW_S - 900: 91})
    sink = Sink()

    def an_hour_later():
        site.now_s, site.live = NOW_S + 3600, libre_reading(NOW_S + 3600, 70)
        site.readings |= {NOW_S: 92, NOW_S + 900: 93, NOW_S + 1800: 94}

    follow(source, sink, Resume(NOW_S - 1700), 2, [an_hour_later])
    assert [glucose for _, glucose in sorted(sink.readings.items())] == [91, 101, 93, 94, 70]


@pytest.mark.parametrize("region", ["de", "CN"])
def test_libre_moves_to_the_accounts_region(cloud, serve, region):
    source, home = cloud("librelinkup")
    home.login = {"status": 0, "data": {"redirect": True, "region": region}}
    assert region.lower() in librelinkup.HOSTS
    librelinkup.HOSTS[region.lower()] = serve(stand_ins.LibreLinkUp({})).url
    assert fetched(source).readings == {NOW_S - 30: 101}
    assert len(home.server.requests) == 1


def test_libre_can_start_in_china(cloud):
    assert fetched(cloud("librelinkup", region="cn")[0]).readings == {NOW_S - 30: 101}


def test_libres_advice_on_a_newer_app_brings_the_readings_back(cloud, monkeypatch):
    monkeypatch.setattr(stand_ins.LibreLinkUp, "minimum_version", (5, 1, 0))
    with pytest.raises(SourceError, match=r'set source\.app_version to "5\.1\.0"'):
        fetched(cloud("librelinkup")[0])
    source, site = cloud("librelinkup", app_version="5.1.0")
    assert fetched(source).readings == {NOW_S - 30: 101}
    assert {request.headers.get("version") for request in site.server.requests} == {"5.1.0"}


@pytest.mark.parametrize(
    ("fault", "problem", "wait_s"),
    [
        ((200, {"status": 4, "data": {"step": {"type": "tou"}}}), "accept the new terms", 600),
        ((200, {"status": 429, "data": {"message": "locked"}}), "locked", 600),
        ((200, {"status": 0, "data": {"redirect": True, "region": "eu"}}), 'region to "eu"', 600),
        ((200, {"status": 0, "data": {"redirect": True, "region": "moon"}}), "upgrade glucast", 600),
        ((403, {"status": 920, "data": {"minimumVersion": "9.0 moon"}}), "current LibreLinkUp app", 600),
        ((200, {"status": 920}), "set source.app_version", 600),
        ((200, {"status": 0, "data": "moon"}), "upgrade glucast", 600),
        ((400, {"message": "RequiredHeaderMissing"}), "upgrade glucast", 600),
        ((200, {"status": 911}), "set region", 120),
        ((911, b""), "set region", 120),
        ((403, b"<html>"), "turns this machine away", 120),
    ],
)
def test_libres_refusals_say_what_to_do(cloud, follow, fault, problem, wait_s):
    source, site = cloud("librelinkup")
    site.fault, sink = fault, Sink()
    assert follow(source, sink, Resume()) == [wait_s]
    assert problem in sink.problems[0] and logins(site) <= 2
    assert "moon" not in sink.problems[0] and "pylibrelinkup" not in sink.problems[0]


FAMILY = (("Ada", "Example"), ("Ada", "Sample"), ("Bo", "Example"))


@pytest.mark.parametrize(("patient", "row"), [("bo", 2), ("ada  SAMPLE", 1), (str(uuid.UUID(int=0)), 0)])
def test_libre_follows_the_named_person(cloud, patient, row):
    source, site = cloud("librelinkup", patient=patient)
    site.names = FAMILY
    fetched(source)
    assert site.server.requests[-1].path == f"/llu/connections/{uuid.UUID(int=row)}/graph"


@pytest.mark.parametrize(
    ("patient", "names"), [(None, FAMILY), ("Ada", FAMILY), ("Bo", FAMILY[:1]), (None, ())]
)
def test_libre_never_guesses_whom_to_follow(cloud, patient, names):
    source, site = cloud("librelinkup", patient=patient)
    site.names = names
    with pytest.raises(SourceError, match="follows") as caught:
        fetched(source)
    assert "Ada" not in str(caught.value)
