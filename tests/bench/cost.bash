# shellcheck shell=bash
# The rows that ask what state and heartbeats cost.

# Sets `joined` to the flows that the upstream router has been asked for.
read_joined() {
	[[ $(pimlatch core show status --json) =~ \"flows\":\ *([0-9]+) ]] && joined=${BASH_REMATCH[1]}
}

# learning FLOWS: from the first report until the upstream router has a Join for each, or 20 s.
learning() {
	local start memory joined=0
	topology 1 routed
	subject start r1 100
	# One flow first, to be sure that the router is DR and knows its upstream neighbour.
	send --group 232.0.1.1 --rate 20
	receive --group 232.0.1.1
	wait_flowing receiver 1
	report_groups "$1"
	memory=$(subject memory r1 Rss)
	start=$(microseconds)
	send_reports
	while read_joined && ((joined <= $1 && $(microseconds) < start + 20000000)); do pause 0.01; done
	sample "seconds $1" "$(calculate "($(microseconds) - $start) / 1e6")"
	sample "joined $1" $((joined - 1))
	sample "bytes $1" "$(calculate "($(subject memory r1 Rss) - $memory) * 1024 / $1")"
}

row_learning() {
	local flows
	for flows in 10000 100000; do
		for _ in $(repeats 3); do in_lab pimlatch learning "$flows"; done
	done
}

row_vm_learning() {
	in_lab pimlatch learning 10000
	in_lab FRR learning 10000
}

# hello_delays CASE COMMAND...: by how much each Hello overruns its 100 ms while COMMAND runs.
hello_delays() {
	local delay
	capture "$1" r1-lan 'ip proto 103 and ip[20] == 0x20'
	"${@:2}"
	stop "$1"
	for delay in $(tcpdump -n -tt -r "$LAB_DIR/$1.pcap" 2>/dev/null | awk '
		last { delay = ($1 - last) * 1000 - 100; print (delay > 0 ? delay : 0) } { last = $1 }'); do
		sample "$1" "$delay"
	done
}

list_everything() {
	local what
	for _ in $(repeats 3); do
		for what in flows groups; do pimlatch r1 show "$what" --json >/dev/null; done
	done
}

listing() {
	topology 1
	subject start r1 100 'hello-interval: 100ms'
	wait_lan r1 '.role == "dr"'
	report_groups 100000
	send_reports
	wait_show r1 status '.status.flows >= 100000'
	hello_delays idle pause 5
	hello_delays listing list_everything
}

# By how much each Hello overruns an interval of 100 ms on the wire, while `show flows` and `show
# groups` list 100,000 entries as JSON, three times each.
row_listing() {
	in_lab pimlatch listing
}

small_memory() {
	local name
	topology 2
	start_pair
	stream 100
	receive
	subject settle
	wait_flowing receiver 10
	# A second router on the machine would take half of the pages that they share.
	for name in r2 r2.pimd r2.bfdd r2.zebra; do
		if is_running "$name"; then stop "$name" KILL; fi
	done
	for name in Pss Rss; do sample "$name" "$(calculate "$(subject memory r1 "$name") / 1000")"; done
}

row_memory() {
	for _ in $(repeats 2); do in_lab pimlatch small_memory; done
}

# Only FRR: kernel 6.1 gives the size that a map may reach, not the memory that it takes.
row_vm_memory() {
	in_lab FRR small_memory
}

# Nanoseconds that a process's threads have run. Over veth that includes the peer's receive path.
cpu_time() {
	awk '{ total += $1 } END { printf "%.0f", total }' "/proc/$(pid_of "$1")"/task/*/schedstat
}

sample_cpu() {
	local before start
	pause 2
	for _ in $(repeats 3); do
		before=$(cpu_time "$1") start=$(microseconds)
		pause 1
		sample percent "$(calculate "($(cpu_time "$1") - $before) / 10 / ($(microseconds) - $start)")"
	done
}

pimlatch_heartbeats() {
	LAN='lan*' pimlatch_start r1 200
	LAN='lan*' pimlatch_start r2 100
	wait_show r2 bfd '[.bfd[] | select(.peer != null and .state == "up")] | length == 64'
	sample_cpu r1
}

frr_heartbeats() {
	local i to_r1=() to_r2=()
	for i in {1..64}; do
		to_r1+=("198.19.$i.1 interface lan$i") to_r2+=("198.19.$i.2 interface lan$i")
	done
	start_bfdd r1 "${to_r2[@]}"
	start_bfdd r2 "${to_r1[@]}"
	# bfdd may never hold them all at once. Sessions that are down only lower its figure.
	LAB_TIMEOUT=10 wait_until holds_all_sessions 2>/dev/null || true
	sample_cpu r1.bfdd
	sample sessions "$(count_sessions)"
}

count_sessions() {
	frr r2 bfdd 'show bfd peers json' | jq 'map(select(.status == "up")) | length'
}

holds_all_sessions() {
	[[ $(count_sessions) == 64 ]]
}

heartbeats() {
	# shellcheck disable=SC2034
	INTERVAL=10
	router r1 r2
	switch uplink
	plug r1 uplink 1
	plug r2 uplink 2
	cables r1 r2 lan 64
	subject heartbeats
}

# The run time of all threads of the DR's agent, or of one bfdd, with 64 veth pairs to one neighbour.
# It includes the kernel's work on each packet sent.
row_cpu() {
	in_lab pimlatch heartbeats
	in_lab FRR heartbeats
}
