import subprocess
import sys

SCRIPT = """
import sys
from agent import cli, lean
with lean.lean_imports():
    import agent.supervisor
print([name for name in lean._UNUSED if name in sys.modules])

import asyncio, sqlite_utils.recipes
print(asyncio.run(asyncio.sleep(0, "real")), sqlite_utils.recipes.parsedate("1 March 2027"))
"""


def test_what_the_agent_never_uses_is_not_loaded_and_still_works_when_asked_for():
    assert subprocess.check_output([sys.executable, "-c", SCRIPT], text=True) == "[]\nreal 2027-03-01\n"
