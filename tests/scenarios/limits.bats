#!/usr/bin/env bats
# Limits and floods: new state is refused and counted, and what exists keeps working.

load ../lab/pair

setup() { lab_start; }
teardown() { lab_stop; }

# add_lans COUNT: the interfaces many1 and on in r1, whose far ends lead nowhere.
add_lans() {
	local i
	for ((i = 1; i <= $1; i++)); do
		echo "link add many$i type veth peer name far$i"
		echo "address add 198.18.$((i - 1)).1/24 dev many$i"
		echo "address add fe80::1/64 dev many$i nodad"
		printf 'link set dev %s up\n' "many$i" "far$i"
	done | on r1 ip -batch -
}

# Each attach takes the kernel's one lock for all interfaces, which would slow every other test.
# bats test_tags=slow,alone
@test "256 LANs come and go beside a stream, on default sysctls and limits of open files" {
	ulimit -Sn 1024
	start_pair
	allow_slow_upgrade r1
	add_lans 255
	sed -i 's/^lans:/&\n  "many*": {startup-wait: 1s, bfd: {interval: 1s}}/' "$(config_of r1)"
	pimlatch r1 reload
	LAB_TIMEOUT=120 wait_show r1 lans '[.lans[] | select(.role == "dr")] | length == 512'
	[[ $(on r1 ip maddress | grep -cwE '224.0.0.13|ff02::d') == 514 ]]
	untouched 'reload that adds 255 LANs' r1

	stop r1 USR2
	start_agent r1
	untouched 'upgrade with 256 LANs' r1

	configure r1 'priority: 200'
	pimlatch r1 reload
	LAB_TIMEOUT=120 wait_show r1 lans '.lans | length == 2'
	untouched 'reload that removes them' r1
	not grep -E 'error|cannot|stood still' "$(log_of r1)"
}

@test "more LANs than one socket has room for all join the routers' groups" {
	topology 1
	add_lans 24
	ulimit -Sn 64
	LAN='many*' start_agent r1
	wait_show r1 lans '[.lans[] | select(.role == "dr")] | length == 48'
	[[ $(on r1 ip maddress | grep -cwE '224.0.0.13|ff02::d') == 50 ]]
}

@test "a LAN past the limit is refused until there is room" {
	topology 1
	configure r1 '/limits: {lans: 3}'
	sed -i 's/^lans:/&\n  "many*":/' "$(config_of r1)"
	start_agent r1
	both start_stream
	expect_settled r1
	add_lans 4
	wait_counted r1 interface_limit 2
	expect_show r1 lans '[.lans[].interface] | unique == ["lan", "many1", "many2"]'
	[[ $(grep -c 'limits.lans is 3' "$(log_of r1)") == 1 ]]
	on r1 ip link del many1
	wait_show r1 lans '[.lans[].interface] | unique == ["lan", "many2", "many3"]'
	[[ $(counter r1 interface_limit) == 2 ]]
	untouched 'more LANs than the limit' r1
}

# A Hello with a holdtime of 105 s and priority 1.
HELLO='2000 0000 0001 0002 0069 0013 0004 00000001'

@test "neighbours and flows past their limits are refused" {
	start_alone '/limits: {neighbors: 4, flows: 20}'
	local host
	for host in {11..16}; do
		inject receiver --protocol 103 --checksum --source "198.51.100.$host" "$HELLO"
		inject receiver --protocol 103 --checksum --source "fe80::$host" "$HELLO"
	done
	wait_counted r1 hello_table_full 4
	wait_log r1 'warning: refusing new neighbours'
	wait_lans r1 '.neighbors == 4'
	receive receiver.many --group 232.2.0.1 --flows 50
	wait_counted r1 flows_refused
	expect_show r1 flows '.flows | length == 20'
	untouched 'more neighbours and flows than the limits' r1
}

@test "by default a LAN has room for 64 neighbours, and for 10,000 reports at once" {
	start_alone
	local host
	for host in {101..165}; do
		inject receiver --protocol 103 --checksum --source "198.51.100.$host" "$HELLO"
	done
	wait_counted r1 hello_table_full
	wait_lan r1 '.neighbors == 64'
	both all_hosts_report
	[[ $(counter r1 control_rate_limited) == 0 && $(counter r1 event_queue_full) == 0 ]]
	untouched 'a full LAN' r1
}

# The agent is frozen meanwhile, so the result does not depend on how fast it reads.
all_hosts_report() {
	local before report=(--protocol 2 --destination 224.0.0.22)
	local message='2200 0000 0000 0001 0100 0001 e8020202 c0000264'
	if [[ $FAMILY == ipv6 ]]; then
		report=(--protocol 58 --destination ff02::16)
		message='8f00 0000 0000 0001 0100 0001 ff3e0000000000000000000080000202
			20010db8000100000000000000000100'
	fi
	before=$(counter r1 membership_reports)
	signal r1 STOP
	inject receiver "${report[@]}" --checksum --router-alert --rate 50000 --repeat 10000 "$message"
	signal r1 CONT
	wait_counted r1 membership_reports $((before + 10000))
}

# bats test_tags=slow,alone
@test "a reload adds 100,000 flows beside a stream, and another removes them" {
	local groups
	start_pair
	groups=$(awk 'BEGIN { for (i = 0; i < 100000; i++)
		printf "{group: 232.%d.%d.%d, source: 192.0.2.100},", 10 + i / 65536, i / 256 % 256, i % 256 }')
	configure r1 'priority: 200' "static-groups: [$groups]"
	pimlatch r1 reload
	wait_show r1 status '.status.flows >= 100002'
	expect_show r1 config '.config.lans.lan["static-groups"] | length == 100000'
	wait_until kernel_has_flows r1 100002
	configure r1 'priority: 200'
	pimlatch r1 reload
	wait_show r1 status '.status.flows < 100'
	expect_show r2 bfd 'all(.bfd[]; .flaps == 0)'
	untouched 'reload with 100,000 static groups' r1
}

# One round of each flood, ten times as fast as the limits below allow.
flood() {
	local group=e8020202 from=c0000264 upstream=0100c6336401 kind=01 bits=20
	local report=(--protocol 2 --destination 224.0.0.22) type=22 unknown=232.3.0.1
	local pace=(--checksum --rate 10000 --repeat 4000)
	if [[ $FAMILY == ipv6 ]]; then
		group=ff3e0000000000000000000080000202 from=20010db8000100000000000000000100
		upstream=0200fe800000000000000000000000020001 kind=02 bits=80
		report=(--protocol 58 --destination ff02::16) type=8f unknown=ff3e::9000:1
	fi
	inject receiver "${pace[@]}" --protocol 103 "$HELLO"
	inject receiver "${pace[@]}" "${report[@]}" --router-alert \
		"${type}00 0000 0000 0001 0500 0001 $group $from"
	inject receiver "${pace[@]}" --protocol 103 "2300 0000 $upstream 0001 00d2
		${kind}0000$bits $group 0001 0000 ${kind}0004$bits $from"
	inject receiver "${pace[@]}" --repeat 8000 --protocol 103 --destination "$(link_address r1)" \
		--mac "$(mac r1)" "2200 0000 ${kind}0000$bits $group ${kind}00 $from"
	on source "$LAB_BUILD/tools/traffic" send --interface uplink --group "$unknown" \
		--flows 4000 --rate 10000 --count 4000
}

@test "floods are limited in the kernel, and cause no takeover and no growth" {
	local limits='/limits: {hello-rate: 1000, report-rate: 1000, join-rate: 1000, new-flow-rate: 1000}'
	local before limited
	topology 2
	start_agent r1 "$limits"
	both start_stream
	wait_dr r1
	start_agent r2 "$limits"
	expect_settled r1 r2
	both flood
	before=$(resident r1) limited=$(counter r1 control_rate_limited)
	both flood
	(($(counter r1 control_rate_limited) > limited && limited > 0))
	wait_counted r1 flow_event_rate_limited
	wait_log r1 'warning: dropping control packets'
	wait_log r1 'warning: overlooking new flows'
	wait_counted r1 unicast_pim_dropped
	wait_log r1 'dropping unicast PIM in ipv4'
	wait_log r1 'dropping unicast PIM in ipv6'
	(($(resident r1) <= before + 256))
	expect_show r1 groups '[.groups[] | select(.group | test("232.2.2.2|:202$"))] | length >= 2'
	expect_show r2 bfd 'all(.bfd[]; .flaps == 0)'
	untouched 'floods of Hellos, reports, Joins and unknown flows' r1
}
