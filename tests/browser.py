"""Headless Chromium for the tests of the reports, driven by the DevTools protocol over a pipe."""

import json
import os
import select
import shutil
import signal
import subprocess
from contextlib import contextmanager

import pytest

NAMES = ("chromium", "chromium-browser", "google-chrome")
PATIENCE = 120
"""Seconds to wait for any one answer."""
FLAGS = """--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking --disable-sync
--disable-component-update --disable-extensions --remote-debugging-pipe""".split()  # noqa: SIM905
KEY_CODES = {"Tab": 9, "End": 35, "Home": 36, "ArrowLeft": 37, "ArrowRight": 39}


class Tab:
    """The browser's one tab. `events` are those since a page was last opened."""

    def __init__(self, process):
        self._process, self._unread, self._count, self._session, self.events = process, b"", 0, {}, []
        self.call("Target.setDiscoverTargets", discover=True, filter=[{"type": "page"}])
        target = self._wait_for("Target.targetCreated")["targetInfo"]["targetId"]
        self._session = self.call("Target.attachToTarget", targetId=target, flatten=True)
        for domain in ("Page", "Runtime", "Log", "Network"):
            self.call(f"{domain}.enable")
        self.call("Page.setLifecycleEventsEnabled", enabled=True)

    def _receive(self):
        while b"\0" not in self._unread:
            assert select.select([self._process.stdout], [], [], PATIENCE)[0], "the browser does not answer"
            data = os.read(self._process.stdout.fileno(), 1 << 20)
            assert data, "the browser has stopped"
            self._unread += data
        text, _, self._unread = self._unread.partition(b"\0")
        message = json.loads(text)
        if "method" in message:
            self.events.append(message)
        return message

    def _seen(self, method):
        return [event["params"] for event in self.events if event["method"] == method]

    def _wait_for(self, method, **wanted):
        while not (found := [details for details in self._seen(method) if wanted.items() <= details.items()]):
            self._receive()
        return found[0]

    def call(self, method, **params):
        self._count += 1
        request = {"id": self._count, "method": method, "params": params, **self._session}
        self._process.stdin.write(json.dumps(request).encode() + b"\0")
        self._process.stdin.flush()
        while (answer := self._receive()).get("id") != self._count:
            pass
        assert "error" not in answer, answer
        return answer["result"]

    def open(self, page):
        self.events.clear()
        loader = self.call("Page.navigate", url=page.resolve(strict=True).as_uri())["loaderId"]
        self._wait_for("Page.lifecycleEvent", name="load", loaderId=loader)

    def value(self, expression):
        answer = self.call("Runtime.evaluate", expression=expression, returnByValue=True)
        assert "exceptionDetails" not in answer, answer
        return answer["result"].get("value")

    def press(self, *keys):
        for key in keys:
            for kind in ("rawKeyDown", "keyUp"):
                self.call("Input.dispatchKeyEvent", type=kind, key=key, code=key, windowsVirtualKeyCode=KEY_CODES[key])

    def faults(self):
        """Errors in scripts and markup, pictures that did not load, and requests for anything but the page."""
        broken = self.value("[...document.images].filter(image => !image.naturalWidth).map(image => image.alt)")
        requests = [
            sent["request"]["url"] for sent in self._seen("Network.requestWillBeSent") if sent["type"] != "Document"
        ]
        return [
            *self._seen("Runtime.exceptionThrown"),
            *(logged for logged in self._seen("Log.entryAdded") if logged["entry"]["level"] == "error"),
            *broken,
            *(url for url in requests if not url.startswith("data:")),
        ]


@contextmanager
def browser(folder):
    """A `Tab` in a new profile under `folder`. Skips the test where there is no browser."""
    program = next(filter(None, map(shutil.which, NAMES)), None)
    if not program or os.name != "posix":
        pytest.skip("needs Chromium or Chrome on PATH, on Linux or macOS")
    start = folder.resolve() / "start.html"
    start.write_text("<!DOCTYPE html>")
    flags = [*FLAGS, "--host-resolver-rules=MAP * ~NOTFOUND", f"--user-data-dir={folder / 'profile'}"]
    if os.geteuid() == 0:
        flags.append("--no-sandbox")  # It does not start as root otherwise.
    # Chromium reads requests from descriptor 3, and answers on 4.
    command = ["sh", "-c", 'exec "$@" 3<&0 4>&1 </dev/null >/dev/null 2>&1', "sh", program, *flags, start.as_uri()]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, start_new_session=True) as process:
        try:
            yield Tab(process)
        finally:
            os.killpg(process.pid, signal.SIGKILL)
