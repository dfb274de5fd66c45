#!/usr/bin/env bats
# Boundaries, limits, ssm-map and immediate leave, with Linux's own IGMP and MLD.

bats_require_minimum_version 1.5.0
load ../lab/pair

setup() { lab_start; }
teardown() { lab_stop; }

# explains ROUTER SOURCE GROUP TEXT: one of the problems that it finds has this text, and a remedy.
explains() {
	holds "$(pimlatch "$1" explain "$2" "$3" --json)" "any(.explain[];
		.status == \"problem\" and .remedy != null and (.text | contains(\"$4\")))"
}

reload_with() {
	configure "$@" && pimlatch "$1" reload
}

# The stream `free` runs throughout. As it passes 1,500 packets, a backup would have covered.
expect_only_free() {
	wait_silent receiver 200
	mark
	wait_flowing receiver.free 1500
	expect_stream '.received == 0'
}

reload_closes_a_channel() {
	local free=232.1.1.2 rules
	use_family "$1"
	[[ $FAMILY == ipv4 ]] || free=ff3e::8000:2
	rules=$(seq 0 9999 | awk '{ printf "232.200.%d.%d, ", $1 / 256, $1 % 256 }')
	topology 2
	start_agent r1 'priority: 200'
	launch_agent r2
	send
	send source.free --group "$free"
	receive
	receive receiver.free --group "$free"
	wait_role r1 dr
	wait_backup r2 r1 2
	wait_flowing
	mark receiver.free
	reload_with r1 'priority: 200' "deny-groups: [$rules '$GROUP']"
	expect_only_free
	wait_counted r1 cover_refusals
	explains r1 "$SOURCE" "$GROUP" 'deny-groups denies it on lan'
	explains r2 "$SOURCE" "$GROUP" 'withholds it on lan'
	reload_with r1 'priority: 200' "uplink/allow-groups: '$free'"
	wait_until explains r1 "$SOURCE" "$GROUP" 'allow-groups does not allow it on uplink'
	expect_only_free
	reload_with r1 'priority: 200'
	wait_flowing
	wait_flowing receiver.free
	expect_stream receiver.free '.lost == 0 and .duplicates == 0'
	wait_role r1 dr
	wait_until pimlatch r2 explain "$SOURCE" "$GROUP"
}

@test "a reload closes a channel, and a backup without the rule leaves it closed: ipv4" {
	reload_closes_a_channel ipv4
}

@test "a reload closes a channel, and a backup without the rule leaves it closed: ipv6" {
	reload_closes_a_channel ipv6
}

denied_source_stays_out() {
	use_family "$1"
	topology 1
	host pirate
	plug pirate uplink 101
	capture wire receiver-lan "src $(address pirate) and udp"
	start_agent r1 'uplink/protocol: proxy' \
		"deny-groups: {group: '$ASM_GROUP', source: '$(address pirate)'}"
	receive --group "$ASM_GROUP" --source any
	send --group "$ASM_GROUP"
	wait_flowing
	wait_until pimlatch r1 explain any "$ASM_GROUP"
	signal r1 STOP
	send pirate --group "$ASM_GROUP"
	wait_flowing receiver 500
	signal r1 CONT
	wait_counted r1 flows_denied
	wait_flowing
	explains r1 "$(address pirate)" "$ASM_GROUP" 'deny-groups denies it on lan'
	expect_not_captured wire udp
}

@test "a denied source stays out of an allowed group, also while the agent is stopped: ipv4" {
	denied_source_stays_out ipv4
}

@test "a denied source stays out of an allowed group, also while the agent is stopped: ipv6" {
	denied_source_stays_out ipv6
}

set_top_box() {
	local second=232.1.1.2 setting=ipv4/conf/lan/force_igmp_version version=2 name=IGMPv2
	use_family "$1"
	[[ $FAMILY == ipv4 ]] ||
		second=ff3e::8000:2 setting=ipv6/conf/lan/force_mld_version version=1 name=MLDv1
	topology 1
	on receiver sh -c "echo $version >/proc/sys/net/$setting"
	# Queries alone would end a channel only after 50 s.
	local membership='membership: {immediate-leave: on, max-groups-per-host: 1, last-member-interval: 25s}'
	local map="/ssm-map: {groups: ['$GROUP', '$second'], sources: '$SOURCE'}"
	start_agent r1 "$membership"
	send
	receive --source any
	wait_until explains r1 "$SOURCE" "$GROUP" "$(link_address receiver)'s $name"
	reload_with r1 "$membership" "$map"
	wait_flowing
	wait_flowing receiver 1000
	# Found by a query, it might have had company. Its next channel is known to be its own.
	stop receiver
	send source.2 --group "$second"
	receive receiver.2 --group "$second" --source any
	wait_flowing receiver.2
	expect_show r1 members "[.members[] | [.interface, .host, .group, .source, .version]] ==
		[[\"lan\", \"$(link_address receiver)\", \"$second\", null, $version]]"
	receive receiver.3 --group "$ASM_GROUP" --source any
	wait_until explains r1 any "$ASM_GROUP" 'max-groups-per-host is reached'
	receive receiver.tap --group "$second" --tap
	stop receiver.2
	LAB_TIMEOUT=20 wait_silent receiver.tap
	wait_counted r1 membership_immediate_leaves
}

@test "an older host gets a mapped channel, no more than its share, and leaves at once: ipv4" {
	set_top_box ipv4
}

@test "an older host gets a mapped channel, no more than its share, and leaves at once: ipv6" {
	set_top_box ipv6
}

@test "an imported boundary keeps a paid channel closed, and one that is not carried over fails" {
	topology 1
	cat >"$LAB_DIR/frr.conf" <<-END
		interface lan
		 ip igmp
		 ip multicast boundary oil FREE
		 ip pim
		 ip pim active-active
		interface uplink
		 ip pim
		ip prefix-list FREE seq 5 permit 232.1.1.2/32
		ip prefix-list FREE seq 10 deny 232.1.0.0/16 le 32
		ip prefix-list FREE seq 15 permit any
	END
	run -0 --separate-stderr "$PIMLATCH" import - <"$LAB_DIR/frr.conf"
	# shellcheck disable=SC2154
	[[ $stderr == '-:5: `ip pim active-active` is not carried over: '* ]]
	echo "${output/priority: 1/startup-wait: 0}" >"$(config_of r1)"
	start_agent r1
	send
	send source.free --group 232.1.1.2
	receive
	receive receiver.free --group 232.1.1.2
	wait_flowing receiver.free 1000
	wait_counted r1 membership_denied
	expect_stream '.received == 0'

	sed -i 's/ip pim active-active/ip igmp route-map PAID/' "$LAB_DIR/frr.conf"
	run -1 --separate-stderr "$PIMLATCH" import "$LAB_DIR/frr.conf"
	[[ -z $output && $stderr == *'frr.conf:5: `ip igmp route-map PAID` restricts access'* ]]
	run -1 --separate-stderr "$PIMLATCH" import "$LAB_DIR/frr.conf" --force
	[[ $output == *deny-groups* ]]
}
