# A router whose copies were once dropped leaves the flow to another for good.
# Caught by: partial 3000: a router never became ready
s/look->output.yields && look->now >= yield->retry_at/false/
