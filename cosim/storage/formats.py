"""The version of what is stored. Every release opens all earlier ones."""

FORMAT_VERSION = 1
