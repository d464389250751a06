# Sourced by the scripts beside it: fetches Debian packages.
#
# They are unpacked into a folder, not installed. That needs no root, and starts no service.

# Puts the packages, and those that they need and the system lacks, into the `root` of a folder.
unpack() {
  local folder=$1 package
  local apt=(apt-get -qq -o Debug::NoLocking=1 -o "APT::Sandbox::User=$(id -un)"
    -o "Dir::State::Lists=$folder/lists" -o "Dir::Cache=$folder/cache")
  mkdir -p "$folder"/{lists/partial,cache/archives/partial,unpacking}
  "${apt[@]}" update
  "${apt[@]}" install --download-only --no-install-recommends --yes "${@:2}"
  for package in "$folder"/cache/archives/*.deb; do dpkg-deb --extract "$package" "$folder/unpacking"; done
  # In one step, so that an interrupted run leaves no half of a program.
  rm -rf "$folder/root"
  mv "$folder/unpacking" "$folder/root"
}
