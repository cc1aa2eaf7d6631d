"""The most that the readers take. Each limit is far above real use, and is checked before the memory is spent."""

MAX_FILE_BYTES = 256 * 2**20
MAX_CONFIG_BYTES = 4 * 2**20
MAX_ROWS = 2_000_000
MAX_LINE = 2**20
MAX_DEPTH = 100
MAX_VALUES = 10_000_000
MAX_ALIAS_GROWTH = 100
FREE_ALIASED_VALUES = 100_000
MAX_JOBS = 1_000_000
MAX_TASKS = 1_000_000
MAX_TASKS_PER_JOB = 100_000
