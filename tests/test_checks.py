"""The checks themselves name only things that exist, where a missing one would go unnoticed."""

import re
import subprocess
from importlib.util import find_spec

from tests.support.events import CASES
from tests.support.forking import PRELOADED
from tests.support.paths import ROOT


def test_the_tests_that_ci_leaves_out_of_its_postgresql_pass_exist():
    (listed,) = re.findall(r"^elsewhere=\((.*?)\)", (ROOT / ".ci/run").read_text(), re.M | re.S)
    words = subprocess.check_output(["bash", "-c", f"echo {' '.join(listed.split())}"], text=True)
    assert [name for name in words.split() if not (ROOT / "tests" / name).exists()] == []


def test_every_module_that_forked_commands_preload_exists():
    assert [name for name in PRELOADED if find_spec(name) is None] == []


def test_no_acceptance_case_is_missing():
    assert len(CASES) >= 97
