"""The model of the paper that lowtide builds on."""
