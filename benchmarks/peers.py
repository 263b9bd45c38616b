"""Other packages to measure against, each in a virtual environment of its own outside the checkout."""

import hashlib
import os
import subprocess
import sys
from pathlib import Path

from filelock import FileLock
from platformdirs import user_cache_path

PEERS = {
    "actxps": ["actxps==1.1.0", "polars==0.20.31", "pyarrow"],  # it fails with later versions of polars
    "heavylight": ["heavylight==1.0.11", "numpy", "pandas"],
    "pystmomo": ["pystmomo==0.1.1"],
}


def python_of(peer):
    """The interpreter of a peer's environment, which is made the first time that it is asked for."""
    cache = Path(os.environ.get("MONITOR_CACHE_DIR") or user_cache_path("mortality-monitor")) / "peers"
    folder = cache / f"{peer}-{hashlib.sha256(repr((PEERS[peer], sys.version)).encode()).hexdigest()[:8]}"
    python = folder / ("Scripts" if os.name == "nt" else "bin") / "python"
    cache.mkdir(parents=True, exist_ok=True)
    with FileLock(f"{folder}.lock"):
        if not (folder / "ready").exists():
            print(f"Installing {peer} in {folder}", file=sys.stderr, flush=True)
            subprocess.run([sys.executable, "-m", "venv", "--clear", folder], check=True)
            install = [python, "-m", "pip", "install", "--quiet", "--no-compile", *PEERS[peer]]
            subprocess.run(install, check=True, stdout=sys.stderr)
            (folder / "ready").touch()
    return python


def run_peer(peer, script, *arguments):
    """What a script prints in a peer's environment. Pass data in files, and time the work inside it."""
    command = [python_of(peer), script, *map(str, arguments)]
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout
