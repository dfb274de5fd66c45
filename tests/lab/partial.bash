# shellcheck shell=bash
# On top of pair.bash: a second stream in each family, which a partial fault must leave alone. It comes
# from the node `source2`, to port 5002, and its receivers are receiver.FAMILY.other.

# shellcheck source=tests/lab/pair.bash
source "${BASH_SOURCE[0]%/*}/pair.bash"

# The backup covers a flow after the DR's detection time, and three packets.
# shellcheck disable=SC2034
COVER_MS=$((DETECTION_MS + 3))
# Streams take most of the CPU time that a lab does.
OTHER_RATE=250

# add_second_uplink ROUTER...: the switch `uplink2`, with source2 on it. Their agents need
# UPLINK='uplink*'.
add_second_uplink() {
	local router
	switch uplink2 && add_second_source uplink2 || return
	for router; do plug "$router" uplink2 "${router#r}" || return; done
}

# add_second_source SWITCH
add_second_source() {
	host source2 && plug source2 "$1" 101 && checksums source2 finished
}

other_group() {
	echo "${GROUP%1}2"
}

start_other_stream() {
	send "source2.$FAMILY" --group "$(other_group)" --port 5002 --rate $OTHER_RATE &&
		receive "$RECEIVER.other" --group "$(other_group)" --port 5002 --source "$(address source2)"
}

# at_other COMMAND [ARGUMENT...]: a stream function, for the second stream in both families.
at_other() {
	both with_other "$@"
}

with_other() {
	"$1" "$RECEIVER.other" "${@:2}"
}

# start_with_two_streams [SETTING...]: r1 is the DR of both, and r2 its backup.
start_with_two_streams() {
	UPLINK='uplink*' start_agent r1 'priority: 200' "$@"
	UPLINK='uplink*' launch_agent r2 "$@"
	both start_stream
	both start_other_stream
	wait_lans r2 '.flows_arriving == 2'
	expect_settled r1 r2
	at_other wait_flowing 10
	at_other mark
}

# start_with_two_uplinks [SETTING...]
# shellcheck disable=SC2120
start_with_two_uplinks() {
	topology 2
	add_second_uplink r1 r2
	start_with_two_streams "$@"
}

# source_route ROUTER add|del unreachable|via [GATEWAY SWITCH]: for SOURCE alone, in FAMILY.
source_route() {
	if [[ $3 == via ]]; then
		on "$1" ip route "$2" "$SOURCE" via "$(link_address "$4" "$5")" dev "$5"
	else
		on "$1" ip route "$2" unreachable "$SOURCE"
	fi
}
