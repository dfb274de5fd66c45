# shellcheck shell=bash
# On top of lab.bash: a DR and its backup, with a stream in each family at once. The streams are
# source.FAMILY and receiver.FAMILY.

# shellcheck source=tests/lab/lab.bash
source "${BASH_SOURCE[0]%/*}/lab.bash"

# both COMMAND...: in each family, with RECEIVER set to that family's stream.
both() {
	local family
	for family in ipv6 ipv4; do
		use_family "$family"
		RECEIVER=receiver.$family
		"$@" || return
	done
}

start_stream() {
	send "source.$FAMILY" && receive "$RECEIVER"
}

# at_receiver COMMAND [ARGUMENT...]: a stream function, for both families.
at_receiver() {
	both with_receiver "$@"
}

with_receiver() {
	"$1" "$RECEIVER" "${@:2}"
}

# wait_lans ROUTER CONDITION: wait_lan, for both families at one moment.
wait_lans() {
	wait_show "$1" lans "[.lans[] | select(.interface == \$lan) | $2] == [true, true]"
}

wait_dr() {
	wait_lans "$1" '.role == "dr"'
}

# wait_standing_by ROUTER: it is the backup, its flows arrive, and it watches the DR.
wait_standing_by() {
	wait_lans "$1" '.role == "bdr" and .warm and .flows_arriving > 0' &&
		wait_show "$1" neighbors '[.neighbors[] | select(.interface == $lan) |
			select(.role == "dr" and .bfd == "up")] | length == 2'
}

# expect_settled DR [BACKUP]: waits for the roles and the streams, and counts from zero.
expect_settled() {
	wait_lans "$1" '.role == "dr" and .state == "sticky"' || return
	[[ -z ${2:-} ]] || wait_standing_by "$2" || return
	at_receiver wait_flowing 10 && at_receiver mark
}

# start_pair [routed]: r1 becomes DR, and r2 its backup.
start_pair() {
	topology 2 "$@" && start_agent r1 'priority: 200' && both start_stream &&
		launch_agent r2 && expect_settled r1 r2
}

start_alone() {
	topology 1 && launch_agent r1 "$@" && both start_stream && expect_settled r1
}

# fails_over [DR-BINARY BACKUP-BINARY]: one cut of a DR, in one family, to show that binaries work.
# shellcheck disable=SC2120
fails_over() {
	topology 2 && PIMLATCH=${1:-$PIMLATCH} start_agent r1 'priority: 200' &&
		PIMLATCH=${2:-$PIMLATCH} start_agent r2 && send && receive && wait_flowing &&
		wait_backup r2 r1 && mark && cut_off r1 && wait_role r2 dr && expect_gap "$DETECTION_MS"
}

# measure EVENT DR CONDITION: once DR has the role and the streams flow, checks what the event cost,
# and counts from zero.
measure() {
	local reports
	wait_dr "$2" && at_receiver wait_flowing || return
	reports="[$(report receiver.ipv4), $(report receiver.ipv6)]"
	echo "$1: $reports" >&2
	holds "$reports" "all($3)" && at_receiver mark
}

# hitless EVENT DR: the target is 0 and 0, but a packet may pass while a Hello is on the wire.
hitless() {
	measure "$1" "$2" ".lost <= $IN_FLIGHT and .duplicates <= $IN_FLIGHT"
}

# untouched EVENT DR: for an event that moves no role.
untouched() {
	measure "$1" "$2" '.lost == 0 and .duplicates == 0'
}

# harmless EVENT DR: for an agent that is dead or stalled. Its kernel forwards until it sees the
# successor's first copy.
harmless() {
	measure "$1" "$2" ".lost == 0 and .duplicates <= $IN_FLIGHT"
}

# resumes EVENT DR MILLISECONDS: for a fault that loses packets until it is noticed, which may take
# that long: $DETECTION_MS, or the $NOTICE_MS of time_notice.
resumes() {
	measure "$1" "$2" ".lost <= $(packets_in "$3") and .duplicates <= $IN_FLIGHT"
}

# attachments ROUTER: a line for each XDP or TC program, and for each pinned link, since this
# bpftool does not show tcx.
attachments() {
	on "$1" bpftool net show | grep ' id ' || true
	on "$1" find /sys/fs/bpf -path '*/links/*' -printf '%f %i\n' | sort
}

programs() {
	attachments "$1" | wc -l
}

# resident ROUTER: the agent's own memory, in kB.
resident() {
	awk '/^RssAnon:/ { print $2 }' "/proc/$(pid_of "$1")/status"
}

# thread_of ROUTER NAME
thread_of() {
	grep -lx "$2" "/proc/$(pid_of "$1")"/task/*/comm | cut -d/ -f5
}

# hang ROUTER [THREAD-ID]: stops one thread, by default the main one, until `stop ROUTER.hang`.
hang() {
	local thread=${2:-$(pid_of "$1")}
	spawn "$1.hang" "$1" "$LAB_BUILD/tools/hang" "$thread" &&
		wait_until grep -q 'tracing stop' "/proc/$thread/status"
}

# rename ROUTER OLD NEW: older kernels rename only an interface that is down.
rename() {
	on "$1" ip -batch - <<<"link set dev $2 down"$'\n'"link set dev $2 name $3 up"
}

# rename_back ROUTER OLD SWITCH: going down cost the interface its link-local address.
rename_back() {
	rename "$@" && on "$1" ip address add "$(FAMILY=ipv6 link_address "$1" "$3")/64" dev "$3" nodad
}

# move_address ROUTER OLD-HOST NEW-HOST: on the LAN, in both families, with no time between.
move_address() {
	on "$1" sysctl -qw net.ipv4.conf.lan.promote_secondaries=1 || return
	on "$1" ip -batch - <<-END
		address add 198.51.100.$3/24 dev lan
		address add fe80::2:$3/64 dev lan nodad
		address del 198.51.100.$2/24 dev lan
		address del fe80::2:$2/64 dev lan
	END
}

# allow_slow_upgrade ROUTER...: 10 s, the most there is, since this machine may be busy.
allow_slow_upgrade() {
	local router
	for router; do
		configure "$router" 'holdtime: 20s' && pimlatch "$router" reload || return
	done
}
