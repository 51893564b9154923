"""The default limits on size. Each has an argument and a flag that raise it."""

# A file that is read, also once unzipped.
MAX_MB = 256
