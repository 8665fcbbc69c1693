"""The largest input that is taken, each far above real use."""

PAYLOAD_BYTES = 64 * 1024
NESTING = 16
DIGITS = 4300  # of a whole number; Python reads no more
ID_LENGTH = 256
NOTE_LENGTH = 1000  # of `by` and of `comment`
CHAIN_LENGTH = 64
BATCH = 200  # events
USERS = 10**9
PRIORITY = 2**31 - 1
LABELS = 64  # of a node, or in a requirement
FUNCTIONS = 1000  # that one node lists

CORES = 10**6
WATTS = 10**6
BOOT_SECONDS = 86400
LATENCY_MS = 10**9
LATENCY_FACTOR = 1000  # and the least is its inverse
BANDWIDTH = 10**12  # in the unit of the field
TIME_SECONDS = 10**12

FILE_BYTES = 32 * 1024 * 1024
FILE_VALUES = 10**6  # once YAML aliases are expanded
NODES = 20_000
LINKS = 100_000
