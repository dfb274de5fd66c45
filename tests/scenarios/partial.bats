#!/usr/bin/env bats
# Faults of one flow, path or route, with the default config and in both families at once: no channel
# stays black beside a router that receives it.

bats_require_minimum_version 1.5.0
load ../lab/partial

setup() { lab_start; }
teardown() { lab_stop; }

# How long a router waits for an answer before it covers a flow that it has never seen on the LAN,
# and how long a DR that cannot reach the RP takes to hand over.
ANSWER_MS=500 HANDOVER_MS=200

# expect_cost MOST-LOST: once the stream flows again, whoever forwards it. Counts from zero.
expect_cost() {
	at_receiver wait_flowing 500
	at_receiver expect_stream ".lost <= $1 and .duplicates <= $IN_FLIGHT"
	at_receiver mark
}

expect_covered() {
	at_receiver wait_stream '.lost > 0'
	expect_cost "$(packets_in "$COVER_MS")"
}

# The role may move, which is all that the other stream may feel.
expect_other_unharmed() {
	at_other wait_flowing 25
	at_other expect_stream ".lost <= $IN_FLIGHT and .duplicates <= $IN_FLIGHT"
}

@test "a DR that loses one of two uplinks is covered, until the uplink returns" {
	start_with_two_uplinks
	carrier r1 uplink down
	expect_covered
	carrier r1 uplink up
	wait_lans r1 '.flows_arriving == 2'
	expect_cost "$IN_FLIGHT"
	expect_other_unharmed
}

@test "a DR that loses one source's route is covered, until the route returns" {
	topology 2 routed
	add_second_source feed
	start_with_two_streams
	both source_route r1 add unreachable
	expect_covered
	both source_route r1 del unreachable
	wait_lans r1 '.flows_arriving == 2'
	expect_cost "$IN_FLIGHT"
	expect_other_unharmed
}

@test "a flow that a filter keeps from the DR is covered, until the filter goes" {
	start_with_two_uplinks
	drop to r1 uplink 'udp dport 5001'
	expect_covered
	drop_nothing
	wait_lans r1 '.flows_arriving == 2'
	expect_cost "$IN_FLIGHT"
	expect_other_unharmed
}

# The DR answers the backup's first question, and stands down when it sees the backup's copies.
@test "a DR whose data a filter drops, while its heartbeats pass, is covered" {
	start_with_two_uplinks
	drop from r1 lan 'udp dport 5001'
	expect_covered
	at_receiver wait_flowing 4000
	expect_cost "$IN_FLIGHT"
	drop_nothing
	expect_cost "$IN_FLIGHT"
	expect_other_unharmed
}

@test "a DR that is covered for long hands over, since that costs no flow" {
	start_with_two_uplinks
	carrier r1 uplink down
	wait_dr r2
	expect_covered
	expect_other_unharmed
}

@test "two routers that each lack one flow deliver both, and the role stays" {
	start_with_two_uplinks
	carrier r2 uplink2 down
	carrier r1 uplink down
	expect_covered
	# Longer than a covered DR waits before it hands over.
	at_receiver wait_flowing 5000
	untouched 'each router lacks one flow' r1
	at_other expect_stream '.lost == 0 and .duplicates == 0 and .silent_ms < .elapsed_ms'
}

# names_the_flows ROUTER COMMAND...: those of the first stream, and none of the second.
names_the_flows() {
	local said
	said=$(pimlatch "$@" 2>&1) || true
	[[ $said == *232.1.1.1* && $said == *ff3e::8000:1* && $said != *232.1.1.2* &&
		$said != *ff3e::8000:2* && $said != *'No problem here'* ]] || fail "$said"
}

expect_cover_is_told() {
	wait_show r2 events 'any(.events[]; .kind == "flow" and (.text | contains($group)))' &&
		wait_log r2 "$GROUP" && wait_log r1 "$GROUP" &&
		not pimlatch r1 explain "$SOURCE" "$GROUP" &&
		[[ $(pimlatch r2 explain "$SOURCE" "$GROUP") == *cover* ]]
}

# r2 lacks the other flow, so that the role stays where it is.
@test "both routers name a flow that is covered" {
	start_with_two_uplinks
	drop to r2 uplink2 'udp dport 5002'
	drop to r1 uplink 'udp dport 5001'
	wait_lans r1 '.feed == "partial" and .flows_lacking == 1 and (.warm | not)'
	wait_lans r2 '.flows_covering == 1'
	both expect_cover_is_told
	for router in r1 r2; do
		run pimlatch $router doctor
		[[ $output == *232.1.1.1* && $output == *ff3e::8000:1* ]] || fail "$output"
	done
	drop_nothing
	for router in r1 r2; do
		wait_lans $router '.feed == "ok" and .flows_lacking == 0 and .flows_covering == 0 and .warm'
	done
}

join_stream() {
	receive "$RECEIVER"
}

send_stream() {
	send "source.$FAMILY"
}

@test "a flow that is joined after the DR lost its uplink arrives a second later" {
	topology 2
	add_second_uplink r1 r2
	UPLINK='uplink*' start_agent r1 'priority: 200'
	UPLINK='uplink*' launch_agent r2
	both send_stream
	both start_other_stream
	wait_standing_by r2
	at_other wait_flowing 10
	at_other mark
	carrier r1 uplink down
	both join_stream
	wait_lans r2 '.flows_wanted == 2'
	time_notice r2 $((COVER_MS + 1000)) true
	at_receiver expect_stream '.received > 0'
	expect_cost "$IN_FLIGHT"
	expect_other_unharmed
}

# What any desktop does: it joins SSDP's group, and sends one search that no router may forward.
search_by_ssdp() {
	local ssdp=239.255.255.250
	[[ $FAMILY == ipv4 ]] || ssdp=ff05::c
	receive "$RECEIVER.ssdp" --group $ssdp --source any --port 1900 &&
		wait_show r1 groups "any(.groups[]; .group == \"$ssdp\")" &&
		send "$RECEIVER.search" --group $ssdp --port 1900 --ttl 1 --count 1 &&
		wait_exit "$RECEIVER.search"
}

@test "a DR whose upstream router dies hands over, though a host has searched by SSDP" {
	topology 1 routed
	switch uplink2
	router r2 core2
	plug r2 lan 2
	plug r2 uplink2 2
	plug core2 uplink2 254
	plug core2 feed 253
	route r2 feed core2 uplink2
	LAN=uplink2 UPLINK=feed launch_agent core2 'bfd: off' 'election: standard'
	start_agent r1 'priority: 200'
	UPLINK=uplink2 launch_agent r2
	both start_stream
	expect_settled r1 r2
	both search_by_ssdp
	cut_off core uplink
	wait_dr r2
	expect_covered
}

start_any_source_stream() {
	send "source.$FAMILY" --group "$ASM_GROUP" && receive "$RECEIVER" --group "$ASM_GROUP" --source any
}

# The sender is on a second LAN of both routers, and no RP is known.
start_between_two_lans() {
	switch lan && switch lan2 && host source receiver && router r1 r2
	for n in 1 2; do plug "r$n" lan "$n" && plug "r$n" lan2 "$n"; done
	plug receiver lan 100
	plug source lan2 100
	checksums source finished
	printf 'lans: {"lan*": {startup-wait: 1s, priority: 200}}\n' >"$(config_of r1)"
	printf 'lans: {"lan*": {startup-wait: 1s}}\n' >"$(config_of r2)"
	start_agent r1
	launch_agent r2
	both start_any_source_stream
	expect_settled r1 r2
}

@test "with no RP, a DR that loses its link to the sender's LAN is covered" {
	start_between_two_lans
	carrier r1 lan2 down
	expect_covered
}

@test "with no RP, a DR that gets the heartbeats of the sender's LAN but not its data is covered" {
	start_between_two_lans
	drop to r1 lan2 'udp dport 5001'
	expect_covered
}

# The backup knows it, and says so wherever an operator would look.
expect_backup_in_the_dark() {
	wait_lans r2 '(.warm | not) and .flows_lacking == 1'
	run -1 pimlatch r2 health --ready
	wait_until names_the_flows r2 doctor
}

drain_is_refused() {
	run -1 pimlatch r1 drain
	names_the_flows r1 drain
	wait_lans r1 '.drained | not'
	untouched 'a drain that would cost a flow' r1
}

@test "a drain is refused while the backup's feed is silently dead, and works once it is back" {
	start_pair
	drop to r2 uplink 'udp dport 5001'
	expect_backup_in_the_dark
	drain_is_refused
	drop_nothing
	wait_standing_by r2
	pimlatch r1 drain
	hitless 'drain' r2
}

@test "a drain is refused while one flow of the backup is silently dead, and names only that" {
	start_with_two_uplinks
	drop to r2 uplink 'udp dport 5001'
	expect_backup_in_the_dark
	drain_is_refused
}

@test "a router that is drained by force covers what its successor lacks" {
	start_with_two_uplinks
	drop to r2 uplink 'udp dport 5001'
	wait_lans r2 '.warm | not'
	time_notice 'r2 r1' $((COVER_MS + ANSWER_MS)) pimlatch r1 drain --force
	at_receiver wait_flowing 2000
	expect_cost "$(packets_in "$NOTICE_MS")"
	expect_other_unharmed
}

@test "a stop waits for a backup that lacks a flow, but not for ever, and says what it costs" {
	start_with_two_uplinks
	drop to r2 uplink 'udp dport 5001'
	wait_lans r2 '.warm | not'
	: >"$(log_of r1)"
	at_receiver mark
	stop r1
	((EXIT_STATUS == 0))
	grep 'warning: .*232\.1\.1\.1' "$(log_of r1)"
	grep 'warning: .*ff3e::8000:1' "$(log_of r1)"
	at_receiver expect_stream '.lost == 0 and .duplicates == 0 and .elapsed_ms - .silent_ms >= 4900'
	expect_other_unharmed
}

@test "a stop that waits for the backup's flow is hitless when the flow returns" {
	start_with_two_uplinks
	drop to r2 uplink 'udp dport 5001'
	wait_lans r2 '.warm | not'
	signal r1 TERM
	# Nothing slow comes between: it waits for 5 s.
	wait_log r1 stopping
	drop_nothing
	wait_exit r1
	hitless 'stop, once the backup has every flow' r2
	expect_other_unharmed
}

move_route_to_the_lan() {
	carrier r1 uplink down && both source_route r1 add via r2 lan2
}

@test "a router that loses its uplink is fed across a LAN that it shares with another" {
	topology 1
	switch lan2
	router r2
	plug r2 lan2 2
	plug r2 uplink 2
	plug r1 lan2 1
	LAN='lan*' start_agent r1 'priority: 200'
	LAN=lan2 launch_agent r2
	both start_stream
	LAN=lan2 wait_lans r2 '.role == "bdr" and .warm'
	expect_settled r1
	# One agent follows the route, 10 ms after it has changed, and then the other follows its Join.
	time_notice 'r1 r2' 10 move_route_to_the_lan
	resumes 'the route moves across the shared LAN' r1 "$NOTICE_MS"
	# Longer than r2 remembers a neighbour that has fallen silent.
	at_receiver wait_flowing 4500
	carrier r1 uplink up
	at_receiver wait_flowing 2500
	untouched 'the carrier is back, and the route is not' r1
}

ask_for_a_source_with_no_route() {
	local nowhere=198.19.0.7
	[[ $FAMILY == ipv4 ]] || nowhere=2001:db8:ffff::7
	receive "lurker.$FAMILY" --group "$(other_group)" --source $nowhere
}

@test "a host that asks for a source with no route costs downstream routers nothing" {
	switch uplink && switch lan && switch branch && host source receiver lurker && router r1 leaf
	plug r1 lan 1
	plug r1 uplink 1
	plug leaf branch 1
	plug leaf lan 50
	plug source uplink 100
	plug lurker lan 100
	plug receiver branch 100
	route leaf uplink r1 lan
	checksums source finished
	start_agent r1
	# Every ordinary router's default.
	LAN=branch UPLINK=lan launch_agent leaf 'uplink/priority: 1'
	wait_lans r1 '.state == "sticky" and .neighbors == 1'
	both ask_for_a_source_with_no_route
	wait_lans r1 '.flows_wanted == 1'
	both send_stream
	# Longer than a router without a feed takes to withdraw.
	receive leaf.clock --interface lan --tap
	wait_silent leaf.clock 2500
	expect_show leaf neighbors '[.neighbors[] | select(.interface == "lan")] | length == 2'
	both join_stream
	at_receiver wait_flowing 1500
	untouched 'a host asks for a source with no route' r1
}

# registered ROUTER: the Registers of FAMILY that have reached the RP from that router.
registered() {
	tcpdump -nr "$LAB_DIR/rp.pcap" "src $(address "$1" uplink) or src $(address "$1" lan)" 2>/dev/null |
		wc -l
}

has_registered() {
	(($(registered "$1") >= $2))
}

send_to_any_member() {
	send "receiver.$FAMILY" --group "$ASM_GROUP" --rate 100
}

# The node `receiver` sends, and `source`, behind `core`, plays the RP.
@test "the backup registers a LAN's source when the DR loses its route to the RP" {
	local rps='/rps: [{address: 203.0.113.100}, {address: "2001:db8:3::100"}]'
	LAB_NO_CORE_AGENT=1 topology 2 routed
	capture rp source-feed 'ip proto 103 or ip6 proto 103'
	start_agent r1 'priority: 200' "$rps"
	launch_agent r2 "$rps"
	wait_dr r1
	wait_lans r2 '.role == "bdr" and .warm'
	both send_to_any_member
	both wait_until has_registered r1 10
	both not has_registered r2 1
	time_notice 'r1 r2' "$HANDOVER_MS" both source_route r1 add unreachable
	both wait_until has_registered r2 100
	stop rp
	both expect_registered_once
}

# A packet's number is the first thing in it, with the low byte first.
expect_registered_once() {
	local numbers
	numbers=$(captured rp "pim.type == 1 && udp && ${FAMILY/ipv4/ip}" data.data |
		while read -r data; do echo $((16#${data:2:2}${data:0:2})); done | jq -s .)
	holds "$numbers" "length - (unique | length) <= $IN_FLIGHT and
		max - min + 1 - (unique | length) <= $(RATE=100 packets_in "$NOTICE_MS")"
}

hide_copies() {
	drop to r1 lan 'udp dport 5001' && drop to r2 lan 'udp dport 5001'
}

start_behind_a_switch_that_hides_copies() {
	topology 2
	hide_copies
	start_agent r1 'priority: 200'
	both start_stream
	expect_settled r1
	launch_agent r2
	wait_standing_by r2
}

@test "where the switch hides each router's data from the other, nothing is doubled" {
	start_behind_a_switch_that_hides_copies
	# Several questions, and their answers.
	at_receiver wait_flowing 5000
	untouched 'a backup starts behind a switch that hides copies' r1
	cut_off r1
	resumes 'the DR is cut off' r2 "$DETECTION_MS"
}

@test "where the switch hides each router's data from the other, a dead feed is covered" {
	start_behind_a_switch_that_hides_copies
	at_receiver wait_flowing 1500
	untouched 'a backup starts behind a switch that hides copies' r1
	# The DR takes its answer back within 750 ms, and then the backup waits for another.
	time_notice 'r1 r2' $((750 + COVER_MS + ANSWER_MS)) drop to r1 uplink 'udp dport 5001'
	at_receiver wait_stream '.lost > 0'
	expect_cost "$(packets_in "$NOTICE_MS")"
	# Though it sees no copies, the former DR does not forget what it lacks.
	wait_dr r2
	at_receiver wait_flowing 3500
	expect_show r1 lans 'all(.lans[]; .feed != "ok" and (.warm | not))'
}

@test "a switch that floods at first, and then hides the DR's copies, causes few duplicates" {
	start_pair
	time_notice 'r2 r1 r2' "$COVER_MS" hide_copies
	at_receiver wait_flowing 4000
	measure 'the switch starts to hide copies' r1 \
		".lost == 0 and .duplicates <= $(packets_in $((NOTICE_MS - COVER_MS)))"
}
