"""The live page, in a real browser and on real nodes."""

import http.client
import json
import re
import sys

import pytest

from launcher.views.live.observer import Observer
from launcher.views.web.server import WebServer
from tests.support.browser import browser_page, fits_a_phone
from tests.support.networks import document, free_port, network, write
from topology.errors import InputError

HOSTILE = "<img src=x onerror=alert(1)>"


def test_the_page_follows_an_alarm_a_death_and_a_lost_connection(tmp_path, processes):
    content = document(
        [[1, 2], [2, 3]], period=0.1, source={"type": "poll", "path": "level", "stale_after": 600}
    )
    content["nodes"][2]["source"] = {"path": HOSTILE}
    content["nodes"][1]["label"] = HOSTILE
    content["nodes"][0]["source"] = {"path": "steady"}
    (tmp_path / "steady").write_text("0.4\n")
    path, port = write(tmp_path, content), free_port()

    def set_level(value):
        (tmp_path / "next").write_text(f"{value}\n")
        (tmp_path / "next").replace(tmp_path / "level")

    def start_watching():
        watcher = processes.launcher("watch", path, "--web", port)
        watcher.wait_for_log(f"http://127.0.0.1:{port}/")
        return watcher

    with browser_page() as page:
        expect, headline, badges = page.expect, page.locator("h1"), page.locator(".map .badge")
        set_level(0)
        watcher = start_watching()
        page.goto(f"http://127.0.0.1:{port}/")
        nodes = [processes.node(node, path) for node in (1, 2, 3)]
        expect(badges).to_have_text(["● 1", "● 2", "! 3"])
        expect(page.locator("#events")).to_contain_text(HOSTILE)
        expect(page.locator("tbody")).to_contain_text(HOSTILE)
        assert page.locator("img").count() == 0

        set_level(3)
        expect(headline).to_contain_text(f"▲ Alarm. {HOSTILE}: the reading is up")
        expect(badges).to_have_text(["△ 1", "◆ 2", "! 3"])
        expect(page.locator("#chosen")).to_have_value("2")
        expect(page.locator("#levels .annotation")).to_have_text(HOSTILE)
        expect(page.locator("#incidents .badge").first).to_have_text("▲ open")
        expect(page.locator("#levels .scatterlayer .trace")).to_have_count(3)
        page.wait_for_function("() => document.getElementById('readings').data?.[0]?.y.includes(3)")
        set_level(-3)
        expect(badges).to_have_text(["● 1", "● 2", "! 3"])
        expect(page.locator("#incidents li").first).to_contain_text("Cleared by round")

        nodes[2].kill()
        expect(headline).to_have_text("✕ Not heard: node 3")
        expect(page.locator(".map line")).to_have_class(["", "broken"])
        fits_a_phone(page)

        watcher.kill()
        expect(page.locator("#lost")).to_be_visible()
        start_watching()
        expect(page.locator("#lost")).to_be_hidden()
        expect(badges).to_have_text(["● 1", "● 2", "✕ 3"])
        assert page.errors == []
        assert all(url.startswith(f"http://127.0.0.1:{port}/") for url in page.requested)


def ask(port, path, method="GET", **headers):
    connection = http.client.HTTPConnection("127.0.0.1", port, timeout=60)
    try:
        connection.request(method, path, headers=headers)
        response = connection.getresponse()
        return response.status, response.headers, response.read()
    finally:
        connection.close()


def test_the_server_answers_only_to_its_own_name_and_only_reads():
    port = free_port()
    with WebServer(f":{port}") as server, Observer(network(), {}, live=True) as observer:
        server.serve(observer)
        code, headers, body = ask(port, "/status.json")
        assert (code, json.loads(body).keys()) == (200, observer.snapshot().keys())
        assert "default-src 'none'; script-src 'self';" in headers["Content-Security-Policy"]
        for host in (f"localhost:{port}", "[::1]:9"):
            assert ask(port, "/", Host=host)[0] == 200
        for host in (f"rebound.invalid:{port}", "127.0.0.1.rebound.invalid", "["):
            assert ask(port, "/status.json", Host=host)[0] == 403
        assert ask(port, "/", "POST")[0] == 405
        assert ask(port, "/../server.py")[0] == ask(port, "/plots.json?node=9")[0] == 404
    with pytest.raises(ConnectionRefusedError):
        ask(port, "/")


def test_without_the_extra_it_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "waitress", None)
    with pytest.raises(InputError, match=re.escape("pip install '.[web]'")):
        WebServer("0")
