"""Real databases: PostgreSQL and MariaDB, started on loopback, and DuckDB's and SQLite's files."""

import contextlib
import glob
import os
import shutil
import sqlite3
import subprocess
import tempfile
from pathlib import Path

import duckdb
import pytest
import sqlalchemy as sa

from tests.pipeline.helpers import answers, free_ports, running, wait_until

PASSWORD = "s3cr@t/%41 word"


def engine_for(address):
    url = sa.make_url(address)
    return sa.create_engine(url.set(password=PASSWORD) if url.host else url, poolclass=sa.NullPool)


def _installed(program, pattern):
    found = shutil.which(program) or max(glob.glob(pattern), default=None)  # noqa: PTH207
    if found is None:
        assert not os.environ.get("CI"), f".ci/run installs {program}"
        pytest.skip(f"The database server's {program} is not installed.")
    return Path(found).resolve()


@contextlib.contextmanager
def postgresql():
    programs, (port,) = _installed("initdb", "/usr/lib/postgresql/*/bin/initdb").parent, free_ports(1)
    with tempfile.TemporaryDirectory() as folder:
        user = "postgres" if os.geteuid() == 0 else None  # it refuses to run as root

        def run(program, *arguments):
            command = [programs / program, "-D", "data", *arguments]
            subprocess.run(command, check=True, user=user, cwd=folder, stdout=subprocess.DEVNULL)

        Path(folder, "password").write_text(PASSWORD)
        if user:
            shutil.chown(folder, user)
        run("initdb", "-U", "analyst", "--pwfile", "password", "-A", "scram-sha-256", "-E", "UTF8", "--no-sync")
        run("pg_ctl", "start", "-w", "-l", "log", "-o", f"-h 127.0.0.1 -p {port} -k '' -F -c timezone=Europe/Paris")
        try:
            yield _with_schema(f"postgresql://analyst@127.0.0.1:{port}/postgres")
        finally:
            run("pg_ctl", "stop", "-m", "immediate")


@contextlib.contextmanager
def mariadb():
    """Its defaults are the worst that a server may have: no transactions, and no Unicode."""
    server, (port,) = _installed("mariadbd", "/usr/sbin/mariadbd"), free_ports(1)
    with tempfile.TemporaryDirectory() as folder:
        options = ["--no-defaults", f"--datadir={folder}/data", "--innodb-log-file-size=4M"]
        options += ["--user=root"] if os.geteuid() == 0 else []
        subprocess.run(["mariadb-install-db", *options], check=True, capture_output=True)
        Path(folder, "start.sql").write_text(
            f"CREATE USER analyst@'127.0.0.1' IDENTIFIED BY '{PASSWORD}';\nGRANT ALL ON *.* TO analyst@'127.0.0.1';\n"
        )
        options += ["--bind-address=127.0.0.1", f"--port={port}", f"--socket={folder}/socket", "--skip-name-resolve"]
        options += [
            f"--init-file={folder}/start.sql",
            "--default-storage-engine=MyISAM",
            "--character-set-server=latin1",
        ]
        with running(server, *options, stdout=subprocess.DEVNULL):
            wait_until(lambda: answers(port), 60)
            yield _with_schema(f"mysql+pymysql://analyst@127.0.0.1:{port}/test", "CHARACTER SET latin1")


@contextlib.contextmanager
def duckdb_file():
    with tempfile.TemporaryDirectory() as folder:
        duckdb.connect(f"{folder}/shop.duckdb").close()
        yield _with_schema(f"duckdb:///{folder}/shop.duckdb")


@contextlib.contextmanager
def sqlite_file():
    with tempfile.TemporaryDirectory() as folder:
        sqlite3.connect(f"{folder}/shop.db").close()
        yield f"sqlite:///{folder}/shop.db"


def _with_schema(address, options=""):
    execute(address, f"CREATE SCHEMA sales {options}")
    return address


def execute(address, *statements):
    with engine_for(address).begin() as connection:
        for each in statements:
            connection.exec_driver_sql(each)


def rows_of(address, query):
    with engine_for(address).connect() as connection:
        return [tuple(row) for row in connection.exec_driver_sql(query)]
