# shellcheck shell=bash
# What the scenarios of the data path share.

EXACTLY_ONCE='.received > 0 and .lost == 0 and .duplicates == 0'
# shellcheck disable=SC2034
FLAWLESS="$EXACTLY_ONCE and .reordered == 0"

# add_lans N...: gives r1 the LAN lanN, with the host receiverN.
add_lans() {
	local n
	for n; do
		switch "lan$n" && host "receiver$n" && plug r1 "lan$n" 1 &&
			plug "receiver$n" "lan$n" 100 || return
	done
}

# take_xdp_frames ROUTER SWITCH...: lets the router's cables carry the frames of native XDP.
take_xdp_frames() {
	local switch
	for switch in "${@:2}"; do on switches ethtool -K "$1-$switch" gro on || return; done
}

# needs_kernel VERSION REASON
needs_kernel() {
	printf '%s\n' "$1" "$(uname -r)" | sort -CV || skip "before Linux $1, $2"
}

# start_dr_and_backup [SETTING...]: r1 and r2, with a stream that is flowing and marked.
start_dr_and_backup() {
	launch_agent r1 'priority: 200' "$@"
	send
	receive
	wait_role r1 dr || return
	launch_agent r2 'priority: 150' "$@"
	wait_backup r2 r1 && wait_flowing && mark
}
