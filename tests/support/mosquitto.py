"""A real Mosquitto broker on a free loopback port."""

import getpass
import os
import shutil
import socket
import subprocess
import time

import pytest


def _program(name):
    found = shutil.which(
        name, path=os.pathsep.join([os.environ.get("PATH", ""), "/usr/sbin", "/usr/local/sbin"])
    )
    return found or pytest.skip(f"{name} is not installed")


class Mosquitto:
    """Use it in a `with`, which starts and stops it. `login` is (user name, password)."""

    def __init__(self, folder, login=None, tls=False, host="127.0.0.1", before=(), more=()):
        self._host = host
        self._command = [*before, _program("mosquitto"), "-c", str(folder / "mosquitto.conf")]
        self._log = folder / "mosquitto.log"
        self._login = login
        self._process = None
        self.ca_file = str(folder / "broker.crt") if tls else None
        with socket.create_server(("127.0.0.1", 0)) as probe:
            self.port = probe.getsockname()[1]
        settings = [f"user {getpass.getuser()}", f"listener {self.port} {host}", *more]
        settings.append(f"allow_anonymous {'false' if login else 'true'}")
        if login:
            passwords = folder / "passwords"
            subprocess.run([_program("mosquitto_passwd"), "-c", "-b", passwords, *login], check=True)
            settings.append(f"password_file {passwords}")
        if tls:
            key = folder / "broker.key"
            request = "req -x509 -nodes -days 2 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1"
            names = "-subj /CN=test -addext subjectAltName=IP:127.0.0.1"
            command = [
                _program("openssl"),
                *request.split(),
                *names.split(),
                "-keyout",
                key,
                "-out",
                self.ca_file,
            ]
            subprocess.run(command, check=True, capture_output=True)
            settings += [f"certfile {self.ca_file}", f"keyfile {key}"]
        (folder / "mosquitto.conf").write_text("\n".join(settings) + "\n")

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.stop()

    def url(self, topic):
        return f"{'mqtts' if self.ca_file else 'mqtt'}://{self._host}:{self.port}/{topic}"

    def start(self):
        with self._log.open("w") as log:
            self._process = subprocess.Popen(self._command, stdout=log, stderr=log)
        deadline = time.monotonic() + 30
        while " running" not in self._log.read_text():
            if self._process.poll() is not None or time.monotonic() > deadline:
                self.stop()
                pytest.fail(f"Mosquitto did not start: {self._log.read_text()}")
            time.sleep(0.01)

    def stop(self):
        if self._process:
            self._process.kill()
            self._process.wait()
            self._process = None

    def restart(self):
        self.stop()
        self.start()

    def publish(self, topic, payload, retain=False):
        """Returns once the broker has the message."""
        from paho.mqtt.publish import single

        auth = self._login and {"username": self._login[0], "password": self._login[1]}
        tls = self.ca_file and {"ca_certs": self.ca_file}
        single(topic, payload, qos=1, retain=retain, hostname="127.0.0.1", port=self.port, auth=auth, tls=tls)
