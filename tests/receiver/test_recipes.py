"""The settings and the YAML of docs/recipes.md, as they stand there, against real receivers."""

import json
import subprocess
import sys
import threading
from contextlib import ExitStack

from docs.pages import blocks
from receiver.scenario import ask, running, until
from sources.stand_ins import NOW_S, Nightscout, Server
from support import need_module, need_tools

TOKEN = "0123456789abcdef"


def test_two_wearers_have_their_own_alarms_and_snoozes(tmp_path):
    need_tools("flock")
    heard, pages = tmp_path / "heard", []
    with ExitStack() as stack:
        for text, name, glucose in zip(blocks("recipes.md", "toml"), ("alex", "sam"), (65, 50), strict=True):
            stack.callback((site := Server(Nightscout({NOW_S - 60: glucose}))).close)
            for old, new in {
                f"https://{name}.example.org": site.url,
                "/var/lib": str(tmp_path),
                "/etc/glucast": str(tmp_path),
                "speaker-test": f"echo >> {heard} $GLUCAST_TITLE",
            }.items():
                text = text.replace(old, new)
            (settings := tmp_path / f"{name}.toml").write_text(text)
            command = [sys.executable, "-m", "glucast", "run", "--settings", settings, "--page-port=0"]
            run = stack.enter_context(
                subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True)
            )
            stack.callback(run.terminate)
            pages.append(next(line.split()[-1] for line in run.stderr if "status page is at" in line))
        until(lambda: heard.exists() and len(heard.read_text().splitlines()) == 2)
        assert ask(f"{pages[0]}snooze", {})[0] == 200
        statuses = [ask(f"{page}status.json")[1] for page in pages]
    assert sorted(heard.read_text().splitlines()) == [
        "Alex: Low -t sine -f 880 -l 1",
        "Sam: Urgent low -t sine -f 440 -l 1",
    ]
    assert [(s["wearer"], s["glucose"], s["ringing"]) for s in statuses] == [
        ("Alex", 65, False),
        ("Sam", 50, True),
    ]


class HomeAssistant:
    """What its REST integration does with the recipe: a GET, and then Jinja templates on the reply."""

    def __init__(self, receiver, token=TOKEN):
        yaml, self.jinja = need_module("yaml"), need_module("jinja2").Environment()
        text = blocks("recipes.md", "yaml")[0].replace("!secret glucast_token", f"Bearer {token}")
        self.recipe = yaml.safe_load(text.replace("http://raspberrypi.local:8470/", receiver.page.url))

    def render(self, template, **names):
        return self.jinja.from_string(template).render(**names)

    def poll(self):
        (rest,) = self.recipe["rest"]
        self.reply = reply = ask(rest["resource"], **rest["headers"])[1]
        self.states = [
            self.render(sensor["value_template"], value_json=reply)
            if self.render(sensor["availability"], value_json=reply) == "True"
            else "unavailable"
            for sensor in rest["sensor"]
        ]
        return self.states

    def snooze(self):
        call = self.recipe["rest_command"]["glucast_snooze"]
        body = self.render(
            call["payload"], states=lambda _: self.states[1], state_attr=lambda _, key: self.reply[key]
        )
        return ask(call["url"], json.loads(body), Content_Type=call["content_type"], **call["headers"])[0]


def test_home_assistant_shows_only_what_is_current_and_snoozes_only_what_it_saw(tmp_path):
    stuck, release = threading.Event(), threading.Event()
    with running(tmp_path, lambda status: stuck.is_set() and release.wait(60), page_token=TOKEN) as receiver:
        home = HomeAssistant(receiver)
        assert home.poll() == ["unavailable", "none"]
        assert HomeAssistant(receiver, "wrong").poll() == ["unavailable"] * 2
        receiver.source.send(100, newest_age_s=1500)
        until(lambda: home.poll() == ["unavailable", "no_data"])
        receiver.source.send(65)
        until(lambda: home.poll() == ["65.0", "low"])
        receiver.source.send(50)
        until(lambda: receiver.status.alarm == "urgent_low")
        assert home.snooze() == 409
        assert (home.poll(), home.snooze()) == (["50.0", "urgent_low"], 200) and receiver.status.snoozed_s
        stuck.set()
        receiver.source.send(45)
        until(lambda: receiver.status.reading.glucose_mg_dl == 45)
        receiver._pipeline.judged_s -= 30
        until(lambda: home.poll() == ["unavailable"] * 2)
        release.set()
