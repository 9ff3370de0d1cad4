"""A PostgreSQL server of the tests' own, on loopback."""

import os
import shutil
import subprocess
from itertools import count
from pathlib import Path
from tempfile import mkdtemp

import psycopg

from testbed.processes import PATIENCE, free_url
from testbed.proxy import port_of

PASSWORD = "p@ss wörd"
_FOUND = [*sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb")), *filter(None, [shutil.which("initdb")])]
PROGRAMS = Path(_FOUND[0]).parent if _FOUND else None


class Postgres:
    def __init__(self):
        self.port, self._numbers = port_of(free_url()), count()
        self._folder = Path(mkdtemp(prefix="plantwatch-postgres-"))
        self._user = {"user": "postgres", "group": "postgres"} if os.geteuid() == 0 else {}  # it refuses to be root
        (self._folder / "password").write_text(PASSWORD, "utf-8")
        if self._user:
            shutil.chown(self._folder, "postgres")
        self._run("initdb", "-U", "plant", "--pwfile", "password", "-A", "scram-sha-256", "-E", "UTF8", "--no-sync")
        self.start()

    def start(self):
        options = f"-p {self.port} -c listen_addresses=127.0.0.1 -c unix_socket_directories=''"
        self._run("pg_ctl", "start", "-w", "-l", "log", "-o", options)

    def stop(self):
        self._run("pg_ctl", "stop", "-m", "immediate")

    def remove(self):
        self.stop()
        shutil.rmtree(self._folder)

    def new_database(self):
        """Its URL, without the password."""
        self.query(
            f"postgresql://plant@127.0.0.1:{self.port}/postgres", f"CREATE DATABASE db{(n := next(self._numbers))}"
        )
        return f"postgresql://plant@127.0.0.1:{self.port}/db{n}"

    def query(self, url, sql):
        with psycopg.connect(url, password=PASSWORD, autocommit=True, connect_timeout=int(PATIENCE)) as connection:
            cursor = connection.execute(sql)
            return cursor.fetchall() if cursor.description else None

    def _run(self, program, *arguments):
        command = [PROGRAMS / program, *arguments, "-D", self._folder / "data"]
        subprocess.run(command, cwd=self._folder, check=True, stdout=subprocess.DEVNULL, timeout=PATIENCE, **self._user)
