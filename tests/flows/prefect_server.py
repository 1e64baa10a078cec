"""A Prefect server with its scheduler, on a new database. Usage: python prefect_server.py PORT"""

import asyncio
import gc
import sys

from interlook.flows.orchestration.temporary import create_tables


async def serve(port):
    import uvicorn
    from prefect.server.api.server import create_app

    await create_tables()
    config = uvicorn.Config(create_app(final=True), "127.0.0.1", port, log_level="critical")
    gc.freeze()
    gc.enable()
    await uvicorn.Server(config).serve()


if __name__ == "__main__":
    gc.disable()  # While libraries load.
    asyncio.run(serve(int(sys.argv[1])))
