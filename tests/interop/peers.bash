# shellcheck shell=bash
# What the scenarios with other programs' routers share. They run under emulation, which is slow, so
# their streams and their timers are too. Debian's FRR and pimd have no IPv6.

# shellcheck disable=SC2034
RATE=50 DETECTION_MS=1500

# start_slow_agent ROUTER [SETTING...]
start_slow_agent() {
	start_agent "$1" 'bfd: {interval: 500ms}' 'holdtime: 30s' \
		'membership: {last-member-interval: 200ms}' "${@:2}"
}

send_slowly() {
	send "$@" --rate "$RATE"
}

# arrives_once [RECEIVER]: once it flows, the next packets come with none lost, doubled or late.
arrives_once() {
	local name=${1:-receiver}
	wait_flowing "$name" 25 && mark "$name" && wait_flowing "$name" 50 &&
		expect_stream "$name" '.lost == 0 and .duplicates == 0 and .reordered == 0'
}

# start_frr_pimd ROUTER <CONFIG
start_frr_pimd() {
	start_frr "$1" zebra </dev/null && start_frr "$1" pimd
}

# wait_frr ROUTER COMMAND CONDITION
wait_frr() {
	wait_until expect_frr "$1" pimd "$2 json" "$3"
}
