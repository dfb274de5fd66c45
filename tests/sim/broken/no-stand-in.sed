# A drained DR with no successor drops to priority 0, below a router that starts.
# Caught by: random 10000: a gap outlasts its cause
s/election->stands_in = must_stand_in(election)/election->stands_in = false/
