"""Run every benchmark in turn, each in a process of its own: python benchmarks/all.py [NAME ...]

Nothing else should be running. The longer statistical studies are in validation/, and are run one by one.
"""

import os
import platform
import subprocess
import sys
from pathlib import Path

SHARED_CODE = {"all", "annuity_books", "peers", "timing"}


def main(names):
    scripts = {
        path.stem: path for path in sorted(Path(__file__).parent.glob("*.py")) if path.stem not in SHARED_CODE
    }
    if unknown := set(names) - set(scripts):
        sys.exit(f"No benchmark is named {', '.join(unknown)}. Choose from {', '.join(scripts)}.")
    print(f"Python {platform.python_version()} on {platform.machine()}, {os.cpu_count()} cores", flush=True)
    failed = []
    for name in names or scripts:
        print(f"\n== {name}", flush=True)
        if subprocess.run([sys.executable, scripts[name]]).returncode:
            failed.append(name)
    if failed:
        sys.exit(f"\nThese stopped with an error: {', '.join(failed)}")


if __name__ == "__main__":
    main(sys.argv[1:])
