"""A temporary Prefect server, run as a process of its own with a new database in the given folder.

It prints its port once it listens, and ends when its standard input does.
"""

import asyncio
import gc
import os
import socket
import sys
import threading
from pathlib import Path


def main(folder: Path) -> None:
    gc.disable()  # While libraries load.
    os.environ.update(
        PREFECT_HOME=str(folder),
        PREFECT_SERVER_DATABASE_CONNECTION_URL=f"sqlite+aiosqlite:///{folder / 'prefect.db'}",
        PREFECT_SERVER_DATABASE_MIGRATE_ON_START="false",
        PREFECT_SERVER_REGISTER_BLOCKS_ON_START="false",
        PREFECT_SERVER_UI_ENABLED="false",
    )
    threading.Thread(target=_end_with_the_parent, daemon=True).start()
    asyncio.run(_serve())


def _end_with_the_parent() -> None:
    os.read(sys.stdin.fileno(), 1)
    os._exit(0)


async def create_tables() -> None:
    """Make Prefect's tables as they now are. Its migrations would take many seconds."""
    from prefect.server.database import provide_database_interface
    from sqlalchemy.schema import CreateIndex, CreateTable

    database = provide_database_interface()
    async with (await database.engine()).begin() as connection:
        for table in database.Base.metadata.tables.values():
            await connection.execute(CreateTable(table))
            for index in (each for each in table.indexes if each.unique):
                await connection.execute(CreateIndex(index, if_not_exists=True))


async def _serve() -> None:
    import uvicorn
    from prefect.server.api.server import create_app

    await create_tables()
    config = uvicorn.Config(create_app(ephemeral=True, final=True), log_level="critical")
    gc.freeze()
    gc.enable()
    with socket.create_server(("127.0.0.1", 0)) as listener:
        os.write(sys.stdout.fileno(), f"port {listener.getsockname()[1]}\n".encode())
        await uvicorn.Server(config).serve([listener])


if __name__ == "__main__":
    main(Path(sys.argv[1]))
