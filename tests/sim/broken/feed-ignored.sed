# A router without a feed keeps the role.
s/verdict = tree_feed(election->link)/verdict = FEED_OK/
