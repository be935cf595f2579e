"""A small S3 on a loopback port, which it prints. Its buckets are the directories in ./www.

It checks signatures. The secret of a key is "hush-" and its id. A key whose id starts with "temp"
needs a token, which is its secret 300 times over. A key is valid while the file ./valid/ID exists,
and otherwise gets the status and code in the file ./refusal, or 400 ExpiredToken. Anyone may read
the bucket "public". The buckets are in the region moon-1. ./log gets each key and status.
"""

import hashlib
import hmac
import re
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

REGION = "moon-1"
AUTHORIZATION = re.compile(r"AWS4-HMAC-SHA256 Credential=(.*?)/(.*), ?SignedHeaders=(.*), ?Signature=(.*)")


class Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True
    key = "anonymous"

    def log_message(self, format: str, *args: object) -> None:
        pass

    def reply(self, status: int, headers: dict[str, str], body: bytes = b"") -> None:
        with open("log", "a") as log:
            log.write(f"{self.key} {status}\n")
        self.send_response(status)
        for name, value in (headers | {"Content-Length": str(len(body))}).items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body)

    def signature(self, scope: str, names: str) -> str:
        lines = [f"{name}:{self.headers[name]}" for name in names.split(";")]
        request = "\n".join([self.command, self.path, "", *lines, "", names, self.headers["x-amz-content-sha256"]])
        text = "\n".join(["AWS4-HMAC-SHA256", self.headers["x-amz-date"], scope,
                          hashlib.sha256(request.encode()).hexdigest()])
        digest = f"AWS4hush-{self.key}".encode()
        for part in *scope.split("/"), text:
            digest = hmac.digest(digest, part.encode(), "sha256")
        return digest.hex()

    def refusal(self) -> str | None:
        self.key = "anonymous"
        match = AUTHORIZATION.fullmatch(self.headers.get("Authorization", ""))
        if not match:
            return None if self.path.startswith("/public/") else "403 AccessDenied"
        self.key, scope, names, signature = match.groups()
        if scope.split("/")[1] != REGION:
            return "400 AuthorizationHeaderMalformed"
        if signature != self.signature(scope, names):
            return "403 SignatureDoesNotMatch"
        if self.headers["x-amz-security-token"] != (f"hush-{self.key}" * 300 if self.key.startswith("temp") else None):
            return "400 InvalidToken"
        if Path("valid", self.key).exists():
            return None
        return Path("refusal").read_text() if Path("refusal").exists() else "400 ExpiredToken"

    def is_admitted(self) -> bool:
        if refusal := self.refusal():
            status, *code = refusal.split()
            body = f"<Error><Code>{code[0]}</Code>{self.headers}</Error>" if code else ""
            self.reply(int(status), {"x-amz-bucket-region": REGION}, body.encode())
        return not refusal

    def do_GET(self) -> None:
        if self.is_admitted():
            data = Path("www" + self.path).read_bytes()
            first, last = map(int, self.headers["Range"].removeprefix("bytes=").split("-"))
            body = data[first:last + 1]
            span = f"bytes {first}-{first + len(body) - 1}/{len(data)}"
            self.reply(206, {"Content-Range": span, "ETag": '"1"'}, body)

    def do_PUT(self) -> None:
        data = self.rfile.read(int(self.headers["Content-Length"]))
        if self.is_admitted():
            Path("www" + self.path).write_bytes(data)
            self.reply(200, {"ETag": '"1"'})


class Server(ThreadingHTTPServer):
    request_queue_size = 128

    def server_bind(self) -> None:
        """Unlike the inherited one, looks no name up."""
        self.socket.bind(self.server_address)


server = Server(("127.0.0.1", 0), Handler)
print(server.socket.getsockname()[1], flush=True)
server.serve_forever()
