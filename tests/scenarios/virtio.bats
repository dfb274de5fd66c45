#!/usr/bin/env bats
# Native XDP on a real driver: virtio-net, which most clouds have. Each router's cables are pairs of
# the VM's cards. The scenarios are few, because each start of an agent takes long under emulation.

# bats file_tags=vm,virtio,slow

load ../lab/pair

setup() {
	[[ -z ${LAB_VM:-} ]] || modprobe virtio_net
	[[ -n ${LAB_VM:-} && -e /sys/class/net/eth9 ]] || skip "needs tests/lab/vm --virtio"
	[[ -x $LAB_BUILD/next/pimlatch ]] || skip "run make next-release"
	lab_start
}

teardown() { lab_stop; }

RATE=25
# The agent's defaults are too quick for an emulated machine.
DETECTION_MS=3000

# plug_virtio ROUTER SWITCH NUMBER CABLE: like `plug`.
plug_virtio() {
	# shellcheck disable=SC2034
	local ipv4 ipv6 link_local mac
	compute_addresses "$2" "$3"
	ip -batch - <<-END
		link set dev eth$((2 * $4)) netns $(netns_of switches) name $1-$2
		link set dev eth$((2 * $4 + 1)) netns $(netns_of "$1") name $2 address $mac
	END
	on switches ip link set dev "$1-$2" master "$2" up
	bring_up "${@:1:3}"
}

# r1 has a second LAN, so that its copies are broadcast, and r2's are redirected.
connect_routers() {
	switch uplink && switch lan && switch lan2
	host source receiver second
	router r1 r2
	plug source uplink 100 && plug receiver lan 100 && plug second lan2 100
	checksums source finished
	plug_virtio r1 lan 1 0
	plug_virtio r1 uplink 1 1
	plug_virtio r1 lan2 1 2
	plug_virtio r2 lan 2 3
	plug_virtio r2 uplink 2 4
}

# set_up ROUTER ATTACH [SETTING...]
set_up() {
	ATTACH=$2 LAN='lan*' configure "$1" 'bfd: {interval: 1s}' 'holdtime: 60s' \
		'uplink/holdtime: 60s' 'membership: {response-interval: 1s}' "${@:3}"
}

start_one_stream() {
	send "source.$FAMILY" --rate "$RATE" && receive "$RECEIVER"
}

start_slow_streams() {
	start_one_stream && receive "second.$FAMILY"
}

# The program that each driver has. To reach the driver is to change it.
driver_programs() {
	on "$1" ip -j link show | jq -c 'map(select(.xdp.mode == 1).xdp.prog.id)'
}

# forwarded ROUTER: sets `at_tc`, `at_xdp` and `refused`. To start jq takes a second here.
forwarded() {
	local json pair
	json=$(show "$1" counters) || return
	for pair in at_tc:forwarded_tc at_xdp:forwarded_xdp refused:drop_redirect_failed; do
		[[ $json =~ \"${pair#*:}\"[^}]*\"value\":\ *([0-9]+) ]] || return
		printf -v "${pair%:*}" %s "${BASH_REMATCH[1]}"
	done
}

# is_native ROUTER: for 10 packets in each family, XDP forwards everything.
is_native() {
	local at_tc at_xdp refused tc_before xdp_before
	forwarded "$1" || return
	tc_before=$at_tc xdp_before=$at_xdp
	at_receiver wait_flowing 10 || return
	forwarded "$1" || return
	echo "at TC $tc_before to $at_tc, at XDP $xdp_before to $at_xdp, refused $refused"
	((at_tc == tc_before && at_xdp >= xdp_before + 18 && refused == 0))
}

forwards_natively() {
	wait_until is_native "$1" && progress "$1 forwards at native XDP $2"
}

second_lan_is_whole() {
	wait_flowing "second.$FAMILY" 2 &&
		expect_stream "second.$FAMILY" '.lost == 0 and .duplicates == 0'
}

start_second_lan() {
	wait_flowing "second.$FAMILY" 2 && mark "second.$FAMILY"
}

@test "on virtio-net, native XDP forwards, and no reload, VLAN or upgrade reaches the driver" {
	local roots
	connect_routers
	set_up r1 auto 'priority: 200'
	start_agent r1
	expect_show r1 lans 'all(.lans[]; .hook == "tc" and (.hook_reason | test("may reset")))'
	[[ $(driver_programs r1) == '[]' ]]
	progress 'auto leaves the drivers alone'

	set_up r1 xdp 'priority: 200'
	pimlatch r1 reload
	both start_slow_streams
	progress 'the streams are started'
	forwards_natively r1 'after a reload'
	expect_settled r1
	both start_second_lan
	roots=$(driver_programs r1)
	holds "$roots" 'length == 3'

	set_up r1 auto 'priority: 150'
	pimlatch r1 reload
	on r1 ip link add link lan name tagged type vlan id 7
	wait_lans r1 '.hook == "tc"'
	progress 'a VLAN sends all to TC'
	on r1 ip link del tagged
	forwards_natively r1 'after a VLAN'
	untouched 'a reload, and a VLAN that comes and goes' r1

	# With no backup, because an emulated start outlasts the time that an upgrade is given.
	stop r1 USR2
	PIMLATCH=$LAB_BUILD/next/pimlatch launch_agent r1
	wait_agent r1
	grep -q 'migrated the pinned map gates' "$(log_of r1)"
	forwards_natively r1 'after an upgrade'
	[[ $(driver_programs r1) == "$roots" ]]
	untouched 'an upgrade' r1
	both second_lan_is_whole
}

@test "on virtio-net, a backup at native XDP stands by, and takes over" {
	connect_routers
	set_up r1 xdp 'priority: 200'
	# Flow watch waits 1 s at most, and emulation can hold up one card for longer than another.
	set_up r2 xdp 'flow-watch: off'
	start_agent r1
	start_agent r2
	both start_one_stream
	progress 'the streams are started'
	expect_settled r1 r2
	forwards_natively r1 'beside a backup'
	untouched 'a backup stands by' r1
	cut_off r1
	at_receiver wait_stream '.lost > 0'
	resumes 'the DR is cut off' r2 "$DETECTION_MS"
	forwards_natively r2 'after a takeover'
}
