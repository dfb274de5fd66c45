#!/usr/bin/env bats
# Replay, counted at a real socket. The hold is long, so that no stall of this machine can make the
# routers' copies cross.

load ../lab/lab
load data_path

setup() {
	lab_start
	REPLAY=('flow-watch: 120ms' 'replay: {memory: 8MB}')
	# The DR keeps its role through the test, whatever becomes of it.
	PATIENT=('bfd: off' 'holdtime: 60s')
}

teardown() {
	lab_stop
}

# send_on first|last [NAME] [OPTION...]: veth queues packets on their CPU, so a sender that moved could
# overtake itself.
send_on() {
	local cpus name=source
	cpus=$(taskset --cpu-list --pid $$)
	cpus=${cpus##* }
	[[ ${2:--} == -* ]] || name=$2
	[[ $1 == first ]] && cpus=${cpus%%[,-]*} || cpus=${cpus##*[,-]}
	send "${@:2}" && taskset --cpu-list --pid "$cpus" "$(pid_of "$name")" >/dev/null
}

wait_holding() {
	local router
	for router; do wait_lan "$router" '.replay == "on"' || return; done
}

start_routers() {
	launch_agent r1 'priority: 200' "$@"
	send_on last
	receive
	wait_role r1 dr || return
	launch_agent r2 'priority: 150' "$@"
	wait_lan r2 '.role == "bdr" and .warm and .flows_arriving > 0' || return
	[[ $* == *'bfd: off'* ]] || wait_backup r2 r1
}

# start_replay [SETTING...]: r1 is DR, and r2 holds.
start_replay() {
	start_routers "${REPLAY[@]}" "$@" && wait_holding r1 r2 && wait_flowing && mark
}

cut_and_return() {
	use_family "$1"
	topology 2
	take_xdp_frames r2 lan uplink
	ATTACH=$2 start_replay
	expect_counter r2 replayed '== 0'
	cut_off r1
	wait_role r2 dr
	expect_after 500 "$FLAWLESS"
	expect_show r2 flows '.flows[0].replayed > 0'
	expect_show r2 lans 'lan | .replayed > 0 and .replay_late == 0 and .replay_guards'
	wait_log r2 'replayed [0-9]+ packets, 0 of them late'
	wait_lan r2 '.state == "sticky"' # or the old DR would have as good a claim
	mend r1
	wait_backup r1 r2
	wait_lan r2 '.replay_guards | not'
	expect_after 500 "$EXACTLY_ONCE"
	cut_off r2
	expect_after 700 "$FLAWLESS"
}

@test "replay loses nothing through a cut, a return and the next cut: IPv4 at TC" {
	cut_and_return ipv4 tc
}

@test "replay loses nothing through a cut, a return and the next cut: IPv6 behind XDP" {
	cut_and_return ipv6 xdp
}

@test "replay needs no agent while packets keep coming" {
	topology 2
	start_replay "${PATIENT[@]}"
	signal r2 STOP
	drop to r1 uplink 'udp dport 5001'
	expect_after 1000 "$FLAWLESS"
}

@test "replay sends the last burst of a flow, which no later packet carries" {
	use_family ipv6
	topology 2
	start_replay "${PATIENT[@]}"
	stop source
	wait_silent
	mark
	cut_off r1
	send --rate 0 --count 200 --size 1316
	wait_stream '.received == 200'
	wait_silent
	expect_stream "$FLAWLESS"
}

@test "replay repairs a DR that loses one packet in eight, and says so" {
	topology 2
	start_replay
	drop to r1 uplink 'udp dport 5001 numgen inc mod 8 == 0'
	wait_flowing receiver 1500
	drop_nothing
	wait_flowing receiver 500
	wait_stream '.lost == 0'
	expect_stream ".duplicates == 0 and .reordered > 150 and .reordered == $(lan_field r2 replayed)"
	expect_show r2 lans 'lan | .replay_late == .replayed and .role == "bdr"'
	expect_show r1 lans 'lan | .feed == "ok"'
	wait_doctor r2 'the forwarder loses packets'
}

@test "with replay, an upgrade, a drain and a stop of either router cost nothing" {
	topology 2
	start_replay 'holdtime: 20s'

	local router
	for router in r2 r1; do
		pimlatch $router stop --upgrade
		wait_exit $router
		start_agent $router
		expect_show $router lans 'lan | .replay == "on"'
		wait_backup r2 r1
		expect_after 300 "$FLAWLESS"
	done
	pimlatch r1 drain
	expect_after 300 "$FLAWLESS"
	pimlatch r1 undrain
	wait_backup r1 r2
	pimlatch r2 stop
	expect_after 300 "$FLAWLESS"
	expect_show r1 lans 'lan | .replay_guards | not'
}

@test "of three routers with replay, each in turn repairs what those ahead have lost" {
	topology 3
	start_replay "${PATIENT[@]}"
	launch_agent r3 "${REPLAY[@]}" "${PATIENT[@]}"
	wait_show r3 flows '.flows[0] | .packets > 0 and .wrong_input > 0'
	wait_lan r3 '.replay == "on" and .warm'
	cut_off r1
	expect_after 700 "$FLAWLESS"
	expect_counter r3 replayed '== 0'
	cut_off r2
	expect_after 900 "$FLAWLESS"
	expect_counter r3 replayed '> 0'
}

# The bytes of the maps that hold packets, in the router's pinned map of maps.
replay_memory() {
	local id total=0
	for id in $(on "$1" bpftool -j map dump pinned "$(pins_of "$1")/replay_pages" |
		jq -r '.[].value | arrays | reverse | map(ltrimstr("0x")) | "0x" + add'); do
		total=$((total + $(bpftool -j map show id "$((id))" | jq '.bytes_value * .max_entries')))
	done
	echo $total
}

has_replay_memory() {
	holds "$(replay_memory "$1")" ". >= $2 * 0.85 * 1048576 and . <= $2 * 1048576"
}

@test "a reload gives replay its memory, changes it and takes it back, and a full ring is reported" {
	topology 2
	start_routers 'flow-watch: 500ms' "${PATIENT[@]}"
	has_replay_memory r2 0
	expect_show r2 lans 'lan | .replay == "off"'

	reload_replay() {
		configure r2 'priority: 150' 'flow-watch: 500ms' "${PATIENT[@]}" "replay: $1" &&
			pimlatch r2 reload
	}
	reload_replay on
	wait_until has_replay_memory r2 32
	reload_replay '{memory: 2MB}'
	wait_until has_replay_memory r2 2
	wait_holding r2
	expect_after 100 "$FLAWLESS"

	stop source
	send --size 1400 --rate 2000
	wait_flowing
	mark
	cut_off r1
	wait_flowing receiver 3000
	expect_stream '.lost > 0 and .duplicates == 0'
	expect_show r2 lans 'lan | .replayed > 0 and .replay_overflows > 0'
	wait_log r2 'packets did not fit; the rate needs a memory of'
	wait_doctor r2 'needs a memory of .*, and it has 2MB'
	mark
	reload_replay off
	wait_until has_replay_memory r2 0
	expect_after 500 '.duplicates == 0'
}

@test "behind a switch that hides the DR's copies, replay starts at its last heartbeat" {
	topology 2
	drop to r2 lan 'udp dport 5001'
	start_replay 'bfd: {interval: 100ms, multiplier: 5}'
	expect_after 700 "$FLAWLESS"
	cut_off r1
	wait_role r2 dr
	expect_after 700 ".lost == 0 and .duplicates <= $(packets_in 100) and .reordered == 0"
}

# The node `receiver` sends, and `source`, on the uplink, listens.
start_lan_source() {
	start_agent r1 'priority: 200' 'uplink/protocol: proxy' "${REPLAY[@]}" "$@"
	wait_role r1 dr
	launch_agent r2 'uplink/protocol: proxy' "${REPLAY[@]}" "$@"
	wait_role r2 bdr
	wait_show r2 bfd 'any(.bfd[]; .family == $family and .kind == "tail" and .state == "up")'
	send_on last receiver
	receive source --source "$(address receiver)"
	wait_show r2 flows '.flows[0].outputs[0].interface == "uplink"'
	wait_show r2 uplinks 'all(.uplinks[]; .replay == "on")'
	wait_flowing source && mark source
}

@test "replay protects a LAN's source on a proxy uplink" {
	topology 2
	start_lan_source
	wait_flowing source 500
	expect_counter r2 replayed '== 0'
	cut_off r1
	wait_role r2 dr
	wait_flowing source 500
	expect_stream source "$FLAWLESS"
	expect_show r2 flows '.flows[0].replayed > 0'
	mend r1
	wait_lan r1 ".bdr != null"
	wait_flowing source 500
	expect_stream source "$EXACTLY_ONCE"
}

@test "where the upstream switch hides the DR's copies, a LAN's source is replayed from the last heartbeat" {
	use_family ipv6
	topology 2
	drop to r2 uplink 'udp dport 5001'
	start_lan_source 'bfd: {interval: 100ms, multiplier: 5}'
	wait_flowing source 700
	expect_stream source "$FLAWLESS"
	cut_off r1
	wait_role r2 dr
	wait_flowing source 700
	expect_stream source ".lost == 0 and .duplicates <= $(packets_in 100) and .reordered == 0"
}

# stall_feed ROUTER SECONDS: its packets queue at the switch for that long, and then come all at once.
stall_feed() {
	local shape="tc qdisc replace dev $1-uplink root tbf limit 10mb"
	on switches chrt --fifo 1 sh -ec "$shape rate 8bit burst 2kb; sleep $2; $shape rate 10gbit burst 1mb"
}

@test "replay sends nothing for a feed that lags, and a DR that stalls drops what was replayed" {
	topology 2
	start_replay "${PATIENT[@]}" 'flow-watch: 300ms'
	stall_feed r2 0.5
	stall_feed r1 0.1
	expect_after 500 "$FLAWLESS"
	expect_counter r2 replayed '== 0'
	stall_feed r1 0.6
	# The copies of the packet that is due just then may cross.
	expect_after 1000 ".lost == 0 and .duplicates <= $IN_FLIGHT"
	expect_counter r2 replayed '> 100'
}

@test "replay serves two LANs, jumbo frames and senders on different CPUs, with the default hold" {
	local node n names=(receiver receiver.jumbo receiver2)
	topology 2
	add_lans 2
	plug r2 lan2 2
	for node in source-uplink receiver-lan r{1,2}-{lan,uplink}; do
		on switches ip link set "$node" mtu 9000
		on "${node%-*}" ip link set "${node#*-}" mtu 9000
	done
	for n in 1 2; do configure "r$n" "priority: $((300 - 100 * n))" 'replay: on'; done
	sed -i 's/"lan"/"lan*"/' "$(config_of r1)" "$(config_of r2)"
	start_agent r1
	send_on first
	send_on last source.jumbo --group 232.1.1.2 --size 8900 --rate 300
	receive
	receive receiver.jumbo --group 232.1.1.2
	receive receiver2
	wait_role r1 dr
	launch_agent r2
	wait_show r2 lans '[.lans[] | select(.family == $family) | .role == "bdr" and .replay == "on" and
		.flows_arriving > 0 and .flows_arriving == .flows_wanted] == [true, true]'
	wait_show r2 bfd '[.bfd[] | select(.family == $family and .kind == "tail") | .state] == ["up", "up"]'
	for n in "${names[@]}"; do wait_flowing "$n"; mark "$n"; done
	cut_off r1 lan
	cut_off r1 lan2
	wait_flowing receiver 1500
	# Either CPU sends the other's records, and a busy one may leave them in its queue for long.
	for n in "${names[@]}"; do wait_stream "$n" "$EXACTLY_ONCE"; done
	expect_show r2 flows 'all(.flows[]; .replayed > 0)'
}

@test "with load balancing, replay saves the share of each of three routers" {
	local router settings=("${REPLAY[@]}" 'election: standard' 'load-balancing: on')
	topology 3
	for router in r1 r2 r3; do launch_agent $router "${settings[@]}"; done
	send --flows 30 --rate 300
	receive --flows 30
	for router in r1 r2 r3; do
		wait_lan $router '.replay == "on" and .flows_arriving == 30'
		wait_show $router flows '[.flows[] | select(.outputs[0].forwarding)] | length == 10'
		wait_show $router bfd '[.bfd[] | select(.family == $family and .kind == "tail" and
			.state == "up")] | length == 2'
	done
	wait_flowing receiver 150
	mark
	# The routers take up a new list a moment apart, which may double a packet of each flow.
	for router in r1 r3; do
		cut_off $router
		expect_after 600 '.lost == 0 and .duplicates <= 30'
	done
	expect_counter r2 replayed '> 0'
}
