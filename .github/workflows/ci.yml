# Checked with actionlint, but untested on GitHub itself.
name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: true

jobs:
  checks:
    runs-on: ubuntu-24.04
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v5
        with:
          persist-credentials: false
          fetch-depth: 0  # Some tests run an earlier release, from the history.
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
      # PyTorch's default build brings several GB of CUDA, for which a runner has no use and little room.
      - name: Install PyTorch's CPU build
        run: |
          python -m venv --upgrade-deps .venv
          .venv/bin/pip install torch torchvision torchaudio --index-url https://download.pytorch.org/whl/cpu
      - run: .ci/run
      - uses: actions/upload-artifact@v4
        with:
          name: site
          path: site
