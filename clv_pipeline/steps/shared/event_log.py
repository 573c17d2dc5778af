"""Dagster's SQLite event log, with its connections kept open.

Dagster makes a new engine and connection for every event, which takes a quarter of a small refresh.
"""

from collections.abc import Iterator
from contextlib import contextmanager

import dagster as dg
import sqlalchemy as sa
from dagster._core.storage.event_log import SqliteEventLogStorage
from dagster._core.storage.event_log.sqlite.sqlite_event_log import INDEX_SHARD_NAME

_SECONDS_FOR_A_LOCK = 60


@contextmanager
def kept_open(instance: dg.DagsterInstance | None) -> Iterator[None]:
    """Any other kind of event log is left alone."""
    log = instance and instance.event_log_storage
    # Two businesses in one run both ask for this.
    if type(log) is not SqliteEventLogStorage or "run_connection" in vars(log):
        yield
        return
    engines, usual = dict[str, sa.Engine](), log.run_connection

    @contextmanager
    def connection(shard: str) -> Iterator[sa.Connection]:
        if shard not in engines:
            with usual(shard):  # Dagster makes a file's tables on its own first connection
                engines[shard] = _engine(log.conn_string_for_shard(shard))
        with engines[shard].begin() as opened:
            yield opened

    vars(log).update(run_connection=connection, index_connection=lambda: connection(INDEX_SHARD_NAME))
    try:
        yield
    finally:
        del log.run_connection, log.index_connection
        for engine in engines.values():
            engine.dispose()


def _engine(address: str) -> sa.Engine:
    engine = sa.create_engine(address, connect_args={"timeout": _SECONDS_FOR_A_LOCK})
    # With a write-ahead log, a power cut can then lose the last events, but can't damage the file.
    sa.event.listen(engine, "connect", lambda connection, _: connection.execute("PRAGMA synchronous = NORMAL"))
    return engine
