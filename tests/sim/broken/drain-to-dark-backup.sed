# A drain is not refused when the successor lacks a flow.
# Caught by: partial 3000: a gap outlasts its cause
s/if (!force && handover_is_costly(link))/if (false)/
s/election_reached(election, since + LACKING_TIME)/false/
