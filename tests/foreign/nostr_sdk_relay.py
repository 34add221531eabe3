"""Runs the relay of the nostr-sdk package, with its default limits: nostr_sdk_relay.py HOST PORT."""

import asyncio
import json
import signal
import sys

from nostr_sdk import LocalRelayBuilder


async def serve(host: str, port: int) -> None:
    stopped = asyncio.Event()
    asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, stopped.set)
    relay = LocalRelayBuilder().addr(host).port(port).build()
    await relay.run()
    print(json.dumps({"url": str(await relay.url())}), flush=True)
    await stopped.wait()
    relay.shutdown()


if __name__ == "__main__":
    asyncio.run(serve(sys.argv[1], int(sys.argv[2])))
