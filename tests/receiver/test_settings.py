import itertools
import re
from pathlib import Path

import pytest

from glucast.receiver.limits import Limits, NightLimits
from glucast.receiver.setting_checks import RECIPIENT_KEYS
from glucast.receiver.settings import (
    _KEYS,
    REPEAT_MINUTES,
    Settings,
    SettingsError,
    _read,
    example_settings,
    load_settings,
)
from glucast.sources import SourceOptions


def load(folder, text, **environment):
    (folder / "s.toml").write_text(text)
    return load_settings(folder / "s.toml", environment)


def test_the_example_changes_nothing_and_shows_every_key_with_its_default(tmp_path):
    assert load(tmp_path, example_settings()) == Settings()
    text = re.sub(r"(?m)^# (\w+ = |\[\[)", r"\1", example_settings()).replace('"..."', f'"{"x" * 16}"')
    settings, defaults = load(tmp_path, text), Settings()
    shown = {key for key, _ in _read(tmp_path / "s.toml")}
    # These are like keys that are shown, and a comment says so.
    assert all(re.search(r"^fallback\.|_mmol_l$|night.*_mg_dl$", key) for key in set(_KEYS) - shown)
    for name in (
        "units",
        "alerts",
        "no_data_minutes",
        "snooze_minutes",
        "silent",
        "heartbeat_seconds",
        "page_port",
    ):
        assert getattr(settings, name) == getattr(defaults, name)
    assert settings.repeat_minutes == REPEAT_MINUTES
    assert settings.limits._replace(urgent_high_mg_dl=None) == defaults.limits
    assert [profile.alerts for profile in settings.profiles] == ["balanced", "early"]
    assert settings.model == tmp_path / "mine.glucast"
    assert SourceOptions(Path(), **settings.source_options).poll_seconds == 60
    assert not re.search("x{16}|Alex|example.org|reader-", repr(settings))


def test_a_replay_is_found_from_the_settings_file(tmp_path):
    assert load(tmp_path, "source.name = 'replay:a.csv'").source == f"replay:{tmp_path / 'a.csv'}"
    assert load(tmp_path, "source.name = 'replay:/a.csv'").source == "replay:/a.csv"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("version = 2", "version must be 1"),
        ("unit = 'mg/dL'", "unit is not a setting; did you mean units?"),
        ("[alarms]\nlow = 80", "alarms.low is not a setting; a limit names its unit, as alarms.low_mg_dl or"),
        ("low_mg_dl = 80", "did you mean alarms.low_mg_dl or alarms.night.low_mg_dl?"),
        ("alarms.high_delay = 5", "did you mean alarms.high_delay_minutes?"),
        ("alarms.night.high = 9", "as alarms.night.high_mg_dl or"),
        ("notify.url = 'secret'", "did you mean notify.urls?"),
        ("alarms.urgent_low_mg_dl = 53.9", "alarms.urgent_low_mg_dl must be a number from 54 to 100"),
        ("alarms.night.urgent_low_mmol_l = 2.9", "night.urgent_low_mmol_l must be a number from 3.0 to 5.6"),
        ("alarms.urgent_low_mg_dl = false", "alarms.urgent_low_mg_dl must be a number"),
        ("alarms.low_mg_dl = 4.4", "low_mg_dl must be a number from 60 to 150; did you mean low_mmol_l?"),
        ("alarms.high_mmol_l = 200", "did you mean high_mg_dl?"),
        ("alarms.urgent_high_mg_dl = 401", "alarms.urgent_high_mg_dl must be a number from 150 to 400"),
        ("[alarms]\nlow_mg_dl = 80\nlow_mmol_l = 4.4", "low_mmol_l is the same limit as alarms.low_mg_dl"),
        (
            "[alarms]\nurgent_low_mg_dl = 65\nlow_mmol_l = 3.5",
            "alarms.urgent_low_mg_dl must be under alarms.low_mmol_l",
        ),
        ("alarms.urgent_low_mg_dl = 70", "must be under alarms.low_mg_dl, which is 70 by default"),
        (
            "alarms.urgent_high_mg_dl = 200",
            "high_mg_dl, which is 250 by default, must be under alarms.urgent",
        ),
        (
            "[alarms]\nurgent_high_mg_dl = 280\nnight.high_mg_dl = 300",
            "alarms.night.high_mg_dl must be under alarms.urgent_high_mg_dl",
        ),
        ("[alarms.night]\nfrom = '24:00'", "alarms.night.from must be a time"),
        ("[alarms.night]\nuntil = 7", "alarms.night.until must be a time"),
        ("[alarms.night]\nfrom = '07:00'", "from and alarms.night.until must be different times"),
        ("[alarms.night]\nsilent = ['high']", "did you mean alarms.silent?"),
        ("[alarms]\nsilent = ['urgent_high']", "alarms.silent must be a list"),
        ('wearer = "secret\\nX-Header: 1"', "wearer must be one line"),
        ("[notify.recipients]\nurl = 'secret'", "each headed [[notify.recipients]]"),
        ("[[notify.recipients]]\nalarms = ['low']", "number 1 must have a url or a command"),
        ("[[notify.recipients]]\nurl = 'secret'\ncommand = 'secret'", "and not both"),
        (
            "[[notify.recipients]]\nurl = 'secret'\nalarms = []",
            "number 1: alarms must be a list of one or more",
        ),
        ("[[notify.recipients]]\nurl = 'secret'\nalarms = ['lo']", "number 1: alarms must be a list"),
        ("[[notify.recipients]]\nurl = 'secret'\ndelay = 5", "number 1 has delay, but takes only url"),
        ("heartbeat.url = 'https://me:secret@host.invalid/'", "heartbeat.url must be an http"),
        ("heartbeat.url = 'file:///secret'", "heartbeat.url must be an http"),
        ("heartbeat.seconds = 60", "heartbeat.seconds is set, but heartbeat.url is not"),
        ("fallback.name = 'replay:secret'", "fallback.name must be nightscout:URL"),
        ("fallback.token = 'secret'", "fallback.token is set, but fallback.name is not"),
        ("port = 1", "did you mean page.port?"),
        ("source = 'ble'", "source must be a table, [source], with keys such as source.name"),
        ("[alarms]\nno_data_minutes = nan", "alarms.no_data_minutes must be a number from 10 to 240"),
        ("[alarms]\nsilent = ['urgent_low']", "alarms.silent must be a list"),
        ("[alarms.repeat_minutes]\nlow = true", "alarms.repeat_minutes.low must be a number"),
        ("timezone = '../secret'", "timezone must be the name"),
        ("[source]\npassword = ['secret']", "source.password must be text"),
        ("[source]\napp_version = 4.20", "source.app_version must be a version in quotes"),
        ('[source]\napp_version = "4.17.0\\n"', "source.app_version must be a version"),
        ("[source]\napp_version = '\u0664.17'", "source.app_version must be a version"),
        ("[notify]\nurls = 'secret'", "notify.urls must be a list"),
        ("[page]\ntoken = 'secret'", "page.token must be 16 to 200"),
        ("[page]\nhost = '0.0.0.0'", "page.token must be set"),
        ("password = secret", "is not TOML"),
        pytest.param("a = " + "[" * 5000, "is not TOML", id="deep"),
        pytest.param("#" * 70_000, "too large", id="large"),
    ],
)
def test_an_error_names_the_key_and_not_the_value(tmp_path, text, message):
    with pytest.raises(SettingsError, match=re.escape(message)) as caught:
        load(tmp_path, text)
    assert "secret" not in str(caught.value).replace(str(tmp_path), "")


def test_the_night_takes_from_the_day_what_it_does_not_set(tmp_path):
    text = """[alarms]
    alerts = "quiet"
    low_mmol_l = 4.0
    high_mg_dl = 200
    high_delay_minutes = 30
    [alarms.night]
    from = 21:30:00
    until = "6:00"
    low_mg_dl = 80
    urgent_high_mmol_l = 22.2
    """
    settings = load(tmp_path, text)
    assert settings.limits == Limits(55, 72, 200, None, 30)
    assert settings.night == NightLimits(Limits(55, 80, 200, 400, 30), None, 1290, 360)
    assert [settings.profile_at(minute).is_night for minute in (1289, 1290, 0, 359, 360)] == [0, 1, 1, 1, 0]
    assert settings.profile_at(0).alerts == "quiet"


def test_a_reading_at_a_limit_in_mmol_l_is_not_under_it(tmp_path):
    for tenths in range(34, 84):
        limits = load(tmp_path, f"alarms.low_mmol_l = {tenths / 10}").limits
        for digits in (0, 1):
            at, under = (round(t * 1.801559, digits) for t in (tenths, tenths - 1))
            assert (limits.alarm(at), limits.alarm(under)) == ("", "low")


def test_the_environment_overrides_the_file(tmp_path):
    settings = load(
        tmp_path, "source.token = 'a'", GLUCAST_SOURCE_TOKEN="b", GLUCAST_NOTIFY_URLS="x://1 y://2"
    )
    assert (settings.source_options, settings.urls) == ({"token": "b"}, ("x://1", "y://2"))
    with pytest.raises(SettingsError, match="GLUCAST_PAGE_TOKEN must be"):
        load(tmp_path, "", GLUCAST_PAGE_TOKEN="short")


def test_any_value_for_any_key_loads_or_is_refused_by_name(tmp_path):
    values = ["1", "-1.5", "inf", "true", "''", "'a'", '"\\u0000"', "[]", "[[1]]", "{a=1}", "07:00:00"]
    for key, value in itertools.product(_KEYS, values):
        try:
            load(tmp_path, f"{key} = {value}")
        except SettingsError as error:
            assert key in str(error)
    for key, value in itertools.product(RECIPIENT_KEYS, values):
        try:
            load(tmp_path, f"[[notify.recipients]]\n{key} = {value}\n" + "url = 'a'" * (key != "url"))
        except SettingsError as error:
            assert key in str(error)
