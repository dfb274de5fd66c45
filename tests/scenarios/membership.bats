#!/usr/bin/env bats
# Linux's own IGMP and MLD, in each version, against real agents and a snooping bridge.

load ../lab/lab

setup() { lab_start; }
teardown() { lab_stop; }

QUICK_LEAVE='membership: {last-member-interval: 300ms}'

# wait_member ROUTER GROUP [CONDITION]
wait_member() {
	wait_show "$1" groups "any(.groups[]; .group == \"$2\" and (${3:-true}))"
}

wait_no_member() {
	wait_show "$1" groups "all(.groups[]; .group != \"$2\")"
}

# speak VERSION: the receiver's kernel uses this version of IGMP or MLD.
speak() {
	local setting=ipv4/conf/lan/force_igmp_version
	[[ $FAMILY == ipv4 ]] || setting=ipv6/conf/lan/force_mld_version
	on receiver sh -c "echo $1 >/proc/sys/net/$setting"
}

# The switch sends an older report only to the routers that it knows of, and r2 is no querier. It
# starts late, so it also has to ask.
backup_hears_behind_a_snooping_switch() {
	use_family "$1"
	topology 2 snooping
	speak "$2"
	start_agent r1 'priority: 200' "$QUICK_LEAVE"
	receive --group "$ASM_GROUP" --source any
	wait_member r1 "$ASM_GROUP" ".version == $2"
	wait_role r1 dr
	start_agent r2 "$QUICK_LEAVE"
	wait_member r2 "$ASM_GROUP" ".version == $2"
	wait_lan r2 ".querier == \"$(link_address r1)\""
	stop receiver
	wait_no_member r1 "$ASM_GROUP"
	wait_no_member r2 "$ASM_GROUP"
	receive --group "$ASM_GROUP" --source any
	wait_member r2 "$ASM_GROUP"
}

# Memberships last 2 * 2 + 1 seconds, and the stream must outlast that.
querier_dies() {
	local timers='membership: {query-interval: 2s, response-interval: 1s}'
	use_family "$1"
	topology 2 snooping
	start_agent r1 'priority: 200' "$timers"
	launch_agent r2 "$timers"
	send
	receive
	wait_role r1 dr
	wait_backup r2 r1
	wait_lan r2 ".querier == \"$(link_address r1)\""
	cut_off r1
	wait_lan r2 ".querier == \"$(link_address r2)\""
	expect_show r2 events 'any(.events[]; .family == $family and (.text | test("last one is gone")))'
	wait_flowing
	mark
	wait_flowing receiver 6000
	expect_stream '.lost == 0 and .duplicates == 0'
}

one_of_two_receivers_leaves() {
	use_family "$1"
	topology 1
	host second
	plug second lan 101
	start_agent r1 'startup-wait: 0' 'membership: {last-member-interval: 500ms}'
	capture lan lan
	send
	receive
	receive second
	wait_flowing
	mark
	stop second
	wait_captured lan "igmp.num_src == 1 && igmp.type == 0x11 || icmpv6.mld.nb_sources == 1"
	wait_flowing receiver 1500
	expect_stream '.lost == 0 and .duplicates == 0'
	receive second --tap
	stop receiver
	wait_silent second
	wait_no_member r1 "$GROUP"
	expect_not_captured lan '_ws.malformed || igmp.checksum.status == 0 || icmpv6.checksum.status == 0'
}

static_group_needs_no_host() {
	use_family "$1"
	topology 1
	capture lan lan
	start_agent r1 'startup-wait: 0' 'membership: {querier: never}' \
		"static-groups: [{group: '$GROUP', source: '$SOURCE'}]"
	send
	receive --tap
	wait_flowing
	wait_member r1 "$GROUP" '.static and .source == $source'
	expect_not_captured lan 'igmp.type == 0x11 || icmpv6.type == 130'
	configure r1 'startup-wait: 0'
	pimlatch r1 reload
	wait_silent
}

advertisements() {
	tcpdump -n -r "$LAB_DIR/lan.pcap" 2>/dev/null | wc -l
}

more_advertisements_than() {
	(($(advertisements) > $1))
}

# Unasked, a router advertises itself three times at first, and then every 20 s.
answers_solicitations() {
	local protocol=2 type=31 routers=224.0.0.2 snoopers=224.0.0.106 round before
	[[ $1 == ipv4 ]] || protocol=58 type=98 routers=ff02::2 snoopers=ff02::6a
	use_family "$1"
	topology 1
	capture lan r1-lan "dst $snoopers and src $(link_address r1)"
	start_agent r1
	wait_until more_advertisements_than 2
	for round in 1 2 3; do
		echo "solicitation $round"
		before=$(advertisements)
		inject receiver --protocol "$protocol" --destination "$routers" --router-alert \
			--checksum "${type}00 0000"
		LAB_TIMEOUT=15 wait_until more_advertisements_than "$before"
	done
}

@test "a Multicast Router Solicitation is answered (ipv4)" {
	answers_solicitations ipv4
}

@test "a Multicast Router Solicitation is answered (ipv6)" {
	answers_solicitations ipv6
}

@test "the backup hears IGMPv2 reports behind a snooping switch" {
	backup_hears_behind_a_snooping_switch ipv4 2
}

@test "the backup hears MLDv1 reports behind a snooping switch" {
	backup_hears_behind_a_snooping_switch ipv6 1
}

# bats test_tags=slow
@test "the backup hears MLDv2 reports behind a snooping switch" {
	backup_hears_behind_a_snooping_switch ipv6 2
}

# bats test_tags=slow
@test "an IGMPv1 host is a member" {
	topology 1
	speak 1
	start_agent r1
	receive --group "$ASM_GROUP" --source any
	wait_member r1 "$ASM_GROUP" '.version == 1 and .source == null'
}

@test "the querier dies and memberships do not run out (ipv4)" {
	querier_dies ipv4
}

@test "the querier dies and memberships do not run out (ipv6)" {
	querier_dies ipv6
}

# bats test_tags=slow
@test "a stream lasts until the last of two receivers leaves (ipv4)" {
	one_of_two_receivers_leaves ipv4
}

# bats test_tags=slow
@test "a stream lasts until the last of two receivers leaves (ipv6)" {
	one_of_two_receivers_leaves ipv6
}

@test "a static group flows with no host and no query (ipv4)" {
	static_group_needs_no_host ipv4
}

# bats test_tags=slow
@test "a static group flows with no host and no query (ipv6)" {
	static_group_needs_no_host ipv6
}
