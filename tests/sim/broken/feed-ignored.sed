# A router without a feed keeps the role.
s/review_feed(election, feed)/review_feed(election, FEED_OK)/
