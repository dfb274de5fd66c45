# A tail waits for one heartbeat too many.
# Caught by: random 10000: a gap outlasts its cause
s/\* USEC \* bfd->multiplier, now/* USEC * (bfd->multiplier + 1), now/
