# shellcheck shell=bash
# The row that asks how fast channels change on a LAN of 20,000 set-top boxes.

ZAPPING_HOSTS=20000 ZAPPING_CHANNELS=200 ZAPS_PER_SECOND=2000

# Frames in which each host in turn leaves a channel and joins the next, and then changes back.
zap_frames() {
	local hex
	# shellcheck disable=SC2086
	printf -v hex '%02x' ${SOURCE//./ }
	awk -v hosts=$ZAPPING_HOSTS -v channels=$ZAPPING_CHANNELS -v source="$hex" 'BEGIN {
		for (back = 0; back <= 1; back++)
			for (host = 1; host <= hosts; host++) {
				printf "01005e000016 02000a01%04x 0800 ", host
				printf "46c00038 00000000 01020000 0a01%04x e0000016 94040000 ", host
				printf "22000000 00000002 06000001 e802%04x %s 05000001 e802%04x %s\n",
					(host + back) % channels, source, (host + 1 - back) % channels, source
			}
	}'
}

run_time() {
	awk '{ total += $1 } END { printf "%.0f", total }' "/proc/$(pid_of "$1")"/task/*/schedstat
}

# One real host changes channel among the others, and its reports and packets are timed at its port.
zapping() {
	local memory start busy kind delay
	topology 1
	host crowd
	plug crowd lan 101
	subject start r1 100 'membership: {immediate-leave: on, max-groups-per-host: 4}'
	wait_role r1 dr
	zap_frames >"$LAB_DIR/zaps"
	memory=$(subject memory r1 Rss)
	# shellcheck disable=SC2016
	spawn zaps crowd sh -c 'exec "$@" <"$0"' "$LAB_DIR/zaps" "$LAB_BUILD/tools/inject" \
		--interface lan --checksum --repeat 0 --rate $ZAPS_PER_SECOND -
	pause $((ZAPPING_HOSTS / ZAPS_PER_SECOND))
	wait_show r1 members ".members | length == $ZAPPING_HOSTS"
	sample bytes "$(calculate "($(subject memory r1 Rss) - $memory) * 1024 / $ZAPPING_HOSTS")"
	stream 10000
	capture wire receiver-lan "igmp and src $(address receiver) or udp dst port 5001"
	start=$(microseconds) busy=$(run_time r1)
	for _ in $(repeats 20); do
		receive
		wait_flowing
		pause 1 # for the host's repeated report
		stop receiver
		pause 1
	done
	sample percent "$(calculate "($(run_time r1) - $busy) / 10 / ($(microseconds) - $start)")"
	stop wire
	while read -r kind delay; do
		sample "$kind" "$delay"
	done < <(tcpdump -n -tt -v -r "$LAB_DIR/wire.pcap" 2>/dev/null | awk '
		function end_leave() { if (left) print "leave", (last > left ? last - left : 0) * 1000 }
		/^[0-9]/ { time = $1 }
		/ allow/ && !watching { end_leave(); watching = 1; left = 0; joined = time }
		/ block/ && watching { watching = 0; left = time }
		/\.5001:/ { last = time; if (joined) print "join", (time - joined) * 1000; joined = 0 }
		END { end_leave() }')
}

# 20,000 simulated IGMPv3 hosts on one LAN change among 200 channels, 2,000 times a second in all,
# under `immediate-leave` and `max-groups-per-host`. A real host joins and leaves another channel 20
# times, at 10,000 packets/s; its reports and packets are captured at its switch port.
row_zapping() {
	in_lab pimlatch zapping
}
