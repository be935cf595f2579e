"""Serves ranges of one file on loopback, each after a delay, with so little work that it is not what gets measured.

    distant.py FILE MILLISECONDS COUNTER

The file COUNTER holds the number of requests so far, and then the port.
"""

import asyncio
import os
import re
import socket
import sys


async def serve(image: int, delay: float, counter: int) -> None:
    listener = socket.create_server(("127.0.0.1", 0))
    size, port, requests = os.fstat(image).st_size, listener.getsockname()[1], 0

    async def converse(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        nonlocal requests
        try:
            while asked := re.search(rb"bytes=(\d+)-(\d+)", await reader.readuntil(b"\r\n\r\n")):
                requests += 1
                os.pwrite(counter, b"%d %d" % (requests, port), 0)
                await asyncio.sleep(delay)
                first, last = int(asked[1]), min(int(asked[2]), size - 1)
                body = os.pread(image, last - first + 1, first)
                writer.write(
                    b'HTTP/1.1 206 Partial Content\r\nETag: "1"\r\nContent-Range: bytes %d-%d/%d\r\n'
                    b"Content-Length: %d\r\n\r\n%b" % (first, last, size, len(body), body)
                )
        except (asyncio.IncompleteReadError, ConnectionError):
            pass  # the client has left
        finally:
            writer.close()

    server = await asyncio.start_server(converse, sock=listener, backlog=1024)
    os.pwrite(counter, b"0 %d" % port, 0)
    await server.serve_forever()


if __name__ == "__main__":
    asyncio.run(serve(os.open(sys.argv[1], os.O_RDONLY), int(sys.argv[2]) / 1000, os.open(sys.argv[3], os.O_WRONLY)))
