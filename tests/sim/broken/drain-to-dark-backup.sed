# A backup that lacks a flow stays fit, and no planned change to it is refused.
# Caught by: partial 3000: a gap outlasts its cause
s/if (!force && handover_is_costly(link))/if (false)/
s/election_reached(election, since + LACKING_TIME)/false/
