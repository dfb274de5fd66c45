# shellcheck shell=bash
# Nodes, switches and cables. Every cable carries both families; FAMILY chooses the one under test.

# use_family ipv4|ipv6: also sets GROUP (source-specific), ASM_GROUP and SOURCE.
# shellcheck disable=SC2034
use_family() {
	FAMILY=$1
	case $FAMILY in
	ipv4) GROUP=232.1.1.1 ASM_GROUP=239.1.1.1 ;;
	ipv6) GROUP=ff3e::8000:1 ASM_GROUP=ff0e::db8:0:1 ;;
	*) fail "no such family: $FAMILY" || return ;;
	esac
	SOURCE=
	[[ ! -e $LAB_DIR/nodes/source ]] || SOURCE=$(address source)
}

# Runs a script in new namespaces, and leaves a process there to hold them.
create_node() {
	[[ ! -e $LAB_DIR/nodes/$1 ]] || fail "the node '$1' exists already" || return
	local answer ready
	exec {ready}< <(
		exec unshare --net --mount sh -ec "
			cd /proc/sys/net
			for scope in all default; do
				echo 0 >ipv6/conf/\$scope/accept_dad
				echo 0 >ipv6/conf/\$scope/accept_ra
				echo 1 >ipv6/conf/\$scope/addr_gen_mode
				echo 1 >ipv6/conf/\$scope/keep_addr_on_down
				echo 0 >ipv4/conf/\$scope/rp_filter
			done
			ip link set lo up
			$2
			echo ready
			exec sleep infinity" </dev/null 2>&1 3>&- 4>&-
	)
	record_process "$LAB_DIR/nodes/$1" $!
	read -r answer <&"$ready" || true
	exec {ready}<&-
	[[ $answer == ready ]] || fail "cannot create the node '$1': $answer"
}

# host NAME...
host() {
	local name
	for name; do create_node "$name" : || return; done
}

# router NAME...: a node that forwards unicast and has private places for an agent's files. Its
# /var/lib/pimlatch is $LAB_DIR/NAME.state.
router() {
	local name
	for name; do
		mkdir -p "$LAB_DIR/$name.state" /var/lib/pimlatch
		create_node "$name" "
			echo 1 >ipv4/ip_forward
			echo 1 >ipv6/conf/all/forwarding
			mount -n -t tmpfs -o mode=755 run /run
			mount -n -t sysfs sys /sys
			mount -n -t bpf bpf /sys/fs/bpf
			mount -n --bind '$LAB_DIR/$name.state' /var/lib/pimlatch" || return
	done
}

# switch NAME [snooping]: a bridge in the node `switches`, and the next free subnet.
switch() {
	local snooping='mcast_snooping 0' number
	[[ ${2:-} != snooping ]] || snooping='mcast_snooping 1 mcast_igmp_version 3 mcast_mld_version 2'
	[[ -e $LAB_DIR/nodes/switches ]] || create_node switches '
		echo 1 >ipv6/conf/default/disable_ipv6
		for filter in bridge/bridge-nf-call-*; do
			[ ! -e "$filter" ] || echo 0 >"$filter"
		done' || return
	next_number switches
	echo "$number" >"$LAB_DIR/switches/$1"
	# shellcheck disable=SC2086
	on switches ip link add name "$1" up type bridge $snooping
}

# Sets `number` to the next of a series that starts at 1.
next_number() {
	number=0
	[[ ! -e $LAB_DIR/$1.count ]] || read -r number <"$LAB_DIR/$1.count"
	echo $((++number)) >"$LAB_DIR/$1.count"
}

# Sets `ipv4`, `ipv6`, `link_local` and `mac` for a host number on a switch.
compute_addresses() {
	local number documentation=('' 192.0.2 198.51.100 203.0.113)
	read -r number <"$LAB_DIR/switches/$1" || return
	ipv4=${documentation[number]:-198.$((18 + number / 256)).$((number % 256))}.$2
	ipv6=2001:db8:$number::$2
	link_local=fe80::$number:$2
	printf -v mac 02:00:00:%02x:%02x:%02x $((number / 256)) $((number % 256)) "$2"
}

# plug NODE SWITCH NUMBER: a cable from the node's interface SWITCH to the switch's port
# NODE-SWITCH. NUMBER, from 1 to 254, ends its addresses. After the interface was deleted, this
# makes it again.
plug() {
	local ipv4 ipv6 link_local mac holder number
	compute_addresses "$2" "$3" || return
	read -r holder _ <"$LAB_DIR/nodes/$1" || return
	# The kernel announces carrier up to a second late if both ends have the same index.
	next_number ports
	on switches ip link add name "$1-$2" index $((10000 + number)) master "$2" up \
		type veth peer name "$2" address "$mac" netns "$holder" && bring_up "$@"
}

# bring_up NODE SWITCH NUMBER: notes a new cable, and gives the node's end its addresses.
bring_up() {
	local ipv4 ipv6 link_local mac
	compute_addresses "$2" "$3" || return
	echo "$3" >"$LAB_DIR/ports/$1-$2"
	[[ -e $LAB_DIR/ports/$1 ]] || echo "$2" >"$LAB_DIR/ports/$1"
	on "$1" ip -batch - <<-END
		address add $ipv4/24 dev $2
		address add $ipv6/64 dev $2 nodad
		address add $link_local/64 dev $2 nodad
		link set dev $2 up
	END
}

# Sets `switch` to the one given, or to the first that the node was plugged into.
choose_switch() {
	switch=${2:-}
	[[ -n $switch ]] || read -r switch <"$LAB_DIR/ports/$1"
}

print_address() {
	local switch number ipv4 ipv6 link_local mac
	choose_switch "${@:2}" && read -r number <"$LAB_DIR/ports/$2-$switch" &&
		compute_addresses "$switch" "$number" && echo "${!1}"
}

# address NODE [SWITCH]: in FAMILY. The switch defaults to the node's first: `lan` for a router.
address() {
	print_address "$FAMILY" "$@"
}

# link_address NODE [SWITCH]: the one that PIM uses, which in IPv6 is link-local.
link_address() {
	print_address "${FAMILY/ipv6/link_local}" "$@"
}

# mac NODE [SWITCH]
mac() {
	print_address mac "$@"
}

# route NODE TARGET GATEWAY SWITCH: routes the subnet of the switch TARGET, or `default`, through
# the node GATEWAY on SWITCH, in both families.
route() {
	local ipv4 ipv6 link_local mac subnet4=0.0.0.0/0 subnet6=::/0
	if [[ $2 != default ]]; then
		compute_addresses "$2" 0 || return
		subnet4=$ipv4/24 subnet6=$ipv6/64
	fi
	on "$1" ip -batch - <<-END
		route replace $subnet4 via $(print_address ipv4 "$3" "$4") dev $4
		route replace $subnet6 via $(print_address link_local "$3" "$4") dev $4
	END
}

# topology ROUTERS [routed] [snooping]: see lab.bash. `snooping` applies to the LAN.
topology() {
	local i snooping=
	[[ $* != *snooping* ]] || snooping=snooping
	switch uplink && switch lan "$snooping" && host source receiver || return
	for ((i = 1; i <= $1; i++)); do
		router "r$i" && plug "r$i" lan "$i" && plug "r$i" uplink "$i" || return
	done
	plug receiver lan 100 && route receiver default r1 lan || return
	if [[ $* == *routed* ]]; then
		add_core "$1"
	else
		plug source uplink 100 && route source default r1 uplink
	fi || return
	checksums source finished && use_family "$FAMILY"
}

# add_leaf [UPSTREAM]: a downstream router, `leaf` (.50), on the LAN, whose route to the uplink leads
# through UPSTREAM. The host `viewer` is behind it, on the switch `branch`.
add_leaf() {
	switch branch && router leaf && host viewer && plug leaf branch 1 && plug leaf lan 50 &&
		plug viewer branch 100 && route viewer default leaf branch || return
	[[ -z ${1:-} ]] || route leaf uplink "$1" lan
}

add_core() {
	local i
	switch feed && router core && plug core uplink 254 && plug core feed 254 &&
		plug source feed 100 && route source default core feed &&
		route core lan r1 uplink || return
	for ((i = 1; i <= $1; i++)); do route "r$i" feed core uplink || return; done
	[[ -n ${LAB_NO_CORE_AGENT:-} ]] ||
		LAN=uplink UPLINK=feed start_agent core 'bfd: off' 'election: standard'
}

# cut_off NODE [SWITCH]: nothing passes either way, and the carrier stays up.
cut_off() {
	local switch
	choose_switch "$@" && on switches ip link set dev "$1-$switch" nomaster
}

# mend NODE [SWITCH]
mend() {
	local switch
	choose_switch "$@" && on switches ip link set dev "$1-$switch" master "$switch"
}

# carrier NODE SWITCH up|down
carrier() {
	on switches ip link set dev "$1-$2" "$3"
}

# drop from|to NODE SWITCH [MATCH]: the switch drops one direction, or what an nft expression
# matches of it, such as 'udp dport 3784'.
drop() {
	local side=iifname
	[[ $1 == from ]] || side=oifname
	on switches nft -f - <<-END
		add table bridge lab
		add chain bridge lab filter { type filter hook forward priority 0; }
		add rule bridge lab filter $side "$2-$3" ${4:-} drop
	END
}

drop_nothing() {
	on switches nft flush ruleset
}

# checksums NODE finished|unfinished: veth leaves UDP checksums to a NIC that never comes, unless
# told otherwise. The source of `topology` finishes them, as if it were across a wire.
checksums() {
	local switch offload=on
	[[ $2 == unfinished ]] || offload=off
	choose_switch "$1" && on "$1" ethtool -K "$switch" tx "$offload" >/dev/null
}
