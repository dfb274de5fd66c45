# A router that sees a flow which it does not get says nothing.
# Caught by: partial 3000: a router that lacks a flow says that it is healthy
s/look->watch.starved && cover_other_sender(look) ? TROUBLE_LACKING : trouble/trouble/
