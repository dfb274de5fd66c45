# A router in the options draft's wait is ranked like any other.
# Caught by: foreign 3000: a gap outlasts its cause
s/pick(waits, CAVEAT_WAITS, hello->rank.caveat)/pick(waits \& 0, CAVEAT_WAITS, hello->rank.caveat)/
