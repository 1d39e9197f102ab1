import asyncio
import socket
import ssl
import struct

import pytest
import trustme

from ntrip import connection, lobby, session, throttle
from ntrip.caster import Caster
from ntrip.limits import Limits, subscriber
from ntrip.wire import Layers
from tests.ntrip.wire import FRAME, GGA, LONG_FRAME, chunked

pytestmark = pytest.mark.timeout(30)

GET = b"GET /VRS HTTP/1.1\r\n"
LOGIN = b"Authorization: Basic YW5hOnNlY3JldA==\r\n"
REV2 = b"Ntrip-Version: Ntrip/2.0\r\n"
END = b"\r\n"
REQUEST = GET + LOGIN + END
ICY = b"ICY 200 OK\r\n\r\n"


@pytest.fixture
async def deaf_rover(service, until):
    """A socket that is read only when the test says so."""
    with socket.socket() as sock:
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
        sock.connect(("127.0.0.1", service.port))
        sock.sendall(REQUEST)
        sock.setblocking(False)
        await until(lambda: service.connections)
        await asyncio.sleep(2 * connection.HOLD_S)
        yield sock


async def test_rev1_reply_comes_alone_and_before_any_gga(service, dial, monkeypatch):
    monkeypatch.setattr(connection, "HOLD_S", 0.5)
    reader, _ = await dial(REQUEST)
    assert await reader.read(999) == ICY
    assert await reader.read(999) == FRAME
    [rover] = service.connections
    assert (rover.address, rover.bytes_sent) == ("127.0.0.1", len(FRAME))


async def test_rev2_stream_is_not_chunked(dial):
    reader, _ = await dial(GET + REV2 + LOGIN + END)
    head = await reader.readuntil(END * 2)
    assert head.startswith(b"HTTP/1.1 200 OK\r\n" + REV2)
    assert b"\r\nContent-Type: gnss/data\r\nConnection: close\r\n" in head
    assert b"Transfer-Encoding" not in head
    assert await reader.read(999) == FRAME


@pytest.mark.parametrize(
    ("request_", "status", "mark"),
    [
        (b"GET / HTTP/1.0\r\n", b"SOURCETABLE 200 OK", b";1;0;;none;N;N;0;\r\nENDSOURCETABLE\r\n"),
        (b"GET / HTTP/1.1\r\n" + REV2, b"HTTP/1.1 200 OK", b"Content-Type: gnss/sourcetable"),
        (b"GET /OTHER HTTP/1.0\r\n", b"SOURCETABLE 200 OK", b"\r\n\r\nSTR;VRS;"),
        (b"GET /OTHER HTTP/1.1\r\n" + REV2, b"HTTP/1.1 404 Not Found", REV2),
        (GET, b"HTTP/1.0 401 Unauthorized", b"WWW-Authenticate: Basic"),
        (GET + REV2, b"HTTP/1.1 401 Unauthorized", b"WWW-Authenticate: Basic"),
        (b"PUT /VRS\r\n", b"HTTP/1.0 400 Bad Request", b"Connection: close"),
        (GET + b"x" * 9000, b"HTTP/1.0 400 Bad Request", b"Connection: close"),
    ],
    ids=["table 1", "table 2", "absent 1", "absent 2", "login 1", "login 2", "method", "huge"],
)
async def test_final_answer(service, dial, request_, status, mark):
    reader, _ = await dial(request_ + END + GGA)
    answer = await reader.read()
    head, body = answer.split(END * 2)
    assert head.startswith(status + END)
    assert b"Content-Length: %d\r\n" % len(body) in head
    assert mark in answer
    await service.caster.close()
    assert service.connections == service.positions == service.departed == []


async def test_late_gga_is_awaited_and_one_is_enough(service, dial, until):
    await service.reopen(limits=Limits(request_timeout_s=0.25))
    reader, writer = await dial(REQUEST)
    await asyncio.sleep(0.4)
    writer.write(GGA.replace(b"S", b"N") + GGA)
    await until(lambda: service.positions)
    await asyncio.sleep(0.3)
    assert service.connections[0].send(LONG_FRAME)
    assert await reader.readuntil(LONG_FRAME) == ICY + FRAME + LONG_FRAME
    assert [gga.lat_deg for gga in service.positions] == [-15.75]


async def test_unreadable_gga_is_logged_once(service, dial, until, caplog):
    _, writer = await dial(REQUEST + GGA.replace(b"S", b"N"))
    await until(lambda: "unreadable: its checksum is wrong: '$GPGGA," in caplog.text)
    writer.write(b"$GPGGA,1,2,3\r\n")
    await asyncio.sleep(0.05)
    writer.write(GGA)
    await until(lambda: service.positions)
    assert caplog.text.count("unreadable") == 1


async def test_unclosed_request_is_answered_even_while_nmea_flows(service, dial, monkeypatch):
    monkeypatch.setattr(session, "BLANK_LINE_WAIT_S", 0.2)
    reader, writer = await dial(GET + LOGIN)
    while not service.connections:
        writer.write(GGA)
        await asyncio.sleep(0.05)
    assert await reader.readuntil(FRAME) == ICY + FRAME
    assert service.positions


async def test_client_without_a_request_is_dropped(service, dial):
    await service.reopen(limits=Limits(request_timeout_s=0.2))
    reader, _ = await dial(b"GET /V")
    assert await reader.read() == b""


@pytest.mark.parametrize("request_", [REQUEST, GET + LOGIN], ids=["closed", "unclosed"])
async def test_half_closed_client_is_served_until_it_leaves(service, dial, until, request_):
    reader, writer = await dial(request_)
    writer.write_eof()
    await reader.readuntil(FRAME)
    await asyncio.sleep(2 * connection.HALF_CLOSED_POLL_S)
    [rover] = service.connections
    rover.send(LONG_FRAME)
    await reader.readuntil(LONG_FRAME)
    writer.close()
    await until(lambda: not rover.send(FRAME) and service.departed)


async def test_client_that_left_unnoticed_is_forgotten(service, dial, until, monkeypatch):
    monkeypatch.setattr(connection, "HALF_CLOSED_IDLE_S", 0.25)
    reader, writer = await dial(REQUEST)
    await reader.readuntil(FRAME)
    writer.close()
    await until(lambda: service.departed)


async def test_slow_client_loses_whole_writes_then_recovers(service, deaf_rover):
    [rover] = service.connections
    accepted = sum(rover.send(LONG_FRAME) for _ in range(1000))
    assert 0 < accepted < 64
    expected, received = ICY + FRAME + LONG_FRAME * accepted, b""
    while len(received) < len(expected):
        received += await asyncio.get_running_loop().sock_recv(deaf_rover, 65536)
    assert received == expected
    assert rover.bytes_sent == len(expected) - len(ICY)
    assert rover.send(FRAME)


async def test_stuck_client_is_closed(service, deaf_rover, until, monkeypatch):
    monkeypatch.setattr(connection, "STUCK_TIMEOUT_S", 0.2)
    [rover] = service.connections
    await until(lambda: not rover.send(LONG_FRAME * 20) and service.departed)


async def test_held_data_is_bounded(service, dial, until):
    taken = []
    service.connected = lambda rover: taken.extend(rover.send(bytes(20_000)) for _ in range(3))
    await dial(REQUEST)
    await until(lambda: taken)
    assert taken == [True, True, False]


async def test_flood_is_read_slowly(service, dial, until):
    await service.reopen(limits=Limits(input_bytes_per_s=100))
    _, writer = await dial(REQUEST + GGA * 100)
    await until(lambda: service.positions)
    writer.write(GGA)
    await asyncio.sleep(0.1)
    assert len(service.positions) == 1


@pytest.mark.parametrize("method", ["has_mountpoint", "admit", "connected", "position"])
async def test_handler_error_closes_only_its_client(service, dial, caplog, method):
    bystander, _ = await dial(REQUEST)
    await bystander.readuntil(FRAME)
    setattr(service, method, lambda *_: 1 / 0)
    victim, _ = await dial(REQUEST + GGA)
    await victim.read()
    assert "ZeroDivisionError" in caplog.text
    assert len(service.departed) == (method in ("connected", "position"))
    service.connections[0].send(FRAME)
    assert await bystander.read(999) == FRAME


async def test_no_position_follows_a_close_by_the_handler(service, dial):
    service.connected = lambda rover: rover.close()
    reader, _ = await dial(REQUEST + GGA)
    assert await reader.read() == ICY
    assert (len(service.departed), service.positions) == (1, [])


async def test_close_hangs_up_on_everyone(service, deaf_rover, dial, until):
    service.connections[0].send(bytes(1 << 20))
    silent, _ = await dial(b"")
    await asyncio.gather(*(dial(REQUEST) for _ in range(200)))
    await until(lambda: len(service.connections) == 201)
    assert asyncio.all_tasks() == {asyncio.current_task()}
    await service.caster.close()
    assert set(service.departed) == set(service.connections)
    assert await silent.read() == b""


async def test_busy_port_raises(service):
    with pytest.raises(OSError, match="in use"):
        await Caster(service).start("127.0.0.1", service.port)


async def test_chunking_is_for_rev2_and_ends_with_a_last_chunk(service, dial):
    await service.reopen(chunked=True)
    (old, _), (new, _) = await dial(REQUEST), await dial(GET + REV2 + LOGIN + END)
    assert await old.readuntil(FRAME) == ICY + FRAME
    assert b"Transfer-Encoding: chunked" in await new.readuntil(END * 2)
    await service.caster.close()
    assert await new.read() == chunked(FRAME, b"")


async def test_positions_past_the_rate_are_ignored(service, dial):
    await service.reopen(limits=Limits(gga_per_s=0.01))
    reader, writer = await dial(REQUEST + GGA)
    await reader.readuntil(FRAME)
    writer.write(GGA)
    await asyncio.sleep(0.1)
    assert (len(service.positions), service.departed) == (1, [])


async def test_full_caster_says_so(service, dial):
    await service.reopen(limits=Limits(connections=1))
    await (await dial(REQUEST))[0].readuntil(FRAME)
    assert b"503" in await (await dial(REQUEST))[0].readuntil(b"the caster is full")


async def test_idle_sockets_are_limited_but_make_way(service, dial, monkeypatch):
    await service.reopen(limits=Limits(unauthenticated_per_address=1, exempt_loopback=False))
    await (await dial(REQUEST))[0].readuntil(FRAME)  # logged in, so it does not count
    idle, _ = await dial(b"")
    assert b"503" in await (await dial(REQUEST))[0].readuntil(b"from this address")
    monkeypatch.setattr(lobby, "IDLE_S", 0.0)
    await (await dial(REQUEST))[0].readuntil(FRAME)
    assert await idle.read() == b""


async def test_loopback_is_exempt_by_default(service, dial):
    await service.reopen(limits=Limits(unauthenticated_per_address=1))
    await dial(b"")
    assert await (await dial(REQUEST))[0].readuntil(FRAME) == ICY + FRAME


def test_an_ipv6_customer_counts_as_one_address():
    assert subscriber("2001:db8::1") == subscriber("2001:db8::2:3") != subscriber("2001:db8:1::1")
    assert subscriber("::ffff:192.0.2.7") == "192.0.2.7"


PROXY_1 = b"PROXY TCP4 192.0.2.7 192.0.2.1 5000 2101\r\n"
PROXY_2 = b"\r\n\r\n\0\r\nQUIT\n\x21\x11\0\x0c" + struct.pack(">8B2H", *[192, 0, 2, 7] * 2, 1, 2)


@pytest.fixture
def tls():
    authority, server = trustme.CA(), ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    authority.issue_cert("127.0.0.1").configure_cert(server)
    return server, ssl.create_default_context(cadata=authority.cert_pem.bytes().decode())


@pytest.mark.parametrize("header", [PROXY_1, PROXY_2], ids=["v1", "v2"])
async def test_proxy_header_in_pieces_then_tls(service, dial, tls, header):
    await service.reopen(layers=Layers(tls[0], proxy_protocol=True))
    reader, writer = await dial(header[:9])
    await asyncio.sleep(0.02)
    writer.write(header[9:])
    await writer.start_tls(tls[1], server_hostname="127.0.0.1")
    writer.write(REQUEST + GGA)
    assert await reader.readuntil(FRAME) == ICY + FRAME
    assert (service.connections[0].address, len(service.positions)) == ("192.0.2.7", 1)


@pytest.mark.parametrize(
    ("proxied", "header", "mark"),
    [(True, b"", b"PROXY"), (True, b"PROXY TCP4 x y 1 2\r\n", b"PROXY"), (False, PROXY_1, b"400")],
)
async def test_proxy_header_is_required_or_forbidden(service, dial, proxied, header, mark):
    await service.reopen(layers=Layers(proxy_protocol=proxied))
    assert mark in await (await dial(header + REQUEST))[0].read()


@pytest.mark.parametrize(("required", "mark"), [(False, FRAME), (True, b"requires TLS")])
async def test_tls_shares_the_port(service, dial, tls, required, mark):
    await service.reopen(layers=Layers(tls[0], required))
    assert b"ENDSOURCETABLE" in await (await dial(b"GET /\n\n", ssl=tls[1]))[0].read()
    assert mark in await (await dial(REQUEST))[0].readuntil(mark)


POST = b"POST /BASE HTTP/1.1\r\nAuthorization: Basic OnB1c2g=\r\n"


@pytest.mark.parametrize(
    ("push", "status"),
    [
        (b"SOURCE push /BASE\r\n\r\n" + FRAME, ICY),
        (POST + END + FRAME, b"HTTP/1.1 200"),
        (
            POST + b"Transfer-Encoding: chunked\r\n\r\n" + chunked(FRAME[:5], FRAME[5:]),
            b"HTTP/1.1 2",
        ),
    ],
    ids=["source", "post", "chunked"],
)
async def test_push_with_data_ahead_of_the_answer(service, dial, until, push, status):
    reader, writer = await dial(push)
    writer.write_eof()
    assert (await reader.read()).startswith(status)
    await until(lambda: service.pushes_ended)
    assert (service.pushed, service.pushes_ended) == (FRAME, 1)


async def test_push_guesses_are_refused_and_then_held_up(service, dial, monkeypatch, caplog):
    caplog.set_level("INFO")
    monkeypatch.setattr(throttle, "DELAY_S", 100.0)
    for guess in range(5):
        reader, _ = await dial(b"SOURCE guess%d /BASE\r\n\r\n" % guess + FRAME)
        assert await reader.read() == b"ERROR - Bad Password\r\n"
    with pytest.raises(TimeoutError):
        await asyncio.wait_for((await dial(b"SOURCE guess /BASE\r\n\r\n"))[0].read(), 0.1)
    assert service.pushed == b""
    assert "guess" not in "".join(caplog.messages)
