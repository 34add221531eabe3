"""Runs the relay of the nostr-relay package, with its default limits: nostr_relay_package.py HOST PORT."""

import json
import os
import signal
import socket
import sys
import tempfile

import uvicorn
from nostr_relay.storage import get_metadata
from nostr_relay.web import create_app
from sqlalchemy import create_engine


def serve(host: str, port: int) -> None:
    # Uvicorn raises the signal again once it has shut down.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    with socket.create_server((host, port)) as listener, tempfile.TemporaryDirectory() as folder:
        # The package keeps its database in the working folder.
        os.chdir(folder)
        # It logs to standard output, which must hold only the address.
        stdout, sys.stdout = sys.stdout, sys.stderr
        server = uvicorn.Server(uvicorn.Config(create_app(), log_level="warning"))
        get_metadata().create_all(create_engine("sqlite:///nostr.sqlite3"))
        print(json.dumps({"url": f"ws://{host}:{port}"}), file=stdout, flush=True)
        server.run(sockets=[listener])


if __name__ == "__main__":
    serve(sys.argv[1], int(sys.argv[2]))
