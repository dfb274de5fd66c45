# Priorities decide even though a neighbour sends none.
# Caught by: random 10000: duplicates outlast their cause
s/pick(rules.by_priority, by_priority, 0)/by_priority/
