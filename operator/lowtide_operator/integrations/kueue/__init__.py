"""Work of any kind that waits in one of Kueue's queues. docs/kueue.md says how it is held and released."""
