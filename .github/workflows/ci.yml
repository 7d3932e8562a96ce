name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  # .ci/run installs Debian's packages, so it runs in a Debian container, as root. The tests mount images through FUSE
  # and loop devices, which needs a privileged container. The tests that need the corpus show as skipped.
  linux:
    runs-on: ubuntu-latest
    timeout-minutes: 90
    container:
      image: node:20-bookworm
      options: --privileged --init
      volumes:
        - /dev:/dev
        # The tests need holes, attributes and ACLs in /tmp, so it must be a real file system and not an overlay.
        - scratch:/tmp
    steps:
      - uses: actions/checkout@v4
      - run: git config --system --add safe.directory "$GITHUB_WORKSPACE"
      - run: .ci/run

  portable:
    strategy:
      fail-fast: false
      matrix:
        os: [macos-latest, windows-latest]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-node@v4
        with:
          node-version: 20
      - run: npm ci --no-audit
      - run: npm run test:portable
