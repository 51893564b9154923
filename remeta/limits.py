"""The default limits on size. Each has an argument and a flag that raise it."""

# A file that is read, also once unzipped.
MAX_MB = 256
# The rows of a dense block of a multilevel model, or the groups of its crossed terms.
MAX_BLOCK = 4000
