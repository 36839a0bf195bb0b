"""Runs the embedded server until its last user is gone. A script: it imports nothing of ours.

Arguments: the data directory, the descriptor of the held `server.lock`, the server's command.
"""

import fcntl
import os
import subprocess
import sys
import threading
import time

_LONGEST_PAUSE_SECONDS = 2


def keep(data: str, lock: int, command: list[str]) -> None:
    """Run the server, and start it again whenever it exits while a command still uses it."""
    unused, started, restarting = threading.Event(), threading.Event(), threading.Lock()
    server = subprocess.Popen(command, pass_fds=[lock])

    def note_the_start() -> None:
        """Wait for the lock that the starting command holds until the server has answered it."""
        with open(os.path.join(data, "start.lock")) as starting:
            fcntl.flock(starting, fcntl.LOCK_SH)
        started.set()

    def stop_when_unused() -> None:
        fcntl.flock(os.open(os.path.join(data, "users.lock"), os.O_RDWR), fcntl.LOCK_EX)
        with restarting:
            unused.set()
            server.terminate()

    for watch in (note_the_start, stop_when_unused):
        threading.Thread(target=watch, daemon=True).start()
    # A full disk makes the server exit. Only one that refuses its data at the start stays down.
    pause, since = 0.1, time.monotonic()
    while (server.wait() < 0 or started.is_set()) and _has_users(data):
        lasted = time.monotonic() - since > 2 * _LONGEST_PAUSE_SECONDS
        pause = 0.1 if lasted else min(2 * pause, _LONGEST_PAUSE_SECONDS)
        unused.wait(pause)
        with restarting:
            if not unused.is_set() and _has_users(data):
                server, since = subprocess.Popen(command, pass_fds=[lock]), time.monotonic()


def _has_users(data: str) -> bool:
    """Say whether a command holds `users.lock`. The last to leave holds it to shut down."""
    with open(os.path.join(data, "users.lock")) as users:
        try:
            fcntl.flock(users, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except BlockingIOError:
            return False
    return True


if __name__ == "__main__":
    keep(sys.argv[1], int(sys.argv[2]), sys.argv[3:])
