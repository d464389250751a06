# Builds the command for a tag such as v0.2.0, and attaches it to a draft release.
name: release
on:
  push:
    tags: ["v*"]
permissions:
  contents: read

jobs:
  build:
    # Each is built on its own platform, as the command carries the recorder's dependencies for that.
    strategy:
      matrix:
        include:
          - { runner: ubuntu-22.04, target: x86_64-unknown-linux-gnu, file: poolscope }
          - { runner: ubuntu-22.04-arm, target: aarch64-unknown-linux-gnu, file: poolscope }
          - { runner: macos-latest, target: aarch64-apple-darwin, file: poolscope }
          - { runner: windows-latest, target: x86_64-pc-windows-msvc, file: poolscope.exe }
    runs-on: ${{ matrix.runner }}
    defaults:
      run:
        shell: bash
    steps:
      - run: git config --global core.symlinks true; git config --global core.autocrlf false
      - uses: actions/checkout@v4
      - uses: dtolnay/rust-toolchain@stable
      - run: cargo build --locked --release --package poolscope-cli
      - name: Try it, and pack it
        env:
          FILE: ${{ matrix.file }}
          TARGET: ${{ matrix.target }}
        run: |
          "target/release/$FILE" explain deadlock
          "target/release/$FILE" demo --headless --duration 5s
          tar -czf "poolscope-$TARGET.tar.gz" LICENSE-APACHE LICENSE-MIT README.md -C target/release "$FILE"
      - uses: actions/upload-artifact@v4
        with:
          name: ${{ matrix.target }}
          path: poolscope-*.tar.gz

  publish:
    needs: build
    runs-on: ubuntu-latest
    permissions:
      contents: write
    steps:
      - uses: actions/download-artifact@v4
        with:
          merge-multiple: true
      - run: |
          sha256sum poolscope-*.tar.gz > SHA256SUMS
          gh release create "$GITHUB_REF_NAME" --draft --repo "$GITHUB_REPOSITORY" poolscope-*.tar.gz SHA256SUMS
        env:
          GH_TOKEN: ${{ github.token }}
