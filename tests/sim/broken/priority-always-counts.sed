# Priorities decide even though a neighbour sends none.
# Caught by: random 10000: duplicates outlast their cause
s/router->priority \* rules.by_priority/router->priority/
