"""The versions of the methods, by which a filed look says which corrections it has."""

# Rises with each release that corrects figures. results.json records it.
METHODS_VERSION = 3
# The last release of each earlier version.
RELEASES = {1: "0.1.0", 2: "0.2.0"}
