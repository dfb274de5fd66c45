# The initiator of an override holds a second one, just after the winner has claimed the role.
# Caught by: random 10000: a healthy sticky DR was unseated
s/nsec_t override_until;/nsec_t encore, override_until;/
s/"its override ended");/& election->encore = election->encore ? NEVER : link_now(election->link) + 1400 * MSEC;/
s/if (election->override_wanted && election_is_fit/if (election->encore \&\& election_reached(election, election->encore)) election->override_wanted = election->encore = NEVER; &/
