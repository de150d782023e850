"""The `dbconnector` command, run as an operator runs it."""

import json
import subprocess
import sys

from tests.support.service import environment_for


class Command:
    def __init__(self, folder, **settings):
        self.folder = folder
        self.environment = environment_for(folder, **settings)

    def run(self, *arguments, stdin=""):
        command = [sys.executable, "-m", "dbconnector", *map(str, arguments)]
        return subprocess.run(
            command, input=stdin, env=self.environment, cwd=self.folder, capture_output=True, text=True
        )

    def json(self, *arguments, stdin="", exit_code=0):
        done = self.run(*arguments, "--json", stdin=stdin)
        assert done.returncode == exit_code, done.stdout + done.stderr
        return json.loads(done.stdout)
