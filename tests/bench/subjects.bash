# shellcheck shell=bash
# What a row does to a router, for each SUBJECT: `subject VERB ...` runs pimlatch_VERB or frr_VERB.
# INTERVAL is the BFD interval in milliseconds. Both get 1 s Hellos and 100 ms last-member queries.

: "${INTERVAL:=100}" "${MULTIPLIER:=3}"

subject() {
	"${SUBJECT,,}_$1" "${@:2}"
}

# start ROUTER PRIORITY [SETTING...]
pimlatch_start() {
	start_agent "$1" "priority: $2" 'families: [ipv4]' 'uplink/families: [ipv4]' \
		"bfd: {interval: ${INTERVAL}ms, multiplier: $MULTIPLIER}" \
		'membership: {last-member-interval: 100ms}' "${@:3}"
}

frr_start() {
	if ! is_running "$1.zebra"; then
		start_frr "$1" zebra </dev/null
		start_frr "$1" bfdd < <(bfdd_profile)
	fi
	start_frr "$1" pimd <<-END
		interface lan
		 ip pim
		 ip pim hello 1 4
		 ip pim drpriority $2
		 ip pim bfd profile timers
		 ip igmp
		 ip igmp query-max-response-time 10
		 ip igmp last-member-query-interval 1
		interface uplink
		 ip pim
	END
	echo "$2" >"$LAB_DIR/$1.priority"
}

bfdd_profile() {
	cat <<-END
		bfd
		 profile timers
		  transmit-interval $INTERVAL
		  receive-interval $INTERVAL
		  detect-multiplier $MULTIPLIER
		 exit
	END
}

# settle: waits until r1 and r2 agree and watch each other, and sets DR and BACKUP.
pimlatch_settle() {
	wait_until pimlatch_has_roles
	# Of 100,000 flows in turn, most are idle at any moment.
	wait_backup "$BACKUP" "$DR" 1
}

pimlatch_has_roles() {
	case $(lan_field r1 role)-$(lan_field r2 role) in
	dr-bdr) DR=r1 BACKUP=r2 ;;
	bdr-dr) DR=r2 BACKUP=r1 ;;
	*) return 1 ;;
	esac
}

frr_settle() {
	local router
	for router in r1 r2; do
		wait_until frr_says "$router" pimd 'show ip igmp groups' "$GROUP"
		wait_until frr_says "$router" bfdd 'show bfd peers json' \
			"\"status\": *\"up\".*\"remote-transmit-interval\": *$INTERVAL,"
	done
	DR=r1 BACKUP=r2
	(($(<"$LAB_DIR/r1.priority") > $(<"$LAB_DIR/r2.priority"))) || DR=r2 BACKUP=r1
	# A session that has just come up keeps its slow timers for one more packet.
	pause 1
}

frr_says() {
	[[ $(frr "${@:1:3}") =~ $4 ]]
}

# drain ROUTER: makes it hand over. FRR has no such command, so its priority is lowered.
pimlatch_drain() {
	pimlatch "$1" drain >/dev/null && pimlatch "$1" undrain >/dev/null
}

frr_drain() {
	frr "$1" pimd 'configure terminal' 'interface lan' 'ip pim drpriority 2' >/dev/null
	echo 2 >"$LAB_DIR/$1.priority"
}

pimlatch_stop() {
	stop "$1"
}

frr_stop() {
	stop "$1.pimd"
}

pimlatch_restart() {
	pimlatch "$1" stop --upgrade >/dev/null && wait_exit "$1" && start_agent "$1"
}

frr_restart() {
	frr_stop "$1" && frr_start "$1" "$(<"$LAB_DIR/$1.priority")"
}

# memory ROUTER Pss|Rss: in kB. A map that the agent has mapped counts once, as a map.
pimlatch_memory() {
	local pid
	pid=$(pid_of "$1")
	awk -v set="$2:" '$1 ~ /^[0-9a-f]+-/ { is_map = $NF ~ /bpf-map/ }
		$1 == set && !is_map { total += $2 }
		$1 == "memlock:" { size = $2 / 1024 }
		$1 == "map_id:" && !counted[$2]++ { total += size }
		END { print total }' "/proc/$pid/smaps" "/proc/$pid"/fdinfo/*
}

frr_memory() {
	local daemon
	for daemon in zebra bfdd pimd; do cat "/proc/$(pid_of "$1.$daemon")/smaps_rollup"; done |
		awk -v set="$2:" '$1 == set { total += $2 } END { print total }'
}

# stream RATE [OPTION...]: with real-time priority, below that of heartbeats, for an even pace.
stream() {
	send --rate "$@"
	[[ -n ${LAB_VM:-} ]] || chrt --fifo --pid 10 "$(pid_of source)"
}

# report_groups COUNT: the receiver's IGMPv3 reports for SOURCE and so many groups from GROUP on.
# Its own kernel takes minutes to join 100,000.
report_groups() {
	awk -v count="$1" -v group="$GROUP" -v source="$SOURCE" '
		function number(address, bytes) {
			split(address, bytes, ".")
			return ((bytes[1] * 256 + bytes[2]) * 256 + bytes[3]) * 256 + bytes[4]
		}
		function hex(value) { return sprintf("%04x%04x", int(value / 65536), value % 65536) }
		BEGIN {
			group = number(group); source = hex(number(source))
			for (first = 0; first < count; first += 120) {
				records = count - first < 120 ? count - first : 120
				printf "220000000000%04x", records
				for (i = 0; i < records; i++)
					printf "05000001%s%s", hex(group + first + i), source
				print ""
			}
		}' >"$LAB_DIR/reports"
}

send_reports() {
	inject receiver --protocol 2 --destination 224.0.0.22 --router-alert --checksum --rate 5000 - \
		<"$LAB_DIR/reports"
}

# cables NODE PEER NAME COUNT: veth pairs NAME1 and up, with no switch. Pair N has
# 198.19.N.1 and .2, with N counted on from FIRST_SUBNET.
cables() {
	local i
	for ((i = 1; i <= $4; i++)); do
		echo "link add name $3$i index $((20000 + ${FIRST_SUBNET:-0} + i)) type veth peer name $3$i netns $(netns_of "$2")"
	done | on "$1" ip -batch -
	number_cables "$1" "$3" "$4" 1
	number_cables "$2" "$3" "$4" 2
}

number_cables() {
	local i
	for ((i = 1; i <= $3; i++)); do
		echo "address add 198.19.$((${FIRST_SUBNET:-0} + i)).$4/24 dev $2$i"
		echo "link set dev $2$i up"
	done | on "$1" ip -batch -
}

microseconds() {
	echo "${EPOCHREALTIME/./}"
}

calculate() {
	awk "BEGIN { printf \"%.3f\", $1 }"
}
