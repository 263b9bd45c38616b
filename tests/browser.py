"""Questions put to a report in a real browser."""

import html
import json
import os
import re
import shutil
import subprocess

import pytest

# The report forbids scripts, so a page beside it holds it in a frame and does the measuring.
FRAME = """<iframe src="{report}" style="width: {width}px; height: 900px; border: 0"></iframe><pre></pre>
<script>
window.onload = () => {{
  const page = frames[0].document, all = selector => [...page.querySelectorAll(selector)];
  document.querySelector("pre").textContent = JSON.stringify({{
    headings: all("h2").map(heading => heading.innerText),
    charts: all("img").map(image => image.naturalWidth),
    overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
    cut: all(".scroll").filter(box => box.scrollWidth > box.clientWidth + 1)
      .map(box => box.firstChild.ariaLabel),
    addresses: all("[src], [href]").map(node => node.getAttribute("src") || node.getAttribute("href"))
      .map(address => address.slice(0, 40)),
    text: page.body.innerText,
  }});
}};
</script>"""


def chromium(folder, *arguments):
    found = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)
    if found is None:
        pytest.skip("needs Chromium or Chrome on the PATH")
    quiet = [
        "--no-first-run",
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-sync",
    ]
    flags = ["--headless", "--disable-gpu", "--disable-quic", *quiet, f"--user-data-dir={folder / 'profile'}"]
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        flags.append("--no-sandbox")  # Chromium does not start as root without it
    return subprocess.run(
        [found, *flags, *arguments], capture_output=True, text=True, timeout=180, check=True
    ).stdout


def measure(report, width, folder, printed=False):
    """With `printed`, the page is laid out by its rules for paper."""
    if printed:
        text = report.read_text("utf-8").replace("@media print", "@media all")
        report = folder / "printed.html"
        report.write_text(text, "utf-8")
    frame = folder / "frame.html"
    frame.write_text(FRAME.format(report=report.as_uri(), width=width))
    page = chromium(folder, "--allow-file-access-from-files", "--dump-dom", frame.as_uri())
    return json.loads(html.unescape(re.search(r"<pre>(.*?)</pre>", page, re.DOTALL)[1]))
