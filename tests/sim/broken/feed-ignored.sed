# A router without a feed keeps the role.
# Caught by: random 10000: a gap outlasts its cause
s/review_feed(election, feed)/review_feed(election, FEED_OK)/
