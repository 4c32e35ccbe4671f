"""What Apprise really sends for an urgent alarm. Its requests are caught before they leave."""

import json
from types import SimpleNamespace

import pytest

from glucast.receiver import notify
from glucast.receiver.notice import Notice
from glucast.receiver.notify import AppriseUrl, NotifyError
from glucast.receiver.priority import PRIORITIES
from support import need_module

apprise = need_module("apprise")
URGENT, PLAIN = (
    Notice("Urgent low", "50 mg/dL.", {}, "failure", is_urgent=True),
    Notice("Low", "65 mg/dL.", {}),
)
KEY = "a" * 30


@pytest.fixture
def service(monkeypatch):
    """`sent` has the headers and fields of each request together. `refuses` may turn one down."""

    def send(session, method, url, data=None, headers=None, **rest):
        caught.sent.append(fields := {**headers, **(data if isinstance(data, dict) else json.loads(data))})
        return SimpleNamespace(
            status_code=400 if caught.refuses(fields) else 200, content=b'{"status": 1}', text="", headers={}
        )

    caught = SimpleNamespace(sent=[], refuses=lambda fields: False)
    monkeypatch.setattr("requests.sessions.Session.request", send)
    monkeypatch.setattr("apprise.plugins.base.NotifyBase.throttle", lambda *words, **named: None)
    return caught


@pytest.mark.parametrize(
    ("url", "field", "plain", "urgent"),
    [
        ("ntfy://host.invalid/topic", "X-Priority", None, "max"),
        ("ntfys://me:secret@host.invalid/topic?priority=low&tags=a,b", "X-Priority", "low", "max"),
        (f"gotify://host.invalid/{KEY}", "priority", 5, 10),
        (f"pover://{KEY}@{KEY}", "priority", "0", "1"),
        (f"pover://{KEY}@{KEY}?priority=2", "priority", "2", "2"),
        (f"prowl://{'a' * 40}", "priority", 0, 2),
        (f"psafers://{'a' * 20}", "pr", None, "2"),
        ("json://host.invalid/hook", "priority", None, None),
    ],
)
def test_only_an_urgent_alarm_goes_at_high_priority_and_nothing_else_changes(
    service, url, field, plain, urgent
):
    channel = AppriseUrl(url, "URL 1")
    for notice in (URGENT._replace(is_urgent=False), URGENT, PLAIN):
        channel.send(notice, bool)
    assert [fields.pop(field, None) for fields in service.sent] == [plain, urgent, plain]
    assert service.sent[0] == service.sent[1]


def test_each_listed_service_takes_its_argument():
    services = {
        scheme: each
        for each in apprise.Apprise().details()["schemas"]
        for scheme in (*(each["protocols"] or ()), *(each["secure_protocols"] or ()))
    }
    assert services.keys() >= {"ntfy", "pover", "gotify", "bark"}
    for scheme in PRIORITIES.keys() & services.keys():
        assert PRIORITIES[scheme].argument in services[scheme]["details"]["args"], scheme


def test_a_service_that_refuses_the_priority_still_gets_the_alarm_and_is_tried_again(service):
    service.refuses = lambda fields: "X-Priority" in fields
    with pytest.raises(NotifyError, match="only at the ordinary priority"):
        AppriseUrl("ntfy://host.invalid/topic", "URL 1").send(URGENT, bool)
    assert [fields.get("X-Priority") for fields in service.sent] == ["max", None]


def test_so_does_one_whose_priority_cannot_be_worked_out(service, monkeypatch):
    monkeypatch.setattr(notify, "at_high_priority", lambda *words: 1 / 0)
    AppriseUrl("ntfy://host.invalid/topic", "URL 1").send(URGENT, bool)
    assert len(service.sent) == 1
