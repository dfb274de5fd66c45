# shellcheck shell=bash
# On top of lab.bash: two networks between the source and the routers.
#
#   source (.100) ---+--- red ---+               `routed` puts a router into each network: `red1`
#                    +--- blue --+--- rN (.N)    and `blue1`, with the source behind them on `feed`
#   receiver (.100) ------- lan -+

# shellcheck source=tests/lab/lab.bash
source "${BASH_SOURCE[0]%/*}/lab.bash"

# A pattern for red and blue.
BOTH_UPLINKS='[rb][el][du]*'

# two_paths ROUTERS [routed]: sets TWIN_SOURCE and TWIN_GROUP too.
two_paths() {
	local i network
	switch red && switch lan && switch blue && host source receiver || return
	for ((i = 1; i <= $1; i++)); do
		router "r$i" || return
		for network in lan red blue; do plug "r$i" $network "$i" || return; done
	done
	plug receiver lan 100 && route receiver default r1 lan || return
	if [[ ${2:-} == routed ]]; then
		add_cores "$1"
	else
		plug source red 100 && plug source blue 100 &&
			on source ethtool -K blue tx off >/dev/null
	fi || return
	checksums source finished && use_family "$FAMILY"
	# shellcheck disable=SC2034
	TWIN_GROUP=${GROUP%1}2 TWIN_SOURCE=$([[ ${2:-} == routed ]] || address source blue)
}

# The route through red is the better one.
add_cores() {
	local i network metric=10 number=253
	switch feed && plug source feed 100 || return
	for network in red blue; do
		router ${network}1 && plug ${network}1 $network 254 && plug ${network}1 feed $((number++)) &&
			LAN=$network UPLINK=feed launch_agent ${network}1 'bfd: off' 'election: standard' \
				'/rps: [198.18.4.200, "2001:db8:4::200"]' || return
		for ((i = 1; i <= $1; i++)); do
			on "r$i" ip -batch - <<-END || return
				route add 198.18.4.0/24 via $(FAMILY=ipv4 address ${network}1) metric $metric
				route add 2001:db8:4::/64 via $(FAMILY=ipv6 link_address ${network}1) dev $network metric $metric
			END
		done
		metric=20
	done
}

# configure_merge ROUTER ENTRY [SETTING...]: as `configure`, with both uplinks and one entry.
configure_merge() {
	UPLINK=$BOTH_UPLINKS configure "$1" "/merge: [$2]" "${@:3}"
}

# one_flow [KEYS]: an entry for GROUP over two paths.
one_flow() {
	echo "{groups: [\"$GROUP\"], ${1:-}}"
}

# two_flows [KEYS]: an entry for GROUP and its twin.
two_flows() {
	echo "{group: \"$GROUP\", source: \"$SOURCE\", with: {group: \"$TWIN_GROUP\", source: \"$TWIN_SOURCE\"}, ${1:-}}"
}

# send_copies [OPTION...]: the same flow on both networks.
send_copies() {
	send --source "$SOURCE" --twin-interface blue "$@"
}

# send_twins [OPTION...]: GROUP on red, and its twin on blue.
send_twins() {
	send --twin-interface blue --twin-group "$TWIN_GROUP" "$@"
}

# wait_paths ROUTER RED BLUE: until those are the states of its paths.
wait_paths() {
	wait_show "$1" paths "[.paths | sort_by(.interface != \"red\")[].state] == [\"$2\", \"$3\"]"
}
