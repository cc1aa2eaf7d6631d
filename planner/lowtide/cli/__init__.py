"""The `lowtide` command. Importing it tunes the process, before numpy loads."""

import gc
import os

os.environ.setdefault("OMP_NUM_THREADS", "1")  # the matrices are small, so BLAS threads only spin
gc.set_threshold(100_000)  # rows and tasks are many and long-lived, so frequent collections find nothing
