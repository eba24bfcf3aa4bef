"""The workloads in DBOS, with its default system database, SQLite."""

import asyncio

import contract
from dbos import DBOS, DBOSConfig


@DBOS.step()
def add_one(n: int) -> int:
    return n + 1


@DBOS.step()
async def add_one_async(n: int) -> int:
    return n + 1


@DBOS.workflow()
def chain(size: int) -> int:
    n = 0
    for _ in range(size):
        n = add_one(n)
    return n


@DBOS.workflow()
async def fan_out(size: int) -> int:
    """Concurrent steps of one workflow. A queue would make each item a workflow of its own, and poll for it."""
    return sum(await asyncio.gather(*(add_one_async(n) for n in range(size))))


def main() -> None:
    shape, size, folder = contract.arguments()
    config: DBOSConfig = {
        "name": "bench",
        "system_database_url": f"sqlite:///{folder / 'system.db'}",
        "enable_otlp": False,
        "log_level": "WARNING",
    }
    DBOS(config=config)
    DBOS.launch()
    with asyncio.Runner() as runner:
        contract.report(chain if shape == "chain" else lambda size: runner.run(fan_out(size)), size)
    DBOS.destroy()


if __name__ == "__main__":
    main()
