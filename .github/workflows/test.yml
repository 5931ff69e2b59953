name: Tests

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  test:
    runs-on: ubuntu-latest
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
          cache: pip
      # Torch's CUDA libraries take over 5 GB, so this removes tools that the tests do not use.
      - name: Make room on the disk
        run: sudo rm -rf /usr/share/dotnet /usr/local/lib/android
      - name: Lint, type-check, build the manual and test
        run: scripts/test
