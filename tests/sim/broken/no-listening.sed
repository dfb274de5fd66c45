# A router that starts does not listen for a DR before it may forward.
# Caught by: random 10000: a gate opened beside a healthy sticky DR
s/? PHASE_LISTENING : PHASE_READY/? PHASE_WARMING : PHASE_READY/
