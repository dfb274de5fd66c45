# The kernel of a dead agent takes no notice of a successor.
# Caught by: random 10000: a gate opened beside a healthy sticky DR
s/entry->supersedes = .*;/entry->supersedes = 0;/
