"""Running the installed command as a user does."""

import json
import os
import subprocess
import sys

LIFECYCLE = [sys.executable, "-m", "handlers.cli"]


class Cli:
    def __init__(self, folder, **settings):
        self.folder = folder
        outside = {k: v for k, v in os.environ.items() if not k.startswith("LIFECYCLE_")}
        self.env = {**outside, "COLUMNS": "80", "LIFECYCLE_HOME": str(folder / "home"), **settings}

    def __call__(self, *args, stdin="", status=0):
        result = subprocess.run(
            [*LIFECYCLE, *map(str, args)],
            input=stdin,
            capture_output=True,
            encoding="utf-8",
            env=self.env,
            cwd=self.folder,
            timeout=120,
        )
        assert "Traceback" not in result.stderr, result.stderr
        assert result.returncode == status, result.stdout + result.stderr
        return result

    def json(self, *args, **options):
        return json.loads(self(*args, "--json", **options).stdout)

    def start(self, *args, **options):
        return subprocess.Popen(
            [*LIFECYCLE, *map(str, args)], env=self.env, cwd=self.folder, **options
        )

    def file(self, name, events):
        (self.folder / name).write_text("".join(json.dumps(e) + "\n" for e in events), "utf-8")
        return name
