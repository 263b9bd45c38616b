import os
import shutil
import subprocess
import sys

from tests.support import ROOT

SCRIPT = """
from models.valuation.vector_math import exp
exp(1.0)
print(exp.stats.cache_path, sum(exp.stats.cache_hits.values()))
"""


def test_kernels_are_cached_from_an_install_that_cannot_be_written_to(tmp_path):
    install, home = tmp_path / "install", tmp_path / "home"
    shutil.copytree(ROOT / "models", install / "models", ignore=shutil.ignore_patterns("__pycache__"))
    for package in install.rglob("__init__.py"):
        (package.parent / "__pycache__").touch()  # a file in its place stops even the superuser
    environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    environment |= {"HOME": str(home), "XDG_CACHE_HOME": str(home), "PYTHONPATH": str(install)}

    def run():
        printed = subprocess.check_output(
            [sys.executable, "-c", SCRIPT], cwd=install, env=environment, text=True
        )
        return printed.strip().rsplit(" ", 1)

    (folder, first_hits), (_, second_hits) = run(), run()
    assert not folder.startswith((str(install), str(ROOT)))
    assert (first_hits, second_hits) == ("0", "1")
