# A router that stops says no goodbye, and its head just falls silent.
# Caught by: random 10000: a gap outlasts its cause
s/if (reason == STOP_LEAVING && speaker->known)/if (false)/
