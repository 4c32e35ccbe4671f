"""The installer with a second wearer, a fallback and recipients."""

import shutil
import subprocess

import pytest

from docs.pages import blocks
from pi.test_install import bare_root, contents, install, stand_in_wheel

FIRST, SECOND = blocks("recipes.md", "toml")
WANTS = "etc/systemd/system/multi-user.target.wants"


@pytest.fixture(scope="module")
def with_two(exported, tmp_path_factory):
    root = bare_root(tmp_path_factory.mktemp("two"))
    (root / "etc/glucast/wearers").mkdir(parents=True)
    (root / "etc/glucast/settings.toml").write_text(FIRST)
    (root / "etc/glucast/wearers/sam.toml").write_text(SECOND)
    done = install(exported, root)
    assert "will start glucast and glucast@sam" in done.stdout and "WARNING" not in done.stdout
    return root


@pytest.fixture
def root(with_two, tmp_path):
    return shutil.copytree(with_two, tmp_path / "root", symlinks=True)


def test_each_has_a_service_private_settings_and_a_folder(with_two):
    assert sorted(link.name for link in (with_two / WANTS).iterdir()) == [
        "glucast.service",
        "glucast@sam.service",
    ]
    modes = [
        (with_two / path).stat().st_mode & 0o777
        for path in ("etc/glucast/wearers/sam.toml", "var/lib/glucast-sam")
    ]
    assert modes == [0o640, 0o700]
    unit = (with_two / "etc/systemd/system/glucast@.service").read_text()
    assert "--data-dir /var/lib/glucast-%i --settings /etc/glucast/wearers/%i.toml\n" in unit
    assert "\nStateDirectory=glucast-%i\n" in unit


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("8471", "8470", "the same page.port"),
        ("glucast-sam", "glucast", "the same data_dir"),
        ("sam.example", "alex.example", "the same source"),
        ('wearer = "Sam"', "", "needs wearer"),
        ("page.port", "fallback.name = 'nightscout:ftp://x'\npage.port", "sam.toml: fallback: "),
        ("page.port", "alarms.low_mg_dl = 4\npage.port", "sam.toml: alarms.low_mg_dl"),
    ],
)
def test_a_mix_up_is_refused_by_name_and_changes_nothing(exported, root, old, new, cause):
    (root / "etc/glucast/wearers/sam.toml").write_text(SECOND.replace(old, new))
    before, done = contents(root), install(exported, root)
    assert done.returncode == 2 and cause in done.stderr and contents(root) == before


def test_libraries_are_fetched_for_a_fallback_and_a_recipient_of_any_wearer(exported, root, tmp_path):
    more = "fallback.name = 'dexcom-share'\nnotify.recipients = [{url = 'json://hook.invalid'}]\n"
    (root / "etc/glucast/wearers/sam.toml").write_text(SECOND + more)
    stand_in_wheel(tmp_path, "apprise", "1.99")
    (fetching,) = [
        line for line in install(exported, root).stdout.splitlines() if line.startswith("Fetching")
    ]
    assert "apprise" in fetching and "pydexcom" in fetching


def test_a_wearer_is_dropped_only_on_purpose(exported, root):
    (settings := root / "etc/glucast/wearers/sam.toml").rename(lost := root / "sam.toml")
    assert "put it back, or give --remove sam" in install(exported, root).stderr
    lost.rename(settings)
    assert install(exported, root, "--remove", "../settings").returncode == 2
    assert install(exported, root, "--remove", "sam").returncode == 0
    assert [link.name for link in (root / WANTS).iterdir()] == ["glucast.service"]
    assert settings.with_suffix(".toml.removed").exists() and (root / "var/lib/glucast-sam").exists()


def test_a_sensor_is_not_paired_without_saying_whose_it_is(with_two):
    done = subprocess.run(
        [with_two / "usr/local/bin/glucast", "pair", "virtual"], capture_output=True, text=True
    )
    assert done.returncode == 2 and "several wearers" in done.stderr
