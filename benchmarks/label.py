"""How soon the next window is on the screen, with 100,000 windows and five raters in Chromium at once.

python benchmarks/label.py [--keys 150] [--pause-ms 500]

Needs the extra `test`, `chromium` on PATH, and 500 MB of temporary disk.
"""

import argparse
import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
from itertools import takewhile
from pathlib import Path

import numpy as np
from playwright.sync_api import sync_playwright

from ecgnoise.datasets.synthetic import simulate

FILES, WINDOWS_A_FILE, FS = 100, 1000, 250
# From the key to the frame after the one that drew the next window.
RATER = """([keys, pauseMs]) => { window.delays = (async () => {
  const work = document.getElementById("work"), delays = [];
  const after = (start) => new Promise((done) => start(done));
  while (delays.length < keys) {
    await after((done) => setTimeout(done, pauseMs * (0.5 + Math.random())));
    while (document.body.ariaBusy === "true") await after(requestAnimationFrame);
    const started = performance.now();
    const drawn = after((done) => new MutationObserver((_, watch) => (watch.disconnect(), done()))
      .observe(work, { attributeFilter: ["data-window"] }));
    document.dispatchEvent(new KeyboardEvent("keydown", { key: Math.random() < 0.7 ? "a" : "2" }));
    await drawn;
    await after(requestAnimationFrame);
    await after(setTimeout);
    delays.push(performance.now() - started);
  }
  return delays;
})(); }"""


def write_records(folder):
    folder.mkdir()
    for number in range(FILES):
        lead = np.tile(simulate("Normal", number).signal[0, : 10 * FS] * 1000, WINDOWS_A_FILE)
        lead.astype("<i2").tofile(folder / f"r{number}.dat")
        header = f"r{number} 1 {FS} {len(lead)}\nr{number}.dat 16 1000/mV 16 0 0 0 0 II\n"
        (folder / f"r{number}.hea").write_text(header)


def delays_ms(links, keys, pause_ms):
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        pages = [browser.new_page(viewport={"width": 1280, "height": 800}) for _ in links]
        for page, link in zip(pages, links, strict=True):
            page.goto(link)
            page.wait_for_selector("body[aria-busy=false] #work[data-window]")
        for page in pages:
            page.evaluate(RATER, [keys, pause_ms])
        return np.concatenate([page.evaluate("window.delays") for page in pages])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--keys", type=int, default=150)
    parser.add_argument("--pause-ms", type=int, default=500)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        write_records(folder := Path(scratch, "records"))
        command = [sys.executable, "-m", "ecgnoise", "label", folder, "--port", "0"]
        command += [f"--prescreener={name}" for name in "ABCD"]
        started, environment = time.perf_counter(), {**os.environ, "ECGNOISE_CACHE": f"{scratch}/cache"}
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=environment) as server:
            try:
                printed = "".join(takewhile(lambda line: "Ctrl+C" not in line, server.stdout))
                print(f"{FILES * WINDOWS_A_FILE:,} windows; ready in {time.perf_counter() - started:.0f} s")
                delays = delays_ms(re.findall(r"http://\S+", printed), options.keys, options.pause_ms)
            finally:
                server.terminate()
    median, high = np.percentile(delays, [50, 95])
    print(f"{len(delays)} verdicts: median {median:.0f} ms, 95% {high:.0f}, worst {delays.max():.0f}")


if __name__ == "__main__":
    main()
