"""The two commands, as real processes."""

import json
import subprocess
import sys
import threading
import time
from pathlib import Path

BIN = Path(sys.executable).parent
PATIENCE_S = 90


def run(program, *arguments, **options):
    command = [BIN / program, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=200, **options)


def launcher(*arguments, **options):
    return run("sensor-launcher", *arguments, **options)


def printed(*arguments, **options):
    """The JSON lines that a launcher command prints. It must succeed."""
    result = launcher(*arguments, "--json", **options)
    assert result.returncode == 0, result.stderr
    return [json.loads(line) for line in result.stdout.splitlines()]


def of_kind(events, kind, /, **fields):
    return [event for event in events if event["event"] == kind and fields.items() <= event.items()]


def until(condition, what="the condition", patience_s=PATIENCE_S):
    """Wait for a condition, and return its value. `what` may be a function that explains a failure."""
    deadline = time.monotonic() + patience_s
    while not (value := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what() if callable(what) else what}"
        time.sleep(0.005)
    return value


class Process:
    """A running command. Its JSON lines gather in `events`, and the rest of what it says in `log`."""

    def __init__(self, command, **options):
        options.setdefault("stdin", subprocess.PIPE)
        self.events, self.log = [], []
        self.popen = subprocess.Popen(
            list(map(str, command)), stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, **options
        )
        self.pid, self.signal = self.popen.pid, self.popen.send_signal
        pipes = (self.popen.stdout, self.popen.stderr)
        self._readers = [threading.Thread(target=self._read, args=(pipe,), daemon=True) for pipe in pipes]
        for reader in self._readers:
            reader.start()

    def _read(self, pipe):
        with pipe:
            for line in pipe:
                if pipe is self.popen.stdout and line.startswith("{") and line.endswith("\n"):
                    self.events.append(json.loads(line))
                else:
                    self.log.append(line)

    def seen(self, kind, /, **fields):
        return of_kind(self.events, kind, **fields)

    def hears(self, neighbor):
        """Whether the link is up and sound. On a busy machine it may have been slow for a while."""
        news = [event["event"] for event in self.events if event.get("neighbor") == neighbor]
        return news[-1:] in (["neighbor_up"], ["link_ok"])

    def wait_for(self, kind, /, count=1, **fields):
        """The count-th such event."""

        def arrived():
            ended = not self._readers[0].is_alive()
            found = self.seen(kind, **fields)[count - 1 :]
            assert found or not ended, f"it ended with no {kind} {fields}: {self._story()}"
            return found

        return until(arrived, lambda: f"{kind} {fields}: {self._story()}")[0]

    def wait_for_log(self, text):
        until(lambda: text in "".join(self.log), lambda: f"{text!r}: {self._story()}")

    def wait_rounds(self, rounds):
        """Until it has run so many more rounds. It needs --trace."""
        return self.wait_for("state", len(self.seen("state")) + rounds)

    def send(self, text):
        self.popen.stdin.write(text)
        self.popen.stdin.flush()

    def wait(self):
        status = self.popen.wait(PATIENCE_S)
        for reader in self._readers:
            reader.join(PATIENCE_S)
        return status

    def stop(self):
        """End it in good order, and return its `stop` event."""
        self.popen.terminate()
        assert self.wait() == 0, self._story()
        assert self.events[-1]["event"] == "stop"
        return self.events[-1]

    def kill(self):
        self.popen.kill()
        self.wait()

    def _story(self):
        return f"{[event for event in self.events if event.get('event') != 'state'][-12:]} {self.log[-12:]}"


class Processes:
    """Starts processes, and leaves none behind."""

    def __init__(self):
        self._started = []

    def start(self, *command, **options):
        self._started.append(Process(command, **options))
        return self._started[-1]

    def node(self, node_id, topology, *arguments, before=(), **options):
        """`before` is a command that runs the node, such as `ip netns exec NAME`."""
        return self.start(
            *before, BIN / "sensor-node", "--id", node_id, "--topology", topology, *arguments, **options
        )

    def launcher(self, *arguments, **options):
        return self.start(BIN / "sensor-launcher", *arguments, **options)

    def close(self):
        for process in self._started:
            process.kill()
            if process.popen.stdin:
                try:
                    process.popen.stdin.close()
                except BrokenPipeError:
                    continue
