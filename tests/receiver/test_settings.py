import itertools
import re
from pathlib import Path

import pytest

from glucast.receiver.settings import _KEYS, Settings, SettingsError, _read, example_settings, load_settings
from glucast.sources import SourceOptions


def load(folder, text, **environment):
    (folder / "s.toml").write_text(text)
    return load_settings(folder / "s.toml", environment)


def test_the_example_changes_nothing_and_shows_every_key_with_its_default(tmp_path):
    assert load(tmp_path, example_settings()) == Settings()
    text = re.sub(r"(?m)^# (\w+ = )", r"\1", example_settings()).replace('"..."', f'"{"x" * 16}"')
    settings = load(tmp_path, text)
    assert {key for key, _ in _read(tmp_path / "s.toml")} == set(_KEYS)
    for name in (
        "units",
        "alerts",
        "no_data_minutes",
        "snooze_minutes",
        "silent",
        "repeat_minutes",
        "page_port",
    ):
        assert getattr(settings, name) == getattr(Settings(), name)
    assert settings.model == tmp_path / "mine.glucast"
    assert SourceOptions(Path(), **settings.source_options).poll_seconds == 60
    assert "x" * 16 not in repr(settings)


def test_a_replay_is_found_from_the_settings_file(tmp_path):
    assert load(tmp_path, "source.name = 'replay:a.csv'").source == f"replay:{tmp_path / 'a.csv'}"
    assert load(tmp_path, "source.name = 'replay:/a.csv'").source == "replay:/a.csv"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("version = 2", "version must be 1"),
        ("unit = 'mg/dL'", "unit is not a setting; did you mean units?"),
        ("[alarms]\nlow = 80", "alarms.low is not a setting: alarm thresholds are fixed"),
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
