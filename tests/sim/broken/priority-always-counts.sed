# Priorities decide even though a neighbour sends none.
s/router->priority \* rules.by_priority/router->priority/
