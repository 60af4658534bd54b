"""The release. It lives in the source so that an exported bundle knows it too."""

VERSION = "0.1.0"
