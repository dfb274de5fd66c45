# The kernel of a dead agent takes no notice of a successor.
s/slot->supersedes = .*;/slot->supersedes = 0;/
