import subprocess
import tracemalloc

import pytest

from lls_ingest.captures.chunks import Tally
from lls_ingest.captures.forms import read_capture
from tests.support import wire
from tests.support.captures import ETHERNET, captured, ipv4, tcp

FRAMES = [wire.status(wire.NOON), *wire.strokes(range(3)), b"ping\n"]
STREAM = b"".join(FRAMES)
PIECES = [*wire.split(STREAM[:-1], 32), STREAM[-1:]]


@pytest.fixture
def read(tmp_path):
    def read(content):
        (tmp_path / "dump").write_bytes(content.encode() if isinstance(content, str) else content)
        return captured(tmp_path / "dump")

    return read


def rows(form, data=STREAM, width=16):
    def text(row):
        return "".join(chr(octet) if 32 <= octet < 127 else "." for octet in row)

    return "".join(form(at * width, row, text(row)) + "\n" for at, row in enumerate(wire.split(data, width)))


def xxd(at, row, text):
    return f"{at:08x}: {row.hex(' ', -2):39}  {text}"


def logged(form):
    return "".join(form.format(hex=piece.hex(" ").upper(), size=len(piece)) + "\r\n" for piece in PIECES)


DUMPS = {
    "spaced": STREAM.hex(" ").upper(),
    "unspaced": "\n".join(frame.hex() for frame in FRAMES),
    "colons": "\n".join(frame.hex(":") for frame in FRAMES),
    "C array": "unsigned char a[] = {\n" + ", ".join(f"{octet:#x}" for octet in STREAM) + "\n};\nint a_len = 3510;",
    "escapes": "".join(f"\\x{octet:02x}" for octet in STREAM),
    "brackets": "".join(f"[{octet:02X}]" for octet in STREAM),
    "SSCOM": logged("[12:00:01.250]发→◇41 54 0D\r\n[12:00:01.300]收←◆{hex} "),
    "UartAssist": logged(
        "[2026-07-01 12:00:01.1]# SEND HEX/2 >>>\n41 54\n\n[12:00:01.1]# RECV HEX/{size} <<<\n{hex}\n"
    ),
    "only sending is marked": logged("[12:00:01:001] 发送: 41 54\r\n{hex}"),
    "stamped": "".join(f"2026/07/01 12:00:01 RX: {frame.hex('-')}\n" for frame in FRAMES),
    "count and colon": logged("12:00:01 RX {size}: {hex}"),
    "bare count": logged("12:00:01 {size} {hex}"),
    "count in words": logged("接收到{size}字节 {hex}"),
    "count after": logged("1782885600.123 {hex} ({size} bytes)"),
    "remark after": logged("{hex} Dead link"),
    "count above": logged("Port 8080, 9600 baud\nRECV {size}\nlen={size} {hex}"),
    "numbered": "".join(f"{number:04} {frame.hex(' ')}\n" for number, frame in enumerate(FRAMES)),
    "no line ends": logged("[12:00:01.300] {hex} ").replace("\r\n", ""),
    "xxd": rows(xxd),
    "xxd -g1 -c88": rows(lambda at, row, text: f"{at:08x}: {row.hex(' '):263}  {text}", width=88),
    "hexdump -C": rows(lambda at, row, text: f"{at:08x}  {row[:8].hex(' '):23}  {row[8:].hex(' '):23}  |{text}|"),
    "hexdump": rows(lambda at, row, _: f"{at:07x} " + " ".join(word[::-1].hex() for word in wire.split(row, 2))),
    "Wireshark": rows(lambda at, row, text: f"{at:04x}   {row.hex(' '):47}   {text}"),
}


@pytest.mark.parametrize("name", DUMPS)
def test_hex_dumps_as_tools_print_them(read, name):
    for encoding in ("gbk", "utf-8-sig", "utf-16"):
        streams, tally = read(DUMPS[name].encode(encoding))
        assert (tally.form, streams) == ("hex dump", {"": STREAM}), encoding


@pytest.mark.parametrize(
    "mode", ["", "-x", "-b", "-c", "-d", "-tx4", "-Ax -tx1z", "-Ad -tu1", "-tx1 -c", "-An -tx1 -v"]
)
def test_od_with_folded_rows_and_an_odd_length(read, mode):
    data = STREAM + bytes(100) + STREAM[:-2]
    streams, tally = read(subprocess.check_output(["od", *mode.split()], input=data, env={"LC_ALL": "C"}))
    assert (streams, tally.remarks()) == ({"": data}, [])


def test_an_excerpt_is_read_and_its_missing_rows_are_counted(read):
    lines = rows(xxd).splitlines(keepends=True)
    streams, tally = read("".join(lines[3:9] + lines[10:]))
    assert (streams, tally.remarks()) == ({"": STREAM[48:144] + STREAM[160:]}, ["1 gaps where the dump lacks rows"])


def test_a_text_column_of_digits_is_no_data(read):
    data = STREAM[:96] + b"1234"
    assert read(rows(xxd, data))[0] == {"": data}


@pytest.mark.parametrize("encoding", ["utf-8", "gbk"])
def test_a_stray_byte_costs_no_digit(read, encoding):
    content = DUMPS["SSCOM"].encode(encoding).replace(b"EB 90", b"\xb0EB \xff90")
    assert read(content)[0] == {"": STREAM}


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252", "utf-16"])
def test_no_break_spaces_are_spaces(read, encoding):
    assert read(DUMPS["xxd"].replace(" ", "\xa0").encode(encoding))[0] == {"": STREAM}


def test_the_senders_in_a_log_are_kept_apart(read):
    log = logged("".join(f"[12:00:01.123]# RECV HEX FROM 192.0.2.{host} :4001>\n{{hex}}\n\n" for host in (7, 8)))
    assert read(log)[0] == {"192.0.2.7:4001": STREAM, "192.0.2.8:4001": STREAM}


@pytest.mark.parametrize("link_header", [b"", ETHERNET, bytes(14) + b"\x08\x00"], ids=["IP", "Ethernet", "cooked"])
def test_dumped_packets_lose_their_headers(read, link_header):
    packets = [link_header + ipv4(tcp(piece, 50 * at), 6) for at, piece in enumerate(wire.split(STREAM, 50))]
    text = "".join(
        "12:00:00.000000 IP 192.0.2.7.4001 > 192.0.2.10.18484: Flags [P.], length 50\n"
        + rows(lambda at, row, text: f"\t{at:#06x}:  {row.hex(' ', -2):39}  {text}", packet)
        for packet in packets
    )
    streams, tally = read(text)
    assert (streams, tally.remarks()) == ({"tcp://192.0.2.7:4001": STREAM}, [])


@pytest.mark.parametrize("form", ["{:02x} ", "{:02x}", "0x{:02x},", "{:02x}-"])
def test_a_dump_on_one_line_is_read_in_pieces(read, form):
    assert read("RX: " + "".join(map(form.format, STREAM * 40)).rstrip("-"))[0] == {"": STREAM * 40}


def test_a_line_is_never_held_whole(tmp_path):
    (tmp_path / "dump").write_text(STREAM.hex() * 2000)
    tracemalloc.start()
    try:
        size = sum(len(chunk.data) for chunk in read_capture(tmp_path / "dump", lambda _: None, Tally()))
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert (size, peak < 2 * size) == (len(STREAM) * 2000, True)
