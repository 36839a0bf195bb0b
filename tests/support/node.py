"""The npm packages of tests/support/npm/package.json, which `make test` installs."""

import os
from pathlib import Path

import pytest

NODE_MODULES = Path(__file__).parent / "npm" / "node_modules"


def node_module(path):
    """A file of an installed package. A missing one is a skip, except in CI."""
    if not (NODE_MODULES / path).exists():
        stop = pytest.fail if os.environ.get("CI") else pytest.skip
        stop(f"{path} is missing; run `npm install` in tests/support/npm")
    return NODE_MODULES / path
