"""The server's process. Its arguments are the descriptors that `feed.Dashboard` hands down."""

import asyncio
import socket
import sys

from fanet_groundstation.dashboard._server import serve

asyncio.run(serve(*(socket.socket(fileno=int(fd)) for fd in sys.argv[1:])))
