"""Serves ranges of the files in ./www on two loopback ports. It prints those, and a third port
that it holds without listening.

Each request takes the first line off the file ./plan and misbehaves as that says, and is noted in
./log. Words such as NAME=VALUE after the fault set headers, with "~" for a blank. A line that
starts with "always" stays. With an argument, every reply is that many milliseconds late.
"""

import os
import socket
import struct
import sys
import threading
import time
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import unquote

DELAY = int(sys.argv[1]) / 1000 if len(sys.argv) > 1 else 0
LOCK = threading.Lock()
MEETING = threading.Barrier(8, timeout=30)


def take_fault() -> list[str]:
    if not os.path.exists("plan"):
        return ["none"]
    with open("plan", "r+") as plan:
        lines = plan.readlines()
        if lines and lines[0].startswith("always "):
            return lines[0].split()[1:]
        plan.seek(0)
        plan.writelines(lines[1:])
        plan.truncate()
    return lines[0].split() if lines else ["none"]


class Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def log_message(self, format: str, *args: object) -> None:
        pass

    def reply(self, status: int, headers: dict[str, str], body: bytes = b"") -> None:
        self.send_response(status)
        for name, value in ({"Content-Length": str(len(body))} | headers).items():
            if value:
                self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body)

    def do_GET(self) -> None:
        if self.path == "/ping":
            return self.reply(204, {})
        with LOCK, open("log", "a") as log:
            fault, *words = take_fault()
            print(self.path, *(f"{k.lower()}={v}" for k, v in self.headers.items()), file=log)
        time.sleep(DELAY)
        extra = dict(word.replace("~", " ").split("=", 1) for word in words)
        while fault == "held" and not os.path.exists("released"):
            time.sleep(0.05)
        if fault == "reset":
            self.connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
            os.close(self.connection.detach())
            self.close_connection = True
        elif fault == "stall":
            self.rfile.read()
            self.close_connection = True
        elif fault == "page":
            self.reply(200, {"Content-Type": "text/html; charset=utf-8"}, b"<p>Sign in</p>" * 9000)
        elif fault.isdigit():
            code = extra.pop("Code", "Planned")
            body = f"<Error><Code>{code}</Code>{self.path} {self.headers}</Error>"
            self.reply(int(fault), extra, body.encode())
        else:
            with suppress(ConnectionError):
                self.send_range(fault, extra)

    def do_CONNECT(self) -> None:
        self.do_GET()

    def send_range(self, fault: str, extra: dict[str, str]) -> None:
        first, last = map(int, self.headers["Range"].removeprefix("bytes=").split("-"))
        first, last = {
            "shifted": (first + 512, last + 512),
            "part": (first, min(last, first + 3999)),
            "wide": (max(first - 700, 0), last + 100000),
            "whole": (0, 1 << 25),
        }.get(fault, (first, last))
        with open("www" + unquote(self.path.split("?")[0]), "rb") as file:
            status = os.fstat(file.fileno())
            body = os.pread(file.fileno(), last - first + 1, first)
        size = "*" if fault == "sizeless" else status.st_size
        headers = {
            "Content-Range": f"bytes {first}-{first + len(body) - 1}/{size}",
            "ETag": "" if fault == "untagged" else f'"{status.st_mtime_ns}"',
        }
        if fault == "meet":
            MEETING.wait()
        elif fault == "garbled":
            body = bytes(len(body))
        elif fault == "whole":
            del headers["Content-Range"]
        elif fault == "long":
            body += b"more"
        elif fault in ("short", "unmeasured"):
            headers["Content-Length"] = str(len(body)) if fault == "short" else ""
            body = body[: len(body) // 2]
            self.close_connection = True
        self.reply(200 if fault == "whole" else 206, headers | extra, body)


class Server(ThreadingHTTPServer):
    request_queue_size = 128

    def server_bind(self) -> None:
        """Unlike the inherited one, looks no name up."""
        self.socket.bind(self.server_address)


servers = [Server(("127.0.0.1", 0), Handler) for _ in range(2)]
deaf = socket.socket()
deaf.bind(("127.0.0.1", 0))
print(*(it.getsockname()[1] for it in (servers[0].socket, servers[1].socket, deaf)), flush=True)
threading.Thread(target=servers[1].serve_forever, daemon=True).start()
servers[0].serve_forever()
