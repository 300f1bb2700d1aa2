# This workflow has not been run yet. Tests that need recordings or Chromium skip in it.
name: Windows and macOS
on: [workflow_dispatch, pull_request]
permissions:
  contents: read
jobs:
  test:
    strategy:
      fail-fast: false
      matrix:
        os: [windows-latest, macos-latest, macos-15-intel]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 45
    env:
      CI: ""
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.12"
      - run: python -m pip install uv -e ".[test]"
      - run: python scripts/check_install.py .
      - run: python -m pytest -n 3
