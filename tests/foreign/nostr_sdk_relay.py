"""Runs the relay of the nostr-sdk package, with its default limits: nostr_sdk_relay.py HOST PORT [EVENTS_A_MINUTE]."""

import asyncio
import json
import signal
import sys

from nostr_sdk import LocalRelayBuilder, RateLimit


async def serve(host: str, port: int, rate: int | None = None) -> None:
    stopped = asyncio.Event()
    asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, stopped.set)
    builder = LocalRelayBuilder().addr(host).port(port)
    if rate:
        builder = builder.rate_limit(RateLimit(max_reqs=500, notes_per_minute=rate))
    relay = builder.build()
    await relay.run()
    print(json.dumps({"url": str(await relay.url())}), flush=True)
    await stopped.wait()
    relay.shutdown()


if __name__ == "__main__":
    asyncio.run(serve(sys.argv[1], *map(int, sys.argv[2:])))
