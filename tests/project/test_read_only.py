"""On a batch node, neither the package's folder nor the home folder may be writable."""

import os
import subprocess
import sys

SCRIPT = """
import numba.core.caching

def refuse(_):
    raise PermissionError

numba.core.caching._CacheLocator.ensure_cache_path = refuse
from chirpband.framework.base.jit import compiled

print(compiled(lambda x: 2 * x)(21))
"""


def test_kernels_run_where_numba_has_no_folder_for_its_cache(tmp_path):
    (tmp_path / "job.py").write_text(SCRIPT)
    done = subprocess.run([sys.executable, tmp_path / "job.py"], capture_output=True, text=True)
    assert done.stdout == "42\n"
    assert "set NUMBA_CACHE_DIR" in done.stderr


KERNEL = """
from chirpband.framework.base.jit import compiled

@compiled
def double(x):
    return 2 * x
"""
USER = """
import os, sys, numba.core.caching
from chirpband.framework.base.jit.cache import announcing

def only_at_home(locator):
    if locator.get_cache_path().endswith("__pycache__"):
        raise PermissionError
    os.makedirs(locator.get_cache_path(), exist_ok=True)

if sys.argv[1] == "user":  # Permissions would not stop a test that runs as root.
    numba.core.caching._CacheLocator.ensure_cache_path = only_at_home
    os.access = lambda *_: False
import kernel

with announcing(lambda: print("compiling")):
    print(kernel.double(21))
"""


def test_the_users_of_a_read_only_install_take_what_its_owner_compiled(tmp_path):
    (tmp_path / "kernel.py").write_text(KERNEL)
    (tmp_path / "job.py").write_text(USER)
    environment = os.environ | {"HOME": str(tmp_path), "XDG_CACHE_HOME": str(tmp_path / "cache"), "NUMBA_CACHE_DIR": ""}
    owner, user = (
        subprocess.check_output([sys.executable, tmp_path / "job.py", who], env=environment, text=True)
        for who in ("owner", "user")
    )
    assert (owner, user) == ("compiling\n42\n", "42\n")
