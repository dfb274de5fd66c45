# shellcheck shell=bash
# The rows that ask how fast packets pass.

BPF_BENCH=$LAB_BUILD/tests/bpf/bench

# Prints the time in microseconds, and the packets that the sink has had on all its LANs.
read_sink() {
	local file name packets total=0
	file=$(netns_of sink)
	while read -r name _ packets _; do
		[[ $name != lan* ]] || total=$((total + packets))
	done <"${file%/ns/net}/net/dev"
	echo "${EPOCHREALTIME/./} $total"
}

sink_has_passed() {
	local now
	now=$(read_sink)
	((${now#* } > $1))
}

# flood CASE LANS: with both sizes. The generator, the router and the sink all run on core 0.
flood() {
	local size payload before after
	for size in 64 1316; do
		# 64 is the frame, with its 46 bytes of headers and CRC; 1,316 is an MPEG-TS payload.
		printf -v payload '%0*d' $((2 * (size == 64 ? 18 : size))) 0
		before=$(read_sink)
		spawn flood source taskset -c 0 "$LAB_BUILD/tools/inject" --interface uplink1 \
			--source 198.19.1.2 --destination "$GROUP" --ttl 16 --udp 5001 --repeat 0 "$payload"
		wait_until sink_has_passed $((${before#* } + 1000))
		for _ in 1 2 3; do
			before=$(read_sink)
			pause 0.15
			after=$(read_sink)
			sample "$1 $2 $size" \
				$(((${after#* } - ${before#* }) * 1000000 / (${after% *} - ${before% *}) / $2))
		done
		stop flood
	done
}

# forward_with_pimlatch HOOK LANS
forward_with_pimlatch() {
	ATTACH=$1 LAN='lan*' UPLINK=uplink1 start_agent r1 'families: [ipv4]' 'bfd: off' \
		'election: standard' 'startup-wait: 0' \
		"static-groups: [{group: $GROUP, source: 198.19.1.2}]"
	wait_show r1 lans 'all(.lans[]; .gate == "open")'
	# On 6.1 the agent chooses generic XDP for veth.
	wait_show r1 uplinks ".uplinks[0].hook | test(\"^$1${LAB_VM:+(-generic)?}$\")"
	flood "$@"
	stop r1
	pimlatch r1 cleanup >/dev/null
}

forward_with_bare() {
	local mode=native
	[[ -z ${LAB_VM:-} ]] || mode=generic
	# shellcheck disable=SC2046
	spawn bare r1 "$BPF_BENCH" bare "${1/%xdp/xdp-$mode}" uplink1 $(seq -f lan%g "$2")
	SUBJECT=bare flood "$@"
	stop bare
}

# forward_with_kernel HOOK LANS: the hook only names the comparison that it belongs to.
forward_with_kernel() {
	echo "mroute from uplink1 source 198.19.1.2 group $GROUP to $(seq -s ' ' -f lan%g "$2")" \
		>"$LAB_DIR/smcroute.conf"
	spawn smcroute r1 smcrouted -n -f "$LAB_DIR/smcroute.conf"
	SUBJECT=kernel flood "$@"
	stop smcroute
}

# compare HOOK LANS: in turns, so that a slow spell of the machine falls on both.
compare() {
	local turns=7
	[[ -z ${LAB_VM:-} ]] || turns=3
	for _ in $(repeats $turns); do
		forward_with_bare "$@"
		forward_with_pimlatch "$@"
		[[ -z ${LAB_VM:-} ]] || forward_with_kernel "$@"
	done
}

throughput() {
	router r1
	host source sink
	cables r1 source uplink 1
	FIRST_SUBNET=1 cables r1 sink lan "$1"
	compare tc "$1"
	# Native XDP can send into a veth only if its other end has GRO.
	if [[ -z ${LAB_VM:-} ]]; then
		on source ethtool -K uplink1 gro on
		on sink sh -c "for i in $(seq -s ' ' "$1"); do ethtool -K lan\$i gro on; done"
	fi
	compare xdp "$1"
}

# Generator, router and sink share one core, with no switch between them, and the sink counts what
# arrives. The figure is input packets, each copied to every LAN. XDP is native. 64 bytes is the
# frame, and 1,316 the UDP payload. The limit is a BPF program that only redirects or broadcasts.
# The two take 7 turns each, and the verdict is on the median of the ratios within a turn.
# The generator takes most of the core, which brings the ratios closer to 1.
row_throughput() {
	local lans
	for lans in 1 4 16; do in_lab pimlatch throughput "$lans"; done
}

# Beside routes that smcroute puts in the kernel, and the bare program, in 3 turns. XDP is generic.
row_vm_throughput() {
	row_throughput
}

# program_times COMMAND: of the BPF benchmark.
program_times() {
	local case who nanoseconds
	host tester
	on tester taskset -c 0 "$BPF_BENCH" "$1" >"$LAB_DIR/times"
	while read -r case who nanoseconds; do
		SUBJECT=$who sample "$case" "$nanoseconds"
	done <"$LAB_DIR/times"
}

row_program() {
	in_lab pimlatch program_times program
}

# As `program`, with flow watch on and off in turns; the verdict is on the median of the ratios
# within a turn. Both have flows with room for a watch, which across 100,000 flows costs about 5%
# more in cache misses. A backup's time is for its own copy. Memory is what the kernel charges a
# backup for the whole `watches` map, plus the watch inside each flow, at 100,000 pairs of flow and
# LAN. The allocator rounds each entry of that map up by 32 bytes more.
row_cover() {
	in_lab pimlatch program_times cover
}

# One flow in each format beside a plain one, in turns. Each packet is RTP, with seven TS packets of
# one PID, and none is lost.
row_monitor() {
	in_lab pimlatch program_times monitor
}

# join_delay RATE JOINS: from a report to the next packet, both seen at the receiver's port.
join_delay() {
	local delay
	topology 1
	subject start r1 100
	stream "$1"
	receive
	wait_flowing
	capture wire receiver-lan 'igmp or udp dst port 5001'
	for _ in $(repeats "$2"); do
		stop receiver
		wait_until is_stream_gone
		receive
		wait_flowing
	done
	stop wire
	for delay in $(tcpdump -n -tt -v -r "$LAB_DIR/wire.pcap" 2>/dev/null | awk '
		/^[0-9]/ { time = $1 }
		/ block/ { left = 1 }
		/ allow/ && left { left = 0; reported = time }
		/\.5001:/ && reported { print (time - reported) * 1000; reported = 0 }'); do
		sample delay "$delay"
	done
}

is_stream_gone() {
	local before
	before=$(stat -c %s "$LAB_DIR/wire.pcap")
	pause 0.3
	[[ $(stat -c %s "$LAB_DIR/wire.pcap") == "$before" ]]
}

# 10 joins, from the host's report to the next packet, both captured at its switch port, at 20,000
# packets/s.
row_join() {
	in_lab pimlatch join_delay 20000 10
}

row_vm_join() {
	in_lab pimlatch join_delay 2000 5
	in_lab FRR join_delay 2000 5
}
