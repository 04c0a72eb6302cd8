"""The version of this code. An editable install's metadata keeps the number that it was installed under."""

VERSION = "0.2.0"
