name: test
on:
  push:
    branches: [main]
  pull_request:
permissions:
  contents: read
env:
  CARGO_INCREMENTAL: "0"

jobs:
  linux:
    runs-on: ubuntu-22.04
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v4
      # The tests' builds need more room than a runner has free.
      - run: sudo rm -rf /usr/local/lib/android /usr/share/dotnet /opt/ghc
      - uses: dtolnay/rust-toolchain@master
        with:
          toolchain: "1.95"
          components: clippy, rustfmt
      - uses: Swatinem/rust-cache@v2
      - run: .ci/run

  macos:
    runs-on: macos-latest
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v4
      - uses: dtolnay/rust-toolchain@master
        with:
          toolchain: "1.95"
      - uses: Swatinem/rust-cache@v2
      - name: The tests that need no server
        run: cargo test --locked --workspace --no-fail-fast
      - name: Weaving, and the tutorial
        if: ${{ !cancelled() }}
        run: |
          cargo test --locked --package poolscope-woven-tests --test it -- --include-ignored config:: tutorial::

  windows:
    runs-on: windows-latest
    timeout-minutes: 60
    steps:
      # Some crates share their source through links.
      - run: git config --global core.symlinks true; git config --global core.autocrlf false
      - uses: actions/checkout@v4
      - uses: dtolnay/rust-toolchain@master
        with:
          toolchain: "1.95"
      - uses: Swatinem/rust-cache@v2
      - name: The libraries' own tests
        run: >-
          cargo test --locked --lib --no-fail-fast
          --package poolscope-instrument --package poolscope --package poolscope-exporters --package poolscope-cli
