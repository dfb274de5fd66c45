# The kernel of a dead agent takes no notice of a successor.
s/entry->supersedes = .*;/entry->supersedes = 0;/
