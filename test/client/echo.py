"""An echo server on python3-websockets. It prints its port. Arguments: a certificate and its key, for wss."""
import asyncio
import ssl
import sys

import websockets


async def echo(socket, *_):
    try:
        async for message in socket:
            if message == "close":
                await socket.close(4000, "asked to")
            elif message == "ping":
                await (await socket.ping(b"there?"))
                await socket.send(["po", "ng", "ed"])
            else:
                await socket.send(message)
    except websockets.ConnectionClosed:
        pass


async def main():
    context = None
    if len(sys.argv) > 1:
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.load_cert_chain(*sys.argv[1:])
    async with websockets.serve(echo, "127.0.0.1", 0, ssl=context, max_size=None, subprotocols=["echo"]) as server:
        print(list(server.sockets)[0].getsockname()[1], flush=True)
        await asyncio.Future()


asyncio.run(main())
