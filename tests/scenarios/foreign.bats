#!/usr/bin/env bats
# Other makers' routers, played by hosts that send Hellos, and a DR that returns with its claim.
# The hosts' addresses are above the routers', so they win every tie.

load ../lab/lab

STICKY=fffffffe

setup() { lab_start; }
teardown() { lab_stop; }

# hello NODE PRIORITY [OPTIONS]
hello() {
	inject "$1" --protocol 103 --checksum \
		"2000 0000  0001 0002 0069  0013 0004 $2  0014 0004 00000007  ${3:-}"
}

# pair FAMILY [SETTING...]: r1 is the DR, and r2 its backup.
pair() {
	use_family "$1"
	topology 2
	start_agent r1 "${@:2}"
	send
	receive
	wait_lan r1 '.state == "sticky"'
	start_agent r2 "${@:2}"
	wait_backup r2 r1
	wait_flowing
	mark
}

# slow_dr FAMILY PRIORITY: its flows have long been ready when the DR answers.
slow_dr() {
	use_family "$1"
	topology 1
	host slow
	plug slow lan 101
	send
	receive
	start_agent r1 'startup-wait: 6s' 'flow-watch: off' # or it would cover for this DR
	hello receiver 00000001
	wait_lan r1 '.flows_arriving > 0'
	wait_silent receiver 2500
	hello slow "$2"
	wait_lan r1 ".role == \"bdr\" and .dr == \"$(link_address slow)\""
	expect_show r1 events 'all(.events[]; .interface != $lan or .family != $family or
		(.text | test("now dr") | not))'
	expect_stream '.received == 0'
}

@test "a starter waits for a sticky DR that answers after a bystander: ipv4" {
	slow_dr ipv4 "$STICKY"
}

# bats test_tags=slow
@test "a starter waits for an ordinary DR that answers after a bystander: ipv6" {
	slow_dr ipv6 000000c8
}

# beside_waiting_router FAMILY: it has the best priority, and zero in options 37 and 38.
beside_waiting_router() {
	local zero='0004 00000000'
	[[ $1 == ipv4 ]] || zero='0010 00000000 00000000 00000000 00000000'
	pair "$1" 'election: options'
	hello receiver 000001f4 "0025 $zero  0026 $zero"
	wait_show r2 neighbors 'any(.neighbors[]; .priority == 500)'
}

@test "the backup takes over beside a router in the options draft's wait: ipv4" {
	beside_waiting_router ipv4
	cut_off r1
	wait_lan r2 '.state == "sticky" and .election == "options"'
	wait_flowing
	expect_stream ".lost <= $(packets_in "$DETECTION_MS") and .duplicates == 0"
}

@test "a drain passes over a router in the options draft's wait: ipv6" {
	beside_waiting_router ipv6
	pimlatch r1 drain
	wait_lan r2 '.state == "sticky" and .election == "options"'
	wait_flowing
	expect_stream '.lost <= 2 and .duplicates <= 2'
}

literal_backup() {
	pair "$1"
	hello receiver 00000001
	wait_show r2 neighbors 'any(.neighbors[]; .priority == 1)'
	capture hellos r2-lan "ether src $(mac r2 lan)"
	cut_off r1
	wait_role r2 dr
	hello receiver fffffffd
	wait_lan r2 ".state == \"sticky\" and .bdr == \"$(link_address receiver)\""
	wait_captured hellos "pim.dr_priority == 0x$STICKY and ${1/ipv4/ip}"
	expect_not_captured hellos "pim.dr_priority == 0xfffffffc and ${1/ipv4/ip}"
	wait_flowing
	expect_stream ".lost <= $(packets_in "$DETECTION_MS") and .duplicates == 0"
}

@test "a new DR never drops below a third router that becomes the sticky backup: ipv4" {
	literal_backup ipv4
}

# bats test_tags=slow
@test "a new DR never drops below a third router that becomes the sticky backup: ipv6" {
	literal_backup ipv6
}

@test "a candidate that has just started is listed only after it has heard the members" {
	local listed
	use_family ipv4
	topology 1
	on r1 ip address flush dev lan scope global
	on r1 ip address add 198.51.100.200/24 dev lan
	start_agent r1 'election: standard' 'load-balancing: on'
	receive
	wait_lan r1 '.role == "dr" and .warm and .flows_wanted > 0'
	capture lan lan
	hello receiver 00000064 '0022 0004 00000000'
	# Three masks and two candidates.
	wait_captured lan 'pim.optiontype == 35 and pim.optionlength == 20'
	listed=$(captured lan 'pim.optiontype == 35 and pim.optionlength == 20' frame.number | head -1)
	(($(captured lan "igmp.type == 0x11 and frame.number < $listed" | wc -l) >= 2))
	captured lan "igmp.type == 0x22 and igmp.maddr == $GROUP and frame.number < $listed"
}

# Its agent learns of the cut from BFD, and is back before it would give up its claim.
@test "a DR that returns with its claim gives way to its successor, though its address is higher" {
	use_family ipv4
	topology 2
	start_agent r2
	send
	receive
	wait_lan r2 '.state == "sticky"'
	start_agent r1
	wait_backup r1 r2
	cut_off r2
	wait_lan r1 '.state == "sticky"'
	mend r2
	wait_backup r2 r1
	expect_show r1 events '[.events[] | select(.interface == $lan and .family == $family and
		(.text | test("was dr")))] == []'
}
