# A router that sees a flow which it does not get says nothing.
# Caught by: partial 3000: a router that lacks a flow says that it is healthy
s/if (look->watch.starved && look_is_recent(look, look->watch.last_other) &&/if (false \&\&/
