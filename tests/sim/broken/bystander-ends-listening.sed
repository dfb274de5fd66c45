# Any router's answer ends the listening, though another maker's DR may take 5 s over its own.
# Caught by: foreign 10000: a gate opened beside a healthy sticky DR
s/return election_reached(election, doubt_answered_at(election));/return true;/
