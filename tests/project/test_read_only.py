"""On a batch node, neither the package's folder nor the home folder may be writable."""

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
