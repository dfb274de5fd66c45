#!/usr/bin/env bats
# What drivers need: many reset the NIC whenever their XDP program changes.

load ../lab/pair
load data_path

setup() { lab_start; }
teardown() { lab_stop; }

# The program that the LAN's driver has.
driver_program() {
	on r1 ip -j link show dev lan | jq '.[0].xdp.prog.id'
}

# forwards_at HOOK
forwards_at() {
	wait_lan r1 ".hook == \"$1\"" && wait_counted r1 "forwarded_$1" $(($(counter r1 "forwarded_$1") + 100))
}

@test "the driver keeps its XDP program over an upgrade, a reload, a repair and a stacked interface" {
	needs_kernel 6.3 "a veth cannot say whether its peer takes XDP frames"
	local first root
	topology 1
	take_xdp_frames r1 uplink lan
	export ATTACH=xdp
	start_agent r1
	send
	receive
	forwards_at xdp
	first=$(driver_program)
	mark

	stop r1 USR2
	wait_flowing
	start_agent r1
	forwards_at xdp
	configure r1 'priority: 7'
	pimlatch r1 reload
	on r1 ip link add guest link lan type macvlan
	forwards_at tc
	stop r1 USR2
	start_agent r1
	forwards_at tc
	on r1 ip link del guest
	forwards_at xdp

	root=$(on r1 find "$(pins_of r1)/links" -name "*-root-$first")
	on r1 bpftool map delete pinned "$root" key 0 0 0 0
	on r1 rm "$root"
	wait_until on r1 test -e "$root"
	forwards_at xdp
	[[ $(driver_program) == "$first" ]]
	expect_stream '.lost == 0 and .duplicates == 0'

	ATTACH=tc configure r1
	pimlatch r1 reload
	forwards_at tc
	wait_until not on r1 test -e "$root"
	[[ $(driver_program) == null ]]
}

@test "copies that a driver refuses are counted, and those that a broadcast drops are not" {
	needs_kernel 6.3 "a veth cannot say whether its peer takes XDP frames"
	topology 1
	add_lans 2 3
	take_xdp_frames r1 uplink lan lan2 lan3
	ATTACH=xdp LAN='lan*' start_agent r1
	receive
	receive receiver2
	send
	forwards_at xdp
	wait_flowing receiver2
	[[ $(counter r1 drop_redirect_failed) == 0 ]]

	stop receiver2
	wait_show r1 flows '.flows[0].outputs | length == 1'
	mark
	signal r1 STOP # or it would leave native XDP at once
	on switches ethtool -K r1-lan gro off
	wait_silent receiver 100
	on switches ethtool -K r1-lan gro on
	wait_flowing
	signal r1 CONT
	wait_log r1 "a driver refuses XDP's copies"
	# The few others were in the peer's queue, or came while it was being made again.
	expect_stream ".lost >= 100 and (.lost - $(counter r1 drop_redirect_failed) | . >= 0 and . < 50)"
	holds "$(pimlatch r1 doctor --json)" 'any(.doctor[]; .check == "redirects")'
}

@test "doctor warns of an SR-IOV function, also under a macvlan" {
	local warns='[.doctor[] | select(.check == "sr-iov" and .status == "warning").text | split(" ")[0]]'
	topology 1
	on r1 ip link add guest link lan up type macvlan
	holds "$(pimlatch r1 doctor --lan lan --lan guest --uplink uplink --json)" "$warns == []"
	on r1 sh -ec 'mount -n -t tmpfs net /sys/class/net; mkdir -p /sys/class/net/lan/device/physfn'
	holds "$(pimlatch r1 doctor --lan lan --lan guest --uplink uplink --json)" \
		"$warns | sort == [\"guest\", \"lan\"]"
}
