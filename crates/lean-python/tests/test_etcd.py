"""What only etcd has: a network, passwords and certificates."""

import signal
import subprocess
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path

import pytest
from conftest import Etcd
from support import PATIENCE, Children, stop

import lean_consensus as lc
from lean_consensus import Store


@pytest.fixture
def own_etcd(start_etcd: type[Etcd]) -> Iterator[Etcd]:
    with ExitStack() as stack:
        yield start_etcd(stack)


def test_a_silent_server_holds_up_no_thread_and_no_signal(
    own_etcd: Etcd, children: Children
) -> None:
    code = """
        import signal, threading
        signal.signal(signal.SIGINT, signal.default_int_handler)
        store, hasty = Store(location, call_timeout=999), Store(location, call_timeout=1)
        print("open"); input()
        for call in [lambda: store.get("key"), lambda: Store(location, call_timeout=999)]:
            try:
                threading.Timer(0.1, signal.raise_signal, [signal.SIGINT]).start()
                call()
            except KeyboardInterrupt:
                print("interrupted")
        try:
            hasty.get("key")
        except TimeoutError as error:
            print(type(error).__name__)
    """
    child = children.python(code, own_etcd.url())
    assert child.line() == "open"
    stop(own_etcd.process.pid)
    child.stdin.write(b"\n")
    assert [child.line() for _ in range(3)] == ["interrupted", "interrupted", "UnavailableError"]
    assert child.wait(PATIENCE) == 0
    own_etcd.process.send_signal(signal.SIGCONT)


def test_a_lock_that_is_held_at_exit_is_released(etcd: Etcd, children: Children) -> None:
    url = etcd.url()
    assert children.python("lock = Store(location, lease=600).lock('x')", url).wait(PATIENCE) == 0
    assert Store(url).holders("x") == []


def test_a_password(own_etcd: Etcd) -> None:
    for command in ["user add root:sesame", "user grant-role root root", "auth enable"]:
        etcdctl = ["etcdctl", f"--endpoints={own_etcd.address}", *command.split()]
        subprocess.run(etcdctl, check=True, capture_output=True)
    store = Store(own_etcd.url(), user="root", password="sesame")
    assert store.increment("n") == 1
    with pytest.raises(lc.DeniedError) as denied:
        Store(own_etcd.url(), user="root", password="barley")
    with pytest.raises(lc.InvalidOptionError) as misplaced:
        Store(f"etcd://root:barley@{own_etcd.address}/place")
    shown = f"{store!r} {denied.value!r} {misplaced.value!r} {misplaced.value.location}"
    assert "sesame" not in shown
    assert "barley" not in shown


def test_certificates(start_etcd: type[Etcd], tmp_path: Path) -> None:
    certificate, key = tmp_path / "certificate.pem", tmp_path / "key.pem"
    request = (
        "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test"
        " -addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=critical,CA:FALSE"
    )
    openssl = [*request.split(), "-out", certificate, "-keyout", key]
    subprocess.run(openssl, check=True, capture_output=True)
    options = {"ca_certificate": certificate, "client_certificate": certificate, "client_key": key}
    with ExitStack() as stack:
        url = start_etcd(stack, options).url()
        assert Store(url, **options).increment("n") == 1
        with pytest.raises((lc.DeniedError, lc.UnavailableError)):
            Store(url, ca_certificate=certificate, call_timeout=0.5)
