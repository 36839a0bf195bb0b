"""Starts the command by forking a process that has already loaded it, which saves a second."""

import multiprocessing
import os
import subprocess
import sys
from contextlib import suppress
from threading import Thread

_CONTEXT = multiprocessing.get_context("forkserver")
# Not handlers.cli, which looks at its terminal and its environment as it loads.
PRELOADED = [
    *("pytest", "cyclopts", "rich.console", "rich.table", "xlsxwriter", "psycopg"),
    *("handlers.files", "handlers.jobs.roster", "handlers.metrics", "handlers.streams.worker"),
    *("handlers.maintenance.doctor", "handlers.wiring", "handlers.web.server"),
    *("handlers.usecases.changes.change_types", "tests.support.warm"),
]
_CONTEXT.set_forkserver_preload(PRELOADED)


def _pipe_in(data):
    def feed():
        with suppress(BrokenPipeError), open(sending, "wb") as pipe:
            pipe.write(data)

    receiving, sending = os.pipe()
    os.dup2(receiving, 0)
    sys.stdin = sys.__stdin__ = open(0, closefd=False)  # noqa: SIM115 - it stays open
    Thread(target=feed, daemon=True).start()


def _run(arguments, env, cwd, stdin, outputs, prepare):
    os.environ.clear()
    os.environ.update(env)
    os.environ.pop("PYTEST_VERSION", None)  # or the parser warns that it is under test
    os.chdir(cwd)
    _pipe_in(stdin)
    for number, path in enumerate(outputs, 1):
        os.dup2(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_APPEND), number)
    sys.argv[:] = ["lifecycle", *arguments]
    if prepare:
        prepare()
    from handlers.cli import main

    sys.exit(main())


class Forked:
    """The part of Popen that tests use. `prepare` is called in the child first."""

    def __init__(self, cli, arguments, *, stdin=b"", stdout=None, stderr=None, prepare=None):
        outputs = [str(path or os.devnull) for path in (stdout, stderr)]
        given = [*map(str, arguments)], cli.env, cli.folder, stdin, outputs, prepare
        self._process = _CONTEXT.Process(target=_run, args=given)
        self._process.start()
        self.pid = self._process.pid

    def poll(self):
        return self._process.exitcode

    def wait(self, timeout=None):
        self._process.join(timeout)
        if self.poll() is None:
            raise subprocess.TimeoutExpired("lifecycle", timeout)
        return self.poll()

    def send_signal(self, number):
        os.kill(self.pid, number)

    def terminate(self):
        self._process.terminate()

    def kill(self):
        self._process.kill()
