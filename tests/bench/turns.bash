# shellcheck shell=bash
# The row that asks how long each event that touches 100,000 flows holds the main loop.

TURN_FLOWS=${TURN_FLOWS:-100000}

# launch_timed [SETTING...]: r1, with tests/tools/turns.c.
launch_timed() {
	(($# == 0)) || configure_timed "$@"
	spawn r1 r1 env LD_PRELOAD="$LAB_BUILD/tools/turns.so" TURNS_FILE="$LAB_DIR/turns" \
		"$PIMLATCH" run -c "$(config_of r1)" --instance "$(instance_of r1)"
	wait_agent r1
}

configure_timed() {
	configure r1 'priority: 200' 'holdtime: 20s' 'bfd: {interval: 500ms}' "$@"
}

reload_with() {
	configure_timed "$@" && pimlatch r1 reload >/dev/null
}

# The nanoseconds for which the main loop has run, or waited for a CPU.
busy_time() {
	awk '{ printf "%.0f", $1 + $2 }' "/proc/$(pid_of r1)/schedstat"
}

# Whether r1 has ended, or was busy for under a tenth of 1.2 s, which spans a proxy's repeats.
is_at_rest() {
	local before
	before=$(busy_time) || return 0
	pause 1.2
	! is_running r1 || (($(busy_time) - before < 120000000))
}

# longest_turn CASE COMMAND...: until the agent is at rest again.
longest_turn() {
	local kind cpu wall
	: >"$LAB_DIR/turns"
	"${@:2}"
	wait_until is_at_rest
	while read -r kind cpu wall; do
		SUBJECT=cpu sample "$1, $kind" "$cpu"
		SUBJECT=wall sample "$1, $kind" "$wall"
	done < <(awk 'BEGIN { cpu["turn"] = wall["turn"] = 1 }
		$2 > cpu[$1] { cpu[$1] = $2 } $3 > wall[$1] { wall[$1] = $3 }
		END { for (kind in cpu) print kind, cpu[kind], wall[kind] }' "$LAB_DIR/turns")
}

has_all_flows() {
	send_reports && pause 0.5 && expect_show r1 lans "lan.flows_wanted == $TURN_FLOWS"
}

learn_flows() {
	wait_role r1 dr && wait_until has_all_flows
}

flap() {
	carrier r1 "$1" down && pause "$2" && carrier r1 "$1" up
}

reroute() {
	on r1 ip route replace blackhole 203.0.113.0/24 && pause 1 && route r1 feed core uplink
}

# readdress SWITCH
readdress() {
	local old
	old=$(address r1 "$1")
	on r1 sysctl -qw "net.ipv4.conf.$1.promote_secondaries=1"
	on r1 ip -batch - <<<"address add ${old%.*}.9/24 dev $1"$'\n'"address del $old/24 dev $1"
}

# Overwrites enough flows that the audit's next slices meet one.
edit_flows() {
	local pin size mapped='0 0 0 0 0 0 0 0 0 0 255 255' zeros i
	pin=$(pins_of r1)/flows
	size=$(on r1 bpftool -j map show pinned "$pin" | jq .bytes_value)
	printf -v zeros '%*s' "$size" ''
	for i in {1..100}; do
		echo "map update pinned $pin key $mapped ${SOURCE//./ } $mapped 232 1 2 $i value ${zeros// /0 }"
	done | on r1 bpftool batch file - >/dev/null
	wait_log r1 'flows: repaired'
}

restart_timed() {
	stop r1 USR2 && launch_timed "$@"
}

ask_proxy() {
	inject core --protocol 2 --destination 224.0.0.1 --router-alert --checksum \
		'1101 0000 00000000 027d 0000'
}

begin_turns() {
	export LAB_TIMEOUT=90
	topology 2 routed
	report_groups "$TURN_FLOWS"
	launch_timed "$@"
}

turns_of_pim() {
	begin_turns 'uplink/protocol: pim'
	longest_turn learning learn_flows
	longest_turn 'a backup joins' start_agent r2 'bfd: {interval: 500ms}'
	longest_turn 'a backup leaves' stop r2
	longest_turn 'a route goes and returns' reroute
	longest_turn 'the uplink flaps' flap uplink 1
	longest_turn 'the uplink is readdressed' readdress uplink
	longest_turn 'the LAN flaps' flap lan 1
	longest_turn 'the LAN is readdressed' readdress lan
	longest_turn 'the map is edited' edit_flows
	longest_turn restart restart_timed
	longest_turn migration restart_timed '/limits: {flows: 140000}'
	learn_flows
	longest_turn 'the LAN loses a family' reload_with 'families: [ipv6]'
	reload_with 'uplink/protocol: pim'
	learn_flows
	longest_turn 'the uplink becomes a proxy' reload_with 'uplink/protocol: proxy'
	longest_turn 'the proxy becomes a PIM uplink' reload_with 'uplink/protocol: pim'
	longest_turn stop stop r1
}

turns_of_proxy() {
	begin_turns 'uplink/protocol: proxy'
	longest_turn 'learning, with a proxy' learn_flows
	longest_turn 'the proxy is queried' ask_proxy
	longest_turn 'the proxy flaps' flap uplink 0.02
	longest_turn 'the proxy is readdressed' readdress uplink
	longest_turn 'stop, with a proxy' stop r1
}

# report_sources: like report_groups, for GROUP and the sources from 10.0.0.1 on.
report_sources() {
	awk -v count="$TURN_FLOWS" 'BEGIN {
		for (first = 1; first <= count; first += 250) {
			printf "2200000000000001050000fae8010101"
			for (i = first; i < first + 250; i++) printf "0a%06x", i
			print ""
		}
	}' >"$LAB_DIR/reports"
}

leave_group() {
	inject receiver --protocol 2 --destination 224.0.0.22 --router-alert --checksum \
		'2200 0000 0000 0001 0300 0000 e8010101'
	wait_show r1 status '.status.flows == 0'
}

# turns_of_sources PROTOCOL
turns_of_sources() {
	begin_turns "uplink/protocol: $1"
	report_sources
	on r1 ip route add 10.0.0.0/8 via "$(address core uplink)"
	longest_turn "learning, of one group, $1" learn_flows
	longest_turn "the uplink flaps, of one group, $1" flap uplink 1
	longest_turn "the one group is left, $1" leave_group
}

# A preloaded library times the main loop's thread from each `epoll_wait()` to the next, and the
# longest turn counts, from the event until the agent is at rest. Turns under 1 ms count as 1 ms.
# There are 100,000 groups of one source, behind an upstream router or a proxy uplink, or else one
# group of 100,000 sources; and no data. Twice.
row_turns() {
	for _ in $(repeats 2); do
		in_lab pimlatch turns_of_pim
		in_lab pimlatch turns_of_proxy
		in_lab pimlatch turns_of_sources pim
		in_lab pimlatch turns_of_sources proxy
	done
}
