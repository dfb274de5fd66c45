# The first Hello of a better router does not close the gate.
# Caught by: random 10000: duplicates outlast their cause
/supersedes = table_is_superseded/{n;s/table_set_deadline/if (!is_new) &/}
