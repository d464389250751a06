# Finds what a new compiler or a new version of a woven crate breaks, before users do.
name: weekly
on:
  schedule:
    - cron: "17 4 * * 1"
  workflow_dispatch:
permissions:
  contents: read
env:
  CARGO_INCREMENTAL: "0"

jobs:
  newest:
    runs-on: ubuntu-22.04
    timeout-minutes: 120
    strategy:
      fail-fast: false
      matrix:
        rust: [stable, beta]
        script: [test, versions, portable]
    steps:
      - uses: actions/checkout@v4
      # The tests' builds need more room than a runner has free.
      - run: sudo rm -rf /usr/local/lib/android /usr/share/dotnet /opt/ghc
      - uses: dtolnay/rust-toolchain@master
        with:
          toolchain: ${{ matrix.rust }}
      - name: Take the newest crates
        run: |
          for folder in . examples/shop tests/woven/applications; do
            cargo update --manifest-path "$folder/Cargo.toml"
          done
      - run: scripts/${{ matrix.script }}
