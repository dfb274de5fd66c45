# A router that starts does not listen for a DR before it may forward.
s/? PHASE_LISTENING : PHASE_READY/? PHASE_WARMING : PHASE_READY/
