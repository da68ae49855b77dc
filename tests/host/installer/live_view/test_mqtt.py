"""Against a real mosquitto, on loopback."""

import getpass
import ipaddress
import json
import os
import re
import shutil
import socket
import subprocess
import time
from contextlib import ExitStack, closing, suppress
from datetime import UTC, datetime, timedelta

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from fairamp.errors import InputError
from fairamp.installer.live_view.mqtt import PASSWORD, Publisher, read_url
from fairamp.installer.live_view.view import CarView, LineView, View
from yard import planned, running, watch_command

HOST = "127.0.0.1"
NAMES = ("a/b", "a#b", "a+b", "a%2Fb", "Łódź $")
VIEW = View(
    "yard/#",
    1,
    False,
    (LineView("supply", 40, (20, 10, 10), (30, 30, 30)),),
    tuple(CarView(name, 12, 10, "A", "line", "supply") for name in NAMES),
    {},
)


def wait_for(condition, meanwhile=lambda: None):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        meanwhile()
        time.sleep(0.02)


class Broker:
    def __init__(self, folder, stack):
        self.program = shutil.which("mosquitto", path=f"{os.environ['PATH']}{os.pathsep}/usr/sbin")
        if not self.program:
            pytest.skip("mosquitto is not installed")
        with socket.socket() as first, socket.socket() as second:
            first.bind((HOST, 0))
            second.bind((HOST, 0))
            self.port, self.other_port = first.getsockname()[1], second.getsockname()[1]
        self.url = f"mqtt://{HOST}:{self.port}"
        self._folder = folder
        self._stack = stack

    def start(self, *more):
        lines = [f"user {getpass.getuser()}", "per_listener_settings true", f"listener {self.port} {HOST}"]
        (self._folder / "broker.conf").write_text("\n".join([*lines, "allow_anonymous true", *more, ""]))
        self._process = subprocess.Popen(
            [self.program, "-c", self._folder / "broker.conf"], stderr=subprocess.DEVNULL
        )
        self._stack.callback(self.stop)

        def listens():
            with suppress(OSError), socket.create_connection((HOST, self.port)):
                return True

        wait_for(listens)

    def stop(self):
        self._process.kill()
        self._process.wait()

    def messages(self):
        """Return the latest payload of each topic, kept up to date while this run of the broker lasts."""
        latest = {}
        client = Client(CallbackAPIVersion.VERSION2, reconnect_on_failure=False)
        client.on_connect = lambda *_: client.subscribe("#")
        client.on_message = lambda _, __, message: latest.update({message.topic: message.payload.decode()})
        client.connect(HOST, self.port)
        client.loop_start()
        self._stack.callback(client.disconnect)
        return latest


@pytest.fixture
def broker(tmp_path, monkeypatch):
    monkeypatch.delenv(PASSWORD, raising=False)
    with ExitStack() as stack:
        yield Broker(tmp_path, stack)


@pytest.mark.slow
def test_discovery_and_states_come_again_after_the_broker_restarts(broker):
    with closing(Publisher(read_url(broker.url))) as publisher:
        for _ in range(2):
            wait_for(lambda: publisher.trouble, lambda: publisher.publish(VIEW))
            broker.start()
            latest = broker.messages()
            wait_for(
                lambda latest=latest: len(latest) == (1 + 4 + 4 * len(NAMES)) + (3 + len(NAMES)),
                lambda: publisher.publish(VIEW),
            )
            assert (latest["fairamp/yard%2F%23/status"], publisher.trouble) == ("online", None)
            configs = {topic: json.loads(text) for topic, text in latest.items() if topic.endswith("/config")}
            assert len({config["unique_id"] for config in configs.values()}) == len(configs) == 25
            for topic, config in configs.items():
                assert re.fullmatch(r"homeassistant/sensor/\w+/\w+/config", topic, re.ASCII)
                assert config["availability_topic"] in latest
                state = json.loads(latest[config["state_topic"]])
                assert set(re.findall(r"value_json\.(\w+)", config["value_template"])) <= set(state)
            chargers = [topic.split("/") for topic in latest if "/charger/" in topic]
            assert {len(levels) for levels in chargers} == {4}
            assert json.loads(latest["fairamp/yard%2F%23/charger/a%2Bb"])["why"] == "limited by supply"
            broker.stop()


@pytest.mark.slow
def test_watch_that_is_killed_leaves_its_last_will_and_has_subscribed_to_nothing(broker, tmp_path):
    broker.start(f"log_dest file {tmp_path / 'broker.log'}", "log_type subscribe")
    latest = broker.messages()
    with running(planned(tmp_path, 'supply.amps = 32\nchargers."a/#+" = { amps = 16 }')) as site:
        command = watch_command(site, "--mqtt", f"{broker.url}/my/home")
        with subprocess.Popen(command, stdout=subprocess.DEVNULL) as watch:
            try:
                wait_for(lambda: "no car" in latest.get("my/home/yard/charger/a%2F%23%2B", ""))
                wait_for(lambda: latest.get("my/home/yard/status") == "online")
            finally:
                watch.kill()
    wait_for(lambda: latest["my/home/yard/status"] == "offline")
    assert len((tmp_path / "broker.log").read_text().splitlines()) == 1  # this test's own


def write_certificate(path):
    key = ec.generate_private_key(ec.SECP256R1())
    name = x509.Name.from_rfc4514_string("CN=broker")
    now = datetime.now(UTC)
    certificate = (
        x509.CertificateBuilder(name, name, key.public_key(), 1, now - timedelta(1), now + timedelta(1))
        .add_extension(x509.SubjectAlternativeName([x509.IPAddress(ipaddress.ip_address(HOST))]), False)
        .sign(key, hashes.SHA256())
    )
    pem = serialization.Encoding.PEM
    private = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    path.write_bytes(certificate.public_bytes(pem) + private)


def test_tls_needs_a_trusted_certificate_and_the_right_password(broker, tmp_path, monkeypatch):
    pem, passwords = tmp_path / "broker.pem", tmp_path / "passwords"
    write_certificate(pem)
    subprocess.run(["mosquitto_passwd", "-c", "-b", passwords, "me", "right"], check=True)
    broker.start(
        f"listener {broker.other_port} {HOST}",
        f"certfile {pem}",
        f"keyfile {pem}",
        f"password_file {passwords}",
    )
    latest = broker.messages()

    def trouble(password):
        monkeypatch.setenv(PASSWORD, password)
        with closing(Publisher(read_url(f"mqtts://me@{HOST}:{broker.other_port}"))) as publisher:
            wait_for(lambda: publisher.trouble or latest, lambda: publisher.publish(VIEW))
            return publisher.trouble

    assert "certificate" in trouble("right")
    monkeypatch.setenv("SSL_CERT_FILE", str(pem))
    assert "The broker refuses" in trouble("wrong")
    assert trouble("right") is None
    wait_for(lambda: latest.get("fairamp/yard%2F%23/status") == "offline")


@pytest.mark.parametrize(
    "url",
    [
        "broker",
        "http://broker",
        "mqtt://",
        "mqtt://broker:x",
        "mqtt://me:hush@broker",
        "mqtt://broker/a/#",
        "mqtt://a..b",
    ],
)
def test_bad_url_is_refused_and_not_repeated(url):
    with pytest.raises(InputError, match="--mqtt") as error:
        read_url(url)
    assert "hush" not in str(error.value)
