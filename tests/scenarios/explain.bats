#!/usr/bin/env bats
# `pimlatch explain`: one fault after another is repaired, and each time the next is named.

bats_require_minimum_version 1.5.0
load ../lab/lab

setup() { lab_start; }
teardown() { lab_stop; }

# blames CHECK TEXT [SOURCE GROUP]: the last finding of r1 is this problem, and has a remedy.
blames() {
	local json status=0
	json=$(pimlatch r1 explain "${3:-$SOURCE}" "${4:-$GROUP}" --json) || status=$?
	((status == 1)) && holds "$json" ".explain[-1] | .check == \"$1\" and
		.status == \"problem\" and (.text | contains(\"$2\")) and .remedy != null"
}

walks_the_path() {
	use_family "$1"
	topology 2 routed
	start_agent r1 'priority: 200'
	start_agent r2
	wait_role r1 dr
	blames member 'no host and no downstream router'
	receive
	wait_until blames packets 'none has ever arrived on uplink'
	send --ttl 2
	wait_until blames ttl 'TTL of 1'
	stop source
	send
	wait_until pimlatch r1 explain "$SOURCE" "$GROUP"
	holds "$(pimlatch r1 explain "$SOURCE" "$GROUP" --json)" '[.explain[].check] ==
		["group", "member", "role", "gate", "route", "upstream", "join", "packets", "ttl", "mtu",
		"loss", "output"]'
	wait_backup r2 r1
	run -0 pimlatch r2 explain "$SOURCE" "$GROUP"
	[[ $output == *"$(link_address r1) forwards on lan"*'No problem here.' ]]
	stop r2
	stop core
	wait_until blames upstream 'is not a PIM neighbour on uplink'
	on r1 ip "-${FAMILY#ipv}" route add unreachable "$SOURCE"
	wait_until blames route "no usable route to $SOURCE"
}

@test "explain walks the path and names the first fault: ipv4" {
	walks_the_path ipv4
}

@test "explain walks the path and names the first fault: ipv6" {
	walks_the_path ipv6
}

@test "explain names a bad group, a missing RP, a small MTU and a LAN that is down" {
	use_family ipv6
	topology 1
	start_agent r1 "static-groups: [{group: '$GROUP', source: '$SOURCE'}, 239.1.1.1]"
	wait_show r1 lans 'all(.lans[]; .role == "dr")'
	blames group link-local any 224.0.0.5
	blames group source-specific any "$GROUP"
	blames rp 'no RP is known' any 239.1.1.1
	on r1 ip link set lan mtu 1300
	send --size 1400
	wait_until blames mtu 'too big for lan, whose MTU is 1300'
	carrier r1 lan down
	wait_until blames member 'does not run (down)'
}

@test "explain follows an any-source flow by its RP, and a local source to its Register" {
	topology 1 routed
	start_agent r1 "/rps: $(address core uplink)"
	receive --group "$ASM_GROUP" --source any
	wait_until blames packets 'none has ever arrived on uplink' any "$ASM_GROUP"
	run -1 pimlatch r1 explain "$SOURCE" "$ASM_GROUP"
	[[ $output == *"$(address core uplink) is reached by uplink"*"(*, $ASM_GROUP) is joined"* ]]
	send receiver.out --group 239.9.9.9 --source "$(address receiver)"
	wait_until pimlatch r1 explain "$(address receiver)" 239.9.9.9
	[[ $(pimlatch r1 explain "$(address receiver)" 239.9.9.9) == *'Register state: registering'* ]]
}

@test "explain blames neither the DR's copies, nor hosts that have asked, nor a tunnel's state" {
	topology 2
	start_agent r2 'priority: 200'
	wait_role r2 dr
	drop to r1 uplink 'udp dport 5001'
	start_agent r1
	send
	receive
	wait_until blames packets "none arrives on uplink, while another sender's copies are on lan"
	blames member "only from named sources, such as $SOURCE" 203.0.113.9 "$GROUP"
	stop r2
	spawn tunnel r1 socat -u TUN:203.0.113.1/24,tun-name=tunnel,iff-up /dev/null
	receive receiver.far --group 232.1.1.9 --source 203.0.113.9
	wait_until blames route 'leaves by tunnel' 203.0.113.9 232.1.1.9
	run -1 pimlatch r1 explain 203.0.113.9 232.1.1.9
	[[ $output == *'add that interface to `uplinks`'* ]]
	stop r1
	UPLINK=tunnel start_agent r1 'bfd: off'
	receive receiver.beyond --group 232.1.1.10 --source 198.18.0.9
	on r1 ip route add 198.18.0.0/24 dev tunnel
	wait_until blames upstream 'no PIM Hello comes from the far end of tunnel' 198.18.0.9 232.1.1.10
}

@test "explain names a source that is denied, or link-local, when nothing arrives" {
	topology 1
	export GROUP=$ASM_GROUP
	start_agent r1 "deny-groups: [{group: $GROUP, source: $SOURCE}]" '/rps: [{address: 192.0.2.50}]'
	send
	receive --source any
	wait_until blames packets "only from sources that are denied or excluded, such as $SOURCE" any "$GROUP"
	blames group 'the source 169.254.1.1 is link-local' 169.254.1.1 "$GROUP"
}
