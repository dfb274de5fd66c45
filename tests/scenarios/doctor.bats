#!/usr/bin/env bats
# `pimlatch doctor`, before an agent runs and beside one.

bats_require_minimum_version 1.5.0
load ../lab/lab
load ../interop/peers

setup() { lab_start; }
teardown() { lab_stop; }

# found STATUS CHECK TEXT: in the $output of `doctor --json`.
found() {
	holds "$output" "any(.doctor[]; .status == \"$1\" and .check == \"$2\" and
		(.text | contains(\"$3\")) and (.remedy == null) == (.status == \"ok\"))"
}

finds() {
	local output
	output=$(pimlatch r1 doctor --json) || true
	found "$@"
}

@test "doctor tries a host that has no agent, and leaves nothing behind" {
	topology 1
	run -0 pimlatch r1 doctor --lan lan --uplink uplink --json
	found ok kernel 'loads the programs'
	found ok bpffs mounted
	found ok daemons 'no other program'
	found ok attach 'lan: would use tc'
	[[ -z $(on r1 find /sys/fs/bpf /run -name '*pimlatch*') ]]

	configure r1 'bfd: {interval: 1ms, multiplier: 1}'
	echo '  missing:' >>"$(config_of r1)"
	on r1 umount /sys/fs/bpf
	on r1 sysctl -qw net.ipv4.conf.all.rp_filter=0 net.ipv4.conf.uplink.rp_filter=1
	carrier r1 lan down
	spawn daemon r1 socat -d -d -u IP4-RECV:103 /dev/null
	wait_log daemon 'starting data transfer'
	run -1 pimlatch r1 doctor -c "$(config_of r1)" --json
	found warning bpffs 'nothing can be pinned'
	found warning stalls 'tolerate 0s'
	found warning rp_filter 'strict on uplink'
	found warning daemons 'speaks PIM'
	found problem interface 'lan is down'
	found problem interface 'no interface missing'

	run -1 on r1 setpriv --bounding-set -all --inh-caps -all "$PIMLATCH" doctor -c /dev/null --json
	found problem config 'no LAN'
	found problem capabilities 'CAP_BPF is missing'
	found warning realtime 'no real-time priority'
}

@test "doctor asks a running agent about its LANs and its neighbours" {
	topology 2
	start_agent r1 'priority: 200'
	wait_until finds warning election 'there is no backup'
	finds ok daemons 'no other program'
	start_agent r2
	wait_show r1 lans 'all(.lans[]; .bdr != null)'
	run -0 pimlatch r1 doctor
	[[ $output == *'198.51.100.1 is DR, and 198.51.100.2 its backup'* ]]

	stop r2
	start_agent r2 'election: options'
	wait_until finds problem election 'runs another election'
	inject receiver --protocol 103 --checksum '2000 0000 0001 0002 0069'
	wait_until finds warning neighbors '198.51.100.100 sends no priority'
	wait_until finds warning bfd 'no BFD with 198.51.100.100'
}

# bats test_tags=vm,slow
@test "doctor and explain know whether another daemon routes multicast" {
	topology 1
	start_slow_agent r1 '/data-plane: gate' 'families: ipv4' \
		"static-groups: {group: $GROUP, source: $SOURCE}"
	finds problem daemons 'no daemon forwards'
	spawn forwarder r1 smcrouted -n -f /dev/null
	wait_until finds ok daemons 'as gate mode needs'
	wait_until pimlatch r1 explain "$SOURCE" "$GROUP"
	[[ $(pimlatch r1 explain "$SOURCE" "$GROUP") == *'up to the other daemon'* ]]
	run -1 pimlatch r1 doctor --lan lan --json
	found problem daemons 'another daemon routes multicast on lan'
}

# bypasses TEXT COMMAND...: with the rule that this adds, the agent's doctor warns of that.
bypasses() {
	on r1 "${@:2}" && finds warning netfilter "$1" && on r1 nft 'flush chain inet t rules'
}

@test "doctor warns of netfilter rules for multicast, and of no others" {
	local rule
	topology 1
	start_agent r1
	on r1 nft -f - <<-END
		table inet t {
			chain rules { }
			chain unused { ip daddr 232.0.0.0/8 drop; }
			chain forward {
				type filter hook forward priority 0
				ip daddr { 10.0.0.0/8, 224.0.0.0/24, 240.0.0.0/4 } drop
				ip6 daddr ff02::/16 drop
				ip saddr 192.0.2.232 accept
				iifname vmap { "uplink": jump rules }
			}
			chain input {
				type filter hook input priority 0
				ip daddr 224.0.0.0/4 accept
				ip protocol { igmp, pim } accept
			}
		}
	END
	finds ok netfilter 'no rule'
	for rule in 'ip daddr 232.9.0.0/16' 'ip daddr 224.0.0.0/4' 'ip6 daddr ff3e::8000:1' \
		'ip daddr 224.0.0.9-224.0.1.9' 'meta pkttype multicast'; do
		bypasses 'groups, but what pimlatch forwards bypasses it (chain rules of table inet t)' \
			nft "add rule inet t rules $rule drop"
	done
	bypasses 'names multicast groups' nft 'add rule inet t rules ip daddr { 10.0.0.1, 224.0.0.0/4 } drop'
	bypasses 'drops IGMP or PIM' nft 'add rule inet t input ip saddr 10.0.0.1 ip protocol igmp drop'
	on r1 nft flush ruleset
	on r1 nft 'add table ip6 t; add chain ip6 t f { type filter hook forward priority 0; policy drop; }'
	finds warning netfilter 'dropped by default'
}

# bats test_tags=vm,slow
@test "doctor warns of a rule of iptables-legacy that matches multicast by its type" {
	topology 1
	start_agent r1
	on r1 iptables-legacy -A FORWARD -m pkttype --pkt-type broadcast -j DROP
	finds ok netfilter 'no rule'
	on r1 iptables-legacy -A FORWARD -m comment --comment paid -m pkttype --pkt-type multicast -j DROP
	finds warning netfilter 'table filter of iptables-legacy'
}
