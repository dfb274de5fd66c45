# Any router's answer ends the listening, though another maker's DR may take 5 s over its own.
# Caught by: foreign 3000: a healthy sticky DR was unseated
s/return election_reached(election, doubt_answered_at(election));/return true;/
