# Sourced by the scripts beside it: makes `cargo` a Rust that has other platforms' standard libraries.

cross=$(realpath -m "${CARGO_TARGET_DIR:-target}/cross")
cross_rust=1.94.0
cross_targets=(aarch64-unknown-linux-gnu aarch64-apple-darwin x86_64-pc-windows-msvc)

if [ ! -e "$cross/rust-$cross_rust/complete" ]; then
  if ! command -v micromamba >/dev/null; then
    echo "error: micromamba is needed, to fetch Rust $cross_rust for other platforms" >&2
    exit 1
  fi
  rm -rf "$cross/rust-$cross_rust"
  # shellcheck disable=SC2046
  micromamba create --quiet --yes --prefix "$cross/rust-$cross_rust" --channel conda-forge \
    "rust=$cross_rust" $(printf "rust-std-%s=$cross_rust " "${cross_targets[@]}")
  touch "$cross/rust-$cross_rust/complete"
fi
export PATH="$cross/rust-$cross_rust/bin:$PATH" CARGO_TARGET_DIR=$cross/target CARGO_INCREMENTAL=0
