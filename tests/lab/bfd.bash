# shellcheck shell=bash
# On top of pair.bash: what the BFD scenarios share.

# shellcheck source=tests/lab/pair.bash
source "${BASH_SOURCE[0]%/*}/pair.bash"

# expect_session ROUTER head|tail|classic PEER CONDITION: of that row of `show bfd`.
expect_session() {
	expect_show "$1" bfd \
		"any(.bfd[]; .kind == \"$2\" and .peer == \"$(link_address "$3")\" and ($4))"
}

# wait_session ROUTER KIND PEER CONDITION
wait_session() {
	wait_until expect_session "$@"
}

# say_hello NODE [OPTIONS]: the Hello of an ordinary router, with holdtime 105 and priority 500, and
# then these options in hex. It is repeated until r1, which may still be starting, has heard it.
say_hello() {
	wait_until hello_is_heard "$@"
}

hello_is_heard() {
	inject "$1" --protocol 103 --checksum "2000 0000  0001 0002 0069  0013 0004 000001f4  ${2:-}" &&
		expect_show r1 neighbors "any(.neighbors[]; .address == \"$(link_address "$1")\")"
}

# wakeups ROUTER: how often its main thread has slept.
wakeups() {
	awk '/^voluntary_ctxt_switches/ { print $2 }' "/proc/$(pid_of "$1")/status"
}
