# A new agent throws away the flows that it finds in the kernel.
# Caught by: random 10000: a gap outlasts its cause
s/tree_is_active(tree) ? flow_get(tree, &spec->source, &spec->group) : NULL/NULL/
