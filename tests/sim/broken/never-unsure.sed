# A DR that hears nobody is as sure of itself as any other.
# Caught by: random 10000: a healthy sticky DR was unseated
s/doubt->active = true/doubt->active = false/
