# shellcheck shell=bash
# The soak's events. Each takes a router, does something to it, and undoes that. CHANCE is a seeded
# random number. A name that starts with exit_ may end the agent.

# The longest time that a holdtime can allow for an upgrade.
HOLDTIME='holdtime: 20s'
UPGRADE_SECONDS=10
# How often an agent checks its programs and maps.
AUDIT_MS=500

# Each router's BFD interval, which a reload changes.
declare -A interval_ms=([r1]=100 [r2]=100 [r3]=100)

# allowance COST VICTIM: the most packets that may be lost, and doubled.
allowance() {
	local detection
	detection=$(packets_in $((3 * interval_ms[$2])))
	case $1 in
	free) echo 0 0 ;;
	hitless) echo "$IN_FLIGHT $IN_FLIGHT" ;;
	harmless) echo "0 $IN_FLIGHT" ;;
	detected) echo "$detection $IN_FLIGHT" ;;
	# The cover takes three packets more, and may end in a handover.
	covered) echo "$((detection + 3 + IN_FLIGHT)) $((2 * IN_FLIGHT))" ;;
	noticed) echo "$(packets_in "$NOTICE_MS") $IN_FLIGHT" ;;
	# Both halves of a split LAN forward until they have noticed that it is whole again.
	overlap) echo "0 $(packets_in "$NOTICE_MS")" ;;
	split) echo "$detection $(packets_in "$NOTICE_MS")" ;;
	esac
}

# The event; what becomes of the role if it hits the DR; its cost then; and its cost elsewhere. Where
# the second stream's cost is another, it follows a slash.
# shellcheck disable=SC2034
EVENTS=(
	'drain            moves  hitless         free'
	'override         elects hitless         hitless'
	'reload           stays  free            free'
	'reload_lans      stays  free            free'
	'bad_reload       stays  free            free'
	'exit_stop        moves  hitless         free'
	'exit_upgrade     stays  free            free'
	'exit_new_layout  stays  free            free'
	'exit_bad_state   stays  free            free'
	'exit_killed      moves  harmless        free'
	'exit_respawned   either harmless        free'
	'freeze           moves  harmless        free'
	'hang_loop        moves  harmless        free'
	'overrun_netlink  moves  harmless        free'
	'exit_no_uplink   moves  noticed         free'
	'exit_one_uplink  either covered/hitless free'
	'exit_no_route    either covered/hitless free'
	'exit_filtered    either covered/hitless free'
	'exit_dead_feed   either covered         free'
	'lose_all_uplinks elects noticed         noticed'
	'lose_lan         moves  detected        free'
	'remake_lan       moves  detected        free'
	'rename_lan       moves  detected        free'
	'isolate          moves  split           overlap'
	'change_mac       stays  free            free'
	'change_address   moves  hitless         free'
	'detach_program   stays  noticed/free    free'
	'empty_flow_map   stays  noticed         free'
	'foreign_filter   stays  free            free'
	'second_agent     stays  free            free'
	'fill_disk        moves  hitless         free'
	'churn_members    stays  free            free'
	'flood_hellos     stays  free            free'
	'flood_the_rest   stays  free            free'
)

# until_replaced ROUTER: another router is the sticky DR, and no longer counts on this one.
until_replaced() {
	wait_until is_replaced "$1"
}

# The routers are asked in turn, so the old backup and the new one may both be seen.
is_replaced() {
	local router
	for router in "${ROUTERS[@]}"; do [[ $router == "$1" ]] || lans "$router"; done |
		awk '{ print } $5 == "sticky" { drs++ } $4 == "bdr" { backups++ }
			END { exit drs != 2 || backups != 2 }'
}

has_state() {
	[[ $(lans "$1" | awk '{ print $5 }' | uniq) == "$2" ]]
}

drain() {
	pimlatch "$1" drain >/dev/null && until_replaced "$1" && pimlatch "$1" undrain >/dev/null
}

override() {
	pimlatch "$1" reelect >/dev/null && wait_until has_state "$1" overriding
}

reload() {
	interval_ms[$1]=$((CHANCE % 60 + 100))
	UPLINK='uplink*' configure "$1" "priority: $((CHANCE % 200 + 2))" \
		"hello-interval: $((CHANCE % 3 + 1))s" "bfd: {interval: ${interval_ms[$1]}ms}" "$HOLDTIME"
	pimlatch "$1" reload >/dev/null
}

reload_lans() {
	local config
	config=$(config_of "$1")
	on "$1" ip -batch - <<-END || return
		link add extra up type veth peer name far
		link set far up
		address add 198.18.0.1/24 dev extra
	END
	sed -i "s/^lans:/&\n  extra: {families: [ipv4], startup-wait: 0, \
		static-groups: [{group: $GROUP, source: $SOURCE}]}/" "$config" &&
		pimlatch "$1" reload >/dev/null && LAN=extra wait_lan "$1" '.flows_arriving == 1' &&
		sed -i '/^  extra:/d' "$config" && pimlatch "$1" reload >/dev/null &&
		on "$1" ip link del extra
}

bad_reload() {
	echo 'nonsense: [' >>"$(config_of "$1")"
	not pimlatch "$1" reload 2>/dev/null && sed -i '$d' "$(config_of "$1")"
}

exit_stop() {
	stop "$1" && ((EXIT_STATUS == 0)) && until_replaced "$1" && start_agent "$1"
}

# exit_upgrade ROUTER [COMMAND...]: runs COMMAND between the two agents.
# shellcheck disable=SC2034
exit_upgrade() {
	local began=$SECONDS
	stop "$1" USR2 && ((EXIT_STATUS == 0)) && "${@:2}" && start_agent "$1" || return
	# On a machine so busy that the backup had to step in, only a dead agent's promise holds.
	((SECONDS - began < UPGRADE_SECONDS)) || [[ $outcome != stays ]] ||
		outcome=either on_dr=harmless
}

exit_new_layout() {
	PIMLATCH=$LAB_BUILD/next/pimlatch exit_upgrade "$1" && wait_until is_settled && exit_upgrade "$1"
}

exit_bad_state() {
	exit_upgrade "$1" truncate -s $((CHANCE % 20)) "$LAB_DIR/$1.state/$(instance_of "$1")/state"
}

exit_killed() {
	stop "$1" KILL && until_replaced "$1" && start_agent "$1"
}

exit_respawned() {
	stop "$1" KILL && start_agent "$1"
}

freeze() {
	signal "$1" STOP && until_replaced "$1" && signal "$1" CONT
}

hang_loop() {
	hang "$1" && until_replaced "$1" && stop "$1.hang"
}

overrun_netlink() {
	local overruns
	overruns=$(counter "$1" netlink_overrun)
	on "$1" ip link add noise type bridge && signal "$1" STOP &&
		for _ in {1..2000}; do printf 'link set noise mtu %d\n' 1400 1500; done |
		on "$1" ip -batch - && on "$1" ip link del noise && until_replaced "$1" &&
		signal "$1" CONT && wait_counted "$1" netlink_overrun $((overruns + 1))
}

# Each loss of the feed doubles the damping, up to a minute. A restart keeps the soak from idling.
end_damping() {
	((CHANCE % 4 == 0)) || { wait_until is_settled && exit_upgrade "$1"; }
}

# uplinks ROUTER up|down: the kernel announces the second at once if it is asked about it.
uplinks() {
	carrier "$1" uplink2 "$2" && carrier "$1" uplink "$2" &&
		on "$1" ip link show dev uplink2 >/dev/null
}

exit_no_uplink() {
	time_notice "$1" 0 uplinks "$1" down && until_replaced "$1" && uplinks "$1" up &&
		end_damping "$1"
}

# until_covered ROUTER: the router knows that it lacks a flow, and the streams flow all the same. Half
# of these faults last until it has given up its role.
until_covered() {
	wait_lans "$1" '.flows_lacking > 0' && at_receiver wait_flowing && at_other wait_flowing 25 &&
		{ ((CHANCE / 4 % 2)) || until_replaced "$1"; }
}

exit_one_uplink() {
	carrier "$1" uplink down && until_covered "$1" && carrier "$1" uplink up && end_damping "$1"
}

exit_no_route() {
	on "$1" ip -batch - <<<$'route del 203.0.113.0/24\nroute del 2001:db8:3::/64' &&
		until_covered "$1" && route "$1" feed core uplink && end_damping "$1"
}

exit_filtered() {
	drop to "$1" uplink 'udp dport 5001' && until_covered "$1" && drop_nothing && end_damping "$1"
}

# Hellos and Joins still pass.
exit_dead_feed() {
	drop to "$1" uplink2 'udp dport 5002' && exit_filtered "$1"
}

# The first to recover serves.
lose_all_uplinks() {
	local router began outage
	began=$(now_ms)
	for router in "${ROUTERS[@]}"; do uplinks "$router" down || return; done
	at_receiver wait_silent && outage=$(($(now_ms) - began)) &&
		time_notice "$1 core $1 core" 0 uplinks "$1" up && wait_dr "$1" || return
	NOTICE_MS=$((NOTICE_MS + outage))
	for router in "${ROUTERS[@]}"; do uplinks "$router" up || return; done
}

lose_lan() {
	carrier "$1" lan down && until_replaced "$1" && carrier "$1" lan up
}

remake_lan() {
	on "$1" ip link del dev lan && until_replaced "$1" && plug "$1" lan "${1#r}"
}

rename_lan() {
	rename "$1" lan spare && until_replaced "$1" && rename_back "$1" spare lan
}

# The promise to leave the standing DR alone holds once the other knows that it is cut off.
isolate() {
	cut_off "$1" && until_replaced "$1" && wait_until has_state "$1" unsure &&
		time_notice "$1 ${ROUTERS[*]} $1" "${interval_ms[$1]}" mend "$1"
}

change_mac() {
	on "$1" ip link set dev lan address "02:00:00:0${1#r}:00:$((CHANCE % 90 + 10))"
}

# speak_from ROUTER OLD-HOST NEW-HOST
speak_from() {
	move_address "$@" && wait_lans "$1" ".address | endswith(\".$3\") or endswith(\":$3\")"
}

change_address() {
	speak_from "$1" "${1#r}" 51 && settle && speak_from "$1" 51 "${1#r}"
}

empty_flow_map() {
	local repairs
	repairs=$(counter "$1" repaired_map)
	time_notice "$1" $AUDIT_MS empty_map "$1" flows &&
		wait_counted "$1" repaired_map $((repairs + 1))
}

# It matches nothing, and stays for longer than one round of the audit.
foreign_filter() {
	on "$1" tc qdisc replace dev uplink clsact &&
		on "$1" tc filter add dev uplink ingress pref 7 bpf bytecode '1,6 0 0 0' &&
		wait_flowing "$RECEIVER" 600 &&
		[[ -n $(on "$1" tc filter show dev uplink ingress pref 7) ]] &&
		on "$1" tc filter del dev uplink ingress pref 7
}

second_agent() {
	local output
	! output=$(on "$1" timeout "$LAB_TIMEOUT" "$PIMLATCH" run -c "$(config_of "$1")" \
		--instance second 2>&1) && [[ $output == *'in use by another agent'* ]]
}

# A drain gives the agent something to write.
fill_disk() {
	local state failures
	state=/var/lib/pimlatch/$(instance_of "$1") failures=$(counter "$1" state_write_failed)
	on "$1" sh -c "mount -t tmpfs -o size=4k disk $state && head -c 4096 /dev/zero >$state/filler" &&
		pimlatch "$1" drain >/dev/null && wait_counted "$1" state_write_failed $((failures + 1)) &&
		on "$1" umount --lazy "$state" && until_replaced "$1" && pimlatch "$1" undrain >/dev/null
}

detach_program() {
	local repairs
	repairs=$(counter "$1" repaired_program)
	# A tcx link where the kernel has those, and otherwise a filter.
	# shellcheck disable=SC2016
	time_notice "$1" $AUDIT_MS on "$1" sh -c '
		bpftool link detach pinned "$0/links/$(cat /sys/class/net/uplink/ifindex)-ingress" ||
		tc qdisc del dev uplink clsact' "$(pins_of "$1")" 2>/dev/null &&
		wait_counted "$1" repaired_program $((repairs + 1))
}

churn_members() {
	receive receiver.churn --group "232.$((CHANCE % 200 + 2)).0.1" --flows 200 &&
		wait_lan "$1" '.flows_wanted == 202' && stop receiver.churn
}

# From an ordinary router of priority 1, with a holdtime of 2 s. It forwards nothing, so it must be
# gone before a later event can make it DR.
flood_hellos() {
	local others
	others=".address != \"$(link_address receiver)\""
	inject receiver --protocol 103 --checksum --rate 20000 --repeat 5000 \
		'2000 0000 0001 0002 0002 0013 0004 00000001' &&
		wait_show "$1" neighbors "all(.neighbors[]; $others)"
}

# Leaves of a group that nobody has, Joins to a router that is not there, and unknown flows.
flood_the_rest() {
	local pace=(--checksum --rate 20000 --repeat 5000)
	inject receiver "${pace[@]}" --protocol 2 --destination 224.0.0.22 --router-alert \
		'2200 0000 0000 0001 0600 0001 e8020202 c0000264' &&
		inject receiver "${pace[@]}" --protocol 103 \
			'2300 0000 0100c6336463 0001 00d2 01000020 e8020202 0001 0000 01000420 c0000264' &&
		on receiver "$LAB_BUILD/tools/traffic" send --interface lan --group 232.250.0.1 \
			--flows 2000 --rate 10000 --count 2000 >/dev/null
}
