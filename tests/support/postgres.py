"""A real PostgreSQL for tests, on a private Unix socket."""

import os
import pwd
import shutil
import signal
import subprocess
from contextlib import contextmanager
from itertools import count
from pathlib import Path
from tempfile import TemporaryDirectory

import psycopg
import pytest

from tests.support.servers import wait_until

on_both_databases = pytest.mark.parametrize("database_url", ["sqlite", "postgresql"], indirect=True)


def _programs():
    debian = sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb"))
    found = debian[-1] if debian else shutil.which("initdb")
    return Path(found).resolve().parent if found else None


def missing_postgres():
    return None if _programs() else "PostgreSQL is not installed, so its tests do not run"


def run_sql(url, sql, *params):
    """Run a statement as another user of the database would, and return any rows."""
    with psycopg.connect(url, autocommit=True) as connection:
        cursor = connection.execute(sql, params or None)
        return cursor.fetchall() if cursor.description else None


class Postgres:
    def __init__(self, folder, options, primary=None):
        self._folder, self._options, self._schemas = folder, options, count()
        self._as = {"cwd": folder, "stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        if os.geteuid() == 0:  # it refuses to run as root
            nobody = pwd.getpwnam("nobody")
            os.chown(folder, nobody.pw_uid, nobody.pw_gid)
            self._as |= {"user": nobody.pw_uid, "group": nobody.pw_gid, "extra_groups": []}
        if primary:
            create = ["pg_basebackup", "-d", primary.url, "--write-recovery-conf", "-c", "fast"]
        else:
            create = ["initdb", "-U", "lifecycle", "-E", "UTF8", "--locale=C", "-A", "trust"]
        program, *arguments = create
        run = [_programs() / program, *arguments, "-D", "data", "--no-sync"]
        subprocess.run(run, check=True, **self._as)
        self.url = f"postgresql://lifecycle@/postgres?host={folder}"
        self.process = None

    def start(self):
        run = [_programs() / "postgres", "-D", "data", "-k", self._folder, "-h", "", *self._options]
        self.process = subprocess.Popen(run, **self._as)
        wait_until(self._answers, what="PostgreSQL")

    def stop(self):
        """Stop the server at once, as a crash would."""
        self.process.send_signal(signal.SIGQUIT)
        self.process.wait()

    def new_url(self):
        """The URL of an empty schema, which is made much faster than a database."""
        name = f"test_{next(self._schemas)}"
        run_sql(self.url, f"CREATE SCHEMA {name}")
        return f"{self.url}&options=-csearch_path%3D{name}"

    def new_database(self, options=""):
        """Make a whole database, for tests of its encoding, settings or publications."""
        name = f"test_{next(self._schemas)}"
        run_sql(self.url, f"CREATE DATABASE {name} {options}")
        return self.url.replace("/postgres?", f"/{name}?")

    def _answers(self):
        try:
            psycopg.connect(self.url).close()
        except psycopg.OperationalError:
            return False
        return True


@contextmanager
def private_postgres(*, fsync=False, replica_of=None):
    with TemporaryDirectory(prefix="lc-", dir="/tmp") as folder:
        server = Postgres(folder, [] if fsync else ["-F"], replica_of)
        server.start()
        try:
            yield server
        finally:
            server.stop()
