# shellcheck shell=bash
# The rows that ask what the receiver misses.

# start_pair [SETTING...]
start_pair() {
	subject start r1 200 "$@"
	subject start r2 100 "$@"
}

# Left alone, FRR 8.4 never takes over: when BFD removes the DR it holds no election, and a new DR
# forwards for a member only at its next report. So a bystander sends it Hellos whose priority keeps
# changing, and queries every second, which is the shortest interval that IGMP can express.
add_bystander() {
	[[ $SUBJECT == FRR ]] || return 0
	host bystander
	plug bystander lan 200
	local repeat=("$LAB_BUILD/tools/inject" --interface lan --source "$(address bystander)"
		--checksum --repeat 0)
	spawn hellos bystander "${repeat[@]}" --rate 20 --protocol 103 \
		'2000 0000 0001 0002 0069 0013 0004 0000000'{0,1}
	spawn queries bystander "${repeat[@]}" --rate 1 --protocol 2 --destination 224.0.0.1 \
		--router-alert '1101 0000 00000000 0a7d 0000'
}

# cut_repeatedly COUNT CASE FILTER: samples what the filter makes of the report of each cut.
cut_repeatedly() {
	local json
	wait_flowing
	for _ in $(repeats "$1"); do
		subject settle
		mark
		# Polling must not tie the cut to the heartbeats, or share the cores with the takeover.
		pause "0.$((100 + RANDOM % 100))"
		cut_off "$DR"
		pause "$(calculate "0.1 + $INTERVAL * $MULTIPLIER / 1000")"
		wait_flowing
		json=$(report)
		sample "$2" "$(jq "$3" <<<"$json")"
		sample "$2, duplicates" "$(jq .duplicates <<<"$json")"
		mend "$DR"
		# FRR goes on forwarding after it has lost the role, which would hide the next gap.
		[[ $SUBJECT != FRR ]] || frr_restart "$BACKUP"
	done
}

# takeover INTERVAL RATE CUTS [SETTING...]
takeover() {
	INTERVAL=$1
	topology 2
	add_bystander
	start_pair "${@:4}"
	stream "$2"
	receive
	cut_repeatedly "$3" "$1" '[.holes[].gap_ms, 0] | max'
}

row_takeover() {
	local interval
	for interval in 10 3.3 100; do in_lab pimlatch takeover "$interval" 10000 20; done
}

row_flow_watch() {
	local interval
	for interval in 10 100; do in_lab pimlatch takeover "$interval" 10000 10 'flow-watch: 2ms'; done
}

# FRR's shortest interval is 10 ms.
row_vm_takeover() {
	local interval who
	for interval in 10 100; do
		for who in pimlatch FRR; do in_lab "$who" takeover "$interval" 1000 4; done
	done
}

# At 1 ms x 30, the moment of the cut moves the gap by 1 ms at most, so medians can be compared.
takeover_of_flows() {
	INTERVAL=1 MULTIPLIER=30
	start_flows "$1"
	cut_repeatedly 5 "$1" .loss_span_ms
}

# start_flows COUNT [SETTING...]
start_flows() {
	topology 2
	start_pair "${@:2}"
	wait_until pimlatch_has_roles
	report_groups "$1"
	wait_until are_all_wanted "$1"
	stream 20000 --flows "$1"
	receive --tap --flows "$1"
}

# Like a host, this repeats its reports in case some were lost.
are_all_wanted() {
	send_reports && pause 0.5 &&
		expect_show r1 lans "lan.flows_wanted == $1" && expect_show r2 lans "lan.flows_wanted == $1"
}

row_flows() {
	local flows
	for flows in 1 1000 100000; do in_lab pimlatch takeover_of_flows "$flows"; done
}

# event CASE COMMAND...
event() {
	local json
	wait_flowing
	mark
	"${@:2}"
	wait_flowing receiver 500
	json=$(report)
	sample "$1" "$(jq .lost <<<"$json")"
	sample "$1, duplicates" "$(jq .duplicates <<<"$json")"
}

and_settle() {
	"$@"
	subject settle
}

lose_uplink() {
	carrier "$1" uplink down
	pause 2
	carrier "$1" uplink up
}

# events ROUNDS: each round begins and ends with one router.
events() {
	local round DR=r2
	topology 2
	add_bystander
	subject start r1 100
	stream 1000
	receive
	for round in $(repeats "$1"); do
		event join and_settle subject start "$DR" $((100 + round))
		event restart and_settle subject restart "$DR"
		event drain and_settle subject drain "$DR"
		event uplink and_settle lose_uplink "$DR"
		event stop subject stop "$DR"
	done
}

row_events() {
	in_lab pimlatch events 3
}

events_of_flows() {
	start_flows "$1"
	subject settle
	event restart and_settle subject restart "$DR"
	event drain and_settle subject drain "$DR"
	event uplink and_settle lose_uplink "$DR"
	event stop subject stop "$DR"
}

# The last four of those events with 100,000 flows, twice, at 20,000 packets/s dealt round-robin.
row_flow_events() {
	for _ in $(repeats 2); do in_lab pimlatch events_of_flows 100000; done
}

row_vm_events() {
	in_lab pimlatch events 2
	in_lab FRR events 2
}

# Two agents and two bfdd share a LAN, with a busy loop for each core and a sender at full speed.
stability() {
	local i before
	INTERVAL=10
	topology 4
	start_pair
	start_bfdd r3 "$(address r4) interface lan"
	start_bfdd r4 "$(address r3) interface lan"
	send --rate 0
	receive
	subject settle
	wait_until expect_frr r3 bfdd 'show bfd peers json' '.[0].status == "up"'
	wait_flowing
	pause 2
	mark
	before=("$(pimlatch_flaps)" "$(frr_flaps)")
	for ((i = 0; i < $(nproc); i++)); do spawn busy"$i" source sh -c 'while :; do :; done'; done
	pause "$1"
	sample failures $(($(pimlatch_flaps) - before[0]))
	SUBJECT=FRR sample failures $(($(frr_flaps) - before[1]))
	sample duplicates "$(report | jq .duplicates)"
	sample packets "$(report | jq .received)"
	sample seconds "$1"
}

# start_bfdd ROUTER PEER...
start_bfdd() {
	start_frr "$1" zebra </dev/null
	start_frr "$1" bfdd < <(
		bfdd_profile
		printf ' peer %s\n  profile timers\n exit\n' "${@:2}"
	)
}

pimlatch_flaps() {
	local router
	for router in r1 r2; do
		show "$router" counters '.counters[] | select(.name == "bfd_failures") | .value'
	done | jq -s add
}

frr_flaps() {
	local router
	for router in r3 r4; do frr "$router" bfdd 'show bfd peers counters json'; done |
		jq -s 'map(.[0]."session-down") | add'
}

# Two agents and two bfdd on one LAN at 10 ms × 3, with a busy loop for each core and a sender at
# full speed. It counts failed sessions at both ends. A heartbeat that is only just late opens the
# backup's gate without a failure, so duplicates are counted too.
row_stability() {
	in_lab pimlatch stability "${STABILITY_SECONDS:-600}"
}
