"""`weft serve --origin`, before an origin whose every byte the test writes and reads."""
import socket
import ssl
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pytest

from lab import wait_for

OK = b"HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nok"


class Origin:
    def __init__(self, stack, family=socket.AF_INET, address=("127.0.0.1", 0), tls=None):
        self.stack = stack
        self.listener = stack.enter_context(socket.create_server(address, family=family))
        self.listener.settimeout(60)
        self.tls = tls
        self.connection = None
        self.port = self.listener.getsockname()[1]

    def accept(self):
        connection = self.listener.accept()[0]
        connection.settimeout(60)
        if self.tls:
            connection = self.tls.wrap_socket(connection, server_side=True)
        self.connection = self.stack.enter_context(connection)
        self.reader = self.stack.enter_context(connection.makefile("rb"))

    def head(self):
        """The lines of the next request, on the connection of the last if that is open."""
        if not self.connection:
            self.accept()
        lines = []
        while line := self.reader.readline().removesuffix(b"\r\n"):
            lines.append(line.decode())
        return lines

    def chunk(self):
        data = self.reader.read(int(self.reader.readline(), 16) + 2)
        return data[:-2]

    def hang_up(self):
        self.reader.close()
        self.connection.close()
        self.connection = None

    def answer(self, response, call, body_length=0, close=False):
        """Serves the one request that `call` makes. Returns its head and body, and the result."""
        with ThreadPoolExecutor(1) as pool:
            result = pool.submit(call)
            head = self.head()
            body = self.reader.read(body_length)
            self.connection.sendall(response)
            if close:
                self.hang_up()
            return head, body, result.result()


@pytest.fixture
def stack():
    with ExitStack() as made:
        yield made


@pytest.fixture
def origin(stack):
    return Origin(stack)


@pytest.fixture
def proxy(loopback, origin):
    return loopback.serve("--origin", f"http://127.0.0.1:{origin.port}")


def test_request_is_translated(origin, proxy):
    head, _, response = origin.answer(OK, lambda: proxy.get("/a/../%2f?q=%0d%0a", headers=[
        "Cookie: a=1", "X-Empty:", "Cookie: b=2", "TE: trailers", "Proxy-Authorization: x",
        "Forwarded: for=evil", "X-Forwarded-For: evil", "X_Forwarded_Host: evil", "Proxy: evil",
        "Transfer_Encoding: chunked", "User-Agent: test", "Host: site.example"]))
    assert head == ["GET /a/../%2f?q=%0d%0a HTTP/1.1", "Host: site.example", "x-empty:",
                    "user-agent: test", "Cookie: a=1; b=2",
                    'Forwarded: for=127.0.0.1;proto=https;host="site.example"',
                    "X-Forwarded-For: 127.0.0.1", "X-Forwarded-Proto: https", "Via: 3 weft"]
    assert response.body == b"ok"


def test_response_is_translated(origin, proxy):
    *_, response = origin.answer(
        b"HTTP/1.1 103 Early Hints\r\nLink: </x>\r\n\r\n"
        b"HTTP/1.1 201 Created\r\nSet-Cookie: a=1\r\nConnection: keep-alive, X-Private\r\n"
        b"X-Private: 1\r\nKeep-Alive: timeout=5\r\nContent-Encoding: gzip\r\nSet-Cookie: b=2\r\n"
        b"Transfer-Encoding: chunked\r\n\r\n2\r\nno\r\n5\r\n gzip\r\n0\r\nX-Trailer: 1\r\n\r\n",
        lambda: proxy.get("/"))
    assert (response.status, response.body) == (201, b"no gzip")
    assert [field for field in response.fields if field[0] != "date"] == [
        ["set-cookie", "a=1"], ["content-encoding", "gzip"], ["set-cookie", "b=2"]]


def test_any_method_passes_on_one_connection(loopback, origin, proxy):
    upload = loopback.root / loopback.file(300_000)[1:]
    for method in ("POST", "PROPFIND", "GET"):
        head, body, _ = origin.answer(OK, lambda: proxy.get("/", "-X", method, "-d", upload),
                                      300_000)
        assert head[0] == f"{method} / HTTP/1.1" and "Content-Length: 300000" in head
        assert body == upload.read_bytes()
    _, body, saved = origin.answer(OK, lambda: proxy.gtlsclient("/x", "-m", "PUT", "-d", upload),
                                   300_000)
    assert (body, saved) == (upload.read_bytes(), b"ok")
    head, _, response = origin.answer(OK[:-2], lambda: proxy.get("/", "-X", "HEAD"))
    assert head[0].startswith("HEAD ") and response.headers["content-length"] == "2"
    head, _, response = origin.answer(b"HTTP/1.1 204 No Content\r\n\r\n",
                                      lambda: proxy.get("/", "-X", "POST"))
    assert "Content-Length: 0" in head and (response.status, response.body) == (204, b"")


def test_bodies_stream_both_ways_at_once(origin, proxy):
    client = proxy.stream("/", "-d", "-")
    for number, word in enumerate((b"one", b"two")):
        client.stdin.write(word)
        client.stdin.flush()
        if not number:
            assert "Transfer-Encoding: chunked" in origin.head()
            origin.connection.sendall(b"HTTP/1.1 200 OK\r\nContent-Length: 7\r\n\r\n")
        assert origin.chunk() == word
        origin.connection.sendall(word.upper())
        assert client.stdout.read(3) == word.upper()
    client.stdin.close()
    assert origin.chunk() == b""
    origin.connection.sendall(b".")
    assert (client.stdout.read(), client.wait(60)) == (b".", 0)


def test_request_cannot_smuggle_a_second(origin, proxy):
    second = "GET /second HTTP/1.1\r\nHost: x\r\n\r\n"
    for headers in (["Transfer-Encoding: chunked"], ["Connection: upgrade"],
                    ["Content-Length: 1", "Content-Length: 2"], ["Content-Length: +1"]):
        assert proxy.get("/", "-d", "-", headers=headers, stdin=second).error, headers
    assert proxy.get("/", headers=['Host: x";for=evil']).error
    assert proxy.get("/", headers=["Host: x;for=evil"]).status == 400
    head, *_ = origin.answer(OK, lambda: proxy.get("/first"))
    assert head[0] == "GET /first HTTP/1.1"

    client = proxy.stream("/", "-d", "-", "-H", "Content-Length: 1")
    assert "Content-Length: 1" in origin.head()
    client.communicate(b"x" + second.encode(), timeout=60)
    assert client.returncode == 1 and origin.reader.read() in (b"", b"x")


def test_client_that_leaves_ends_the_upload_unfinished(origin, proxy):
    client = proxy.stream("/", "-d", "-")
    client.stdin.write(b"part")
    client.stdin.flush()
    assert origin.head() and origin.chunk() == b"part"
    client.terminate()
    assert origin.reader.read() == b""


def test_answer_before_the_end_of_the_upload(loopback, origin, proxy):
    *_, response = origin.answer(b"HTTP/1.1 413 Too Large\r\nContent-Length: 0\r\n\r\n",
                                 lambda: proxy.get("/", "-d", "/dev/zero"))
    assert response.status == 413
    wait_for(lambda: not proxy.counter("requests_active"), "the request to end")
    assert proxy.counter("request_buffered_bytes") == 0


def test_bad_responses_give_502(origin, proxy):
    for response in (b"", b"hello\r\n\r\n", b"HTTP/1.1 200 OK\r\nX: 1\r\n",
                     b"HTTP/1.1 200 OK\r\nBad Name: 1\r\n\r\n",
                     b"HTTP/1.1 200 OK\r\nX: a\x01b\r\n\r\n", b"HTTP/1.1 999 What\r\n\r\n",
                     b"HTTP/1.1 101 Switching\r\nUpgrade: x\r\n\r\n",
                     b"HTTP/1.1 200 OK\r\nContent-Length: 1\r\nContent-Length: 2\r\n\r\nab",
                     b"HTTP/1.1 200 OK\r\n" + b"X: y\r\n" * 3000 + b"\r\n"):
        got = origin.answer(response, lambda: proxy.get("/"), close=True)[2]
        assert got.status == 502, response


def test_short_response_is_not_taken_for_whole(origin, proxy):
    for response in (OK[:-1], b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n1\r\nx\r\n"):
        got = origin.answer(response, lambda: proxy.get("/"), close=True)[2]
        assert got.body is None and "cut short" in got.error
    until_close = origin.answer(b"HTTP/1.0 200 OK\r\n\r\nall", lambda: proxy.get("/"), close=True)
    assert until_close[2].body == b"all"


def test_absent_origin_gives_502(loopback, stack):
    (holder := stack.enter_context(socket.socket())).bind(("127.0.0.1", 0))
    proxy = loopback.serve("--origin", f"http://127.0.0.1:{holder.getsockname()[1]}")
    assert proxy.get("/").status == 502 and "the origin failed" in proxy.log()


def test_silent_origin_gives_504_and_silent_client_408(loopback, origin):
    proxy = loopback.serve("--origin", f"http://127.0.0.1:{origin.port}", "--origin-timeout",
                           "300ms")
    assert proxy.get("/").status == 504
    client = proxy.stream("/", "-d", "-")
    assert client.wait(60) == 1 and b"status 408" in client.stderr.read()


def test_waiting_request_holds_up_no_other(origin, proxy):
    waiting = proxy.stream("/slow")
    origin.head()
    slow, origin.connection = origin.connection, None
    assert origin.answer(OK, lambda: proxy.get("/fast"))[2].body == b"ok"
    slow.sendall(OK)
    assert waiting.communicate(timeout=60)[0] == b"ok"


def test_request_past_the_limit_gets_503_until_another_ends(loopback, origin):
    proxy = loopback.serve("--origin", f"http://127.0.0.1:{origin.port}",
                           "--max-buffered-bytes", "1M")
    waiting = []
    for _ in range(16):
        waiting.append(proxy.stream("/slow"))
        origin.accept()
        origin.head()
    assert proxy.get("/").status == 503
    origin.connection.sendall(OK)
    assert waiting[-1].communicate(timeout=60)[0] == b"ok"
    assert origin.answer(OK, lambda: proxy.get("/"))[2].body == b"ok"


def test_address_with_the_most_requests_gives_way_down_to_an_equal_share(loopback, origin):
    proxy = loopback.serve("--origin", f"http://127.0.0.1:{origin.port}",
                           "--max-buffered-bytes", "1M")

    def stall(address):
        client = proxy.stream("/slow", "--path", address)
        origin.accept()
        assert f"X-Forwarded-For: {address}" in origin.head()
        return client

    crowd = [stall("127.0.0.1") for _ in range(16)]
    assert proxy.counter("evicted_for_origin") == 0
    for oldest in crowd[:8]:
        newcomer = stall("127.0.0.2")
        assert b"503" in oldest.communicate(timeout=60)[1]
    for address in ("127.0.0.1", "127.0.0.2"):
        assert proxy.get("/", "--path", address).status == 503
    origin.connection.sendall(OK)
    assert newcomer.communicate(timeout=60)[0] == b"ok"
    assert all(client.poll() is None for client in crowd[8:])
    wait_for(lambda: proxy.counter("evicted_for_origin") == 8, "the evictions to be counted")


def test_origin_on_a_unix_socket_whatever_the_environment(loopback, stack, tmp_path):
    origin = Origin(stack, socket.AF_UNIX, str(tmp_path / "o"))
    proxy = loopback.serve("--origin", f"unix:{tmp_path}/o", env={
        "http_proxy": f"http://127.0.0.1:{Origin(stack).port}", "no_proxy": ""})
    head, _, response = origin.answer(OK, lambda: proxy.get("/"))
    assert (head[0], response.body) == ("GET / HTTP/1.1", b"ok")


def test_tls_origin_is_verified(loopback, stack, certificate):
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(certificate.cert, certificate.key)
    origin = Origin(stack, tls=tls)
    url = f"https://localhost:{origin.port}"

    proxy = loopback.serve("--origin", url)
    refusal = threading.Thread(target=pytest.raises, args=(OSError, origin.accept))
    refusal.start()
    assert proxy.get("/").status == 502 and "certificate" in proxy.log()
    refusal.join()
    assert proxy.stop() == 0

    (trust := loopback.folder / "trust").write_text(certificate.cert.read_text(), "utf-16")
    proxy = loopback.serve("--origin", url, "--origin-cacert", trust)
    assert origin.answer(OK, lambda: proxy.get("/"))[2].body == b"ok"


@pytest.mark.parametrize("text", ["{}", "ftp://{}", "http://{}/app", "http://me@{}", "unix:"])
def test_wrong_origins(cli, origin, closed_port, text):
    result = cli("serve", "--listen", f"127.0.0.1:{closed_port}", "--control", "ctl", "--origin",
                 text.format(f"127.0.0.1:{origin.port}"), status=2)
    assert "origin" in result.stderr
