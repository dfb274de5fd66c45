# shellcheck shell=bash
# Streams, injected packets and captures. Run build/tools/traffic or build/tools/inject without
# arguments for their options, which override those given here, and for the fields of a report.
#
# The first argument of a stream function may name the sender or the receiver, by default `source`
# and `receiver`. A name is a node's, with a suffix if it has several: `receiver.2`. `stop NAME`
# ends a stream, or leaves its groups.

# Sets `name`, `node`, `switch` and `options` from DEFAULT [NAME] [OPTION...].
stream_arguments() {
	name=$1 options=("${@:2}")
	if [[ ${2:--} != -* ]]; then name=$2 options=("${@:3}"); fi
	node=${name%%.*}
	choose_switch "$node"
}

# send [NAME] [OPTION...]: 1,000 packets a second to GROUP.
#
# veth queues a packet on the sender's CPU, and Linux 6.1 leaves it there while that CPU's ksoftirqd
# is runnable, as it often is under emulation. A sender that moved would overtake itself.
# shellcheck disable=SC2120
send() {
	local name node switch options pin=()
	[[ -z ${LAB_VM:-} ]] || pin=(taskset --cpu-list 0)
	stream_arguments source "$@" &&
		spawn "$name" "$node" "${pin[@]}" "$LAB_BUILD/tools/traffic" send \
			--interface "$switch" --group "$GROUP" "${options[@]}"
}

# receive [NAME] [OPTION...]: joins SOURCE and GROUP. `--source any` joins for any source, and
# `--tap` watches without joining.
# shellcheck disable=SC2120
receive() {
	local name node switch options
	stream_arguments receiver "$@" || return
	is_running "$name" || rm -f "$LAB_DIR/$name.control"
	spawn "$name" "$node" "$LAB_BUILD/tools/traffic" receive --interface "$switch" \
		--group "$GROUP" --source "${SOURCE:-any}" --control "$LAB_DIR/$name.control" \
		"${options[@]}" && wait_ready "$name" report "$name"
}

# report [NAME]: JSON, for the time since the last mark. A loss shows only once a later packet has
# arrived, so wait_flowing comes first.
report() {
	"$LAB_BUILD/tools/traffic" report --control "$LAB_DIR/${1:-receiver}.control"
}

# mark [NAME]: counts from zero again.
# shellcheck disable=SC2120
mark() {
	"$LAB_BUILD/tools/traffic" mark --control "$LAB_DIR/${1:-receiver}.control" >/dev/null
}

# expect_stream [NAME] CONDITION: as in `expect_stream '.lost == 0 and .duplicates == 0'`.
expect_stream() {
	holds "$(report "${2:+$1}")" "${*: -1}"
}

# wait_stream [NAME] CONDITION
wait_stream() {
	wait_until expect_stream "$@"
}

# wait_flowing [NAME [PACKETS]]: until every flow has had a packet that lies PACKETS (100) past the
# highest so far.
# shellcheck disable=SC2120
wait_flowing() {
	local name=${1:-receiver}
	[[ $(report "$name") =~ \"highest\":([0-9]+) ]] &&
		wait_until has_passed "$name" $((BASH_REMATCH[1] + ${2:-100}))
}

has_passed() {
	local json
	json=$(report "$1") && echo "$json" &&
		[[ $json =~ \"stalest\":([0-9]+) ]] && ((BASH_REMATCH[1] >= $2))
}

# expect_after PACKETS CONDITION: once the stream has gone on for that long. Counts from zero again.
expect_after() {
	wait_flowing receiver "$1" && expect_stream "$2" && mark
}

# wait_silent [NAME [MILLISECONDS]]: until nothing has arrived for that long (500).
# shellcheck disable=SC2120
wait_silent() {
	wait_stream "${1:-receiver}" ".silent_ms >= ${2:-500}"
}

# inject NODE [OPTION...] HEX...: as in `inject receiver --protocol 103 --checksum '2000 0000'`.
# A payload comes from the node's link address.
inject() {
	local switch
	choose_switch "$1" &&
		on "$1" "$LAB_BUILD/tools/inject" --interface "$switch" \
			--source "$(link_address "$1")" "${@:2}"
}

# capture NAME PORT [FILTER]: records a whole switch (`lan`) or both directions of one of its ports
# (`r1-lan`) in $LAB_DIR/NAME.pcap. The filter is tcpdump's.
capture() {
	: >"$LAB_DIR/$1.log"
	spawn "$1" switches tcpdump -Z root -U --immediate-mode -s 10000 -B 32768 -i "$2" \
		-w "$LAB_DIR/$1.pcap" "${3:-}" && wait_ready "$1" grep -q listening "$LAB_DIR/$1.log"
}

# captured NAME FILTER [FIELD...]: a line for each packet that tshark's filter matches, so far.
# Fails if there is none, and with status 2 if tshark refuses the filter.
captured() {
	local field fields=() lines errors=$LAB_DIR/tshark.$BASHPID
	(($# == 2)) || fields=(-T fields)
	for field in "${@:3}"; do fields+=(-e "$field"); done
	lines=$(tshark -n -r "$LAB_DIR/$1.pcap" -o ip.check_checksum:TRUE -o udp.check_checksum:TRUE \
		-d udp.port==5001,data -Y "$2" "${fields[@]}" 2>"$errors") ||
		grep -q 'cut short' "$errors" || {
		cat "$errors" >&2
		return 2
	}
	[[ -n $lines ]] && echo "$lines"
}

# wait_captured NAME FILTER
wait_captured() {
	wait_until captured "$@"
}

# expect_not_captured NAME FILTER: unlike `not captured`, a mistyped filter fails.
expect_not_captured() {
	local status=0
	captured "$@" || status=$?
	((status == 1)) || fail "expected no packet of $1 to match $2"
}
