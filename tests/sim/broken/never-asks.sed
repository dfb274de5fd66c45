# A flow that was never seen on the LAN is not covered.
# Caught by: partial 3000: a gap outlasts its cause
s/if (!look->watch.armed && has_fallen_silent(look, answerer))/if (false)/
