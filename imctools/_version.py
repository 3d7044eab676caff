"""The version, which the build reads and which reports and exported code state."""

__version__ = "0.1.0"
