#!/usr/bin/env bats
# Hundreds of LANs. Each attach takes the kernel's one lock for all interfaces, so these run alone.

load ../lab/pair

setup() { lab_start; }
teardown() { lab_stop; }

# add_lans COUNT: cables many1 and on, from r1 to r2.
add_lans() {
	local i router far
	far=$(netns_of r2)
	for router in r1 r2; do
		on "$router" sysctl -qw net.ipv6.conf.default.disable_ipv6=1
	done
	for ((i = 1; i <= $1; i++)); do
		echo "link add many$i index $((2000 + i)) type veth peer name many$i netns $far"
	done | on r1 ip -batch -
	for router in 1 2; do
		for ((i = 1; i <= $1; i++)); do
			echo "address add 198.$((18 + i / 256)).$((i % 256)).$router/24 dev many$i"
			echo "link set dev many$i up"
		done | on "r$router" ip -batch -
	done
}

# serve_many ROUTER SETTINGS: the settings are those of the many LANs.
serve_many() {
	configure "$1" 'families: ipv4' '/limits: {lans: 1024}' 'holdtime: 20s'
	sed -i "s/^lans:/&\n  \"many*\": {families: ipv4, startup-wait: 1s, $2}/" "$(config_of "$1")"
}

# wait_roles ROUTER ROLE COUNT
wait_roles() {
	LAB_TIMEOUT=120 wait_show "$1" lans "[.lans[] | select(.role == \"$2\")] | length == $3"
}

# bats test_tags=slow,alone
@test "an upgrade keeps the role on each of 500 LANs, though it starts them for longer than a lease" {
	local settings='holdtime: 20s, bfd: {interval: 40ms}'
	topology 2
	add_lans 499
	serve_many r1 "priority: 200, $settings"
	serve_many r2 "$settings"
	start_agent r1
	wait_roles r1 dr 500
	start_agent r2
	wait_roles r2 bdr 500
	wait_show r2 bfd '[.bfd[] | select(.kind == "tail" and .state == "up")] | length == 500'
	for _ in 1 2 3; do
		stop r1 USR2
		start_agent r1
		wait_show r2 bfd '[.bfd[] | select(.kind == "tail" and .state == "up")] | length == 500'
		[[ $(counter r1 lease_lapsed) == 0 ]]
		expect_show r2 lans 'all(.lans[]; .role == "bdr")'
	done
}

# bats test_tags=slow,alone
@test "of 1,000 LANs, those past a flow's 512 outputs are refused, and few are slow to detach" {
	local wanted
	topology 2
	wanted="static-groups: [{group: $GROUP, source: $SOURCE}]"
	add_lans 999
	serve_many r1 'bfd: off'
	start_agent r1
	wait_roles r1 dr 1000
	send --rate 50
	receive
	wait_flowing receiver 5
	mark
	serve_many r1 "bfd: off, $wanted"
	pimlatch r1 reload
	wait_show r1 flows '.flows[0] | .state == "partly-installed" and (.outputs | length) == 1000'
	wait_flowing receiver 20
	expect_stream '.lost == 0'
	[[ $(pimlatch r1 explain "$SOURCE" "$GROUP") == *"no room for some of the flow's outputs"* ]]
	(($(on r1 find "$(pins_of r1)/links" -type f | wc -l) <= 33))
	pimlatch r1 stop
	[[ $(programs r1) == 0 ]]
}
