# A router without a feed keeps the role.
# Caught by: random 10000: a gap outlasts its cause
s/election_feed_review(election, feed)/election_feed_review(election, FEED_OK)/
