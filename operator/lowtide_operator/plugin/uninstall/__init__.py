"""Taking lowtide out of a cluster without stranding any work. It needs no operator, and may be run again."""
