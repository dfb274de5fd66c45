#!/usr/bin/env bats
# Two paths, one stream, counted at a real socket. The skews are longer than this machine's stalls.

load ../lab/two_paths
load ../lab/ffmpeg
load data_path

setup() { lab_start; }
teardown() { lab_stop; }

# start_merge ENTRY [SETTING...]
start_merge() {
	configure_merge r1 "$@" && start_agent r1
}

settle() {
	wait_paths r1 ok ok && wait_flowing receiver 300 && mark
}

settle_on_return() {
	wait_paths r1 ok ok && expect_after 300 "$EXACTLY_ONCE"
}

# cut_in_turn CONDITION
cut_in_turn() {
	cut_off r1 red
	wait_paths r1 dead ok
	mend r1 red
	wait_paths r1 ok ok
	cut_off r1 blue
	wait_paths r1 ok dead
	mend r1 blue
	wait_paths r1 ok ok
	expect_after 300 "$1"
}

# expect_only_common_losses COUNT: of a sender with --loss that has been started.
expect_only_common_losses() {
	wait_exit source
	wait_stream ".received == $1 - $(jq .lost_on_both "$(log_of source)")"
	wait_silent receiver 300
	expect_stream '.duplicates == 0'
}

@test "a monitor counts what both paths lose, and no copy" {
	two_paths 1
	start_merge "$(two_flows 'by: payload, skew: 120ms')" \
		'/monitor: {groups: 232.0.0.0/8, as: {offset: 0, width: 8, byte-order: little}}'
	receive
	wait_role r1 dr
	wait_show r1 channels '.channels | length == 2'
	send_twins --loss 10 --count 3000
	wait_exit source
	wait_silent receiver 300
	wait_show r1 channels "any(.channels[]; .group == \$group and .lost > 0 and
		[.packets, .lost, .doubled] == $(report | jq -c '[.received, .lost, 0]'))"
}

@test "a flow is joined through two upstream routers, and either may fall silent" {
	two_paths 1 routed
	start_merge "$(one_flow 'skew: 120ms')" '/metrics: on'
	send
	receive
	settle
	expect_show r1 flows '.flows[0] | .merge == "protected" and
		[.paths[].upstream] == ["192.0.2.254", "203.0.113.254"]'
	cut_in_turn "$EXACTLY_ONCE"
	expect_show r1 paths 'all(.paths[]; .only > 0 and .packets > .only and .lag_us != null)'
	expect_show r1 events 'any(.events[]; .kind == "merge" and .interface == "red" and
		(.text | endswith("is dead")))'
	pimlatch r1 explain "$SOURCE" "$GROUP" | grep 'the second path, on blue, is sound'

	carrier r1 red down
	wait_show r1 flows '.flows[0] | .merge == "unprotected" and .input == "blue"'
	wait_doctor r1 '1 of 1 merged flows are unprotected'
	on r1 curl -s localhost:9737/metrics | grep -E '^pimlatch_path_sound.*path="second".* 0$'
	carrier r1 red up
	settle_on_return
}

@test "an any-source group starts with its first path dead, in IPv6 behind XDP" {
	use_family ipv6
	two_paths 1 routed
	take_xdp_frames r1 lan red blue
	GROUP=$ASM_GROUP
	ATTACH=xdp start_merge "$(one_flow 'skew: 120ms')" '/rps: ["2001:db8:4::200"]'
	drop to r1 red 'udp dport 5001'
	send
	receive --source any
	wait_paths r1 dead ok
	wait_flowing
	mark
	drop_nothing
	settle_on_return
	cut_in_turn "$EXACTLY_ONCE"
}

@test "order: sent keeps the order through cuts, with proxy uplinks, and adds the real skew" {
	two_paths 1
	start_merge "$(one_flow 'skew: 300ms, order: sent, rate: 2000')" 'uplink/protocol: proxy'
	receive
	send_copies --skew 20
	settle
	expect_after 300 "$FLAWLESS and .delay_ms >= 19 and .delay_ms < 200"
	expect_show r1 paths '.paths[0].lag_us == 0 and .paths[1].lag_us > 15000'
	cut_in_turn "$FLAWLESS"
}

@test "two lossy RTP flows become one in order, and again after the sender's restart" {
	two_paths 1
	start_merge "$(two_flows 'by: rtp, skew: 300ms, order: sent, rate: 4000')"
	receive --framing rtp
	wait_paths r1 idle idle
	wait_role r1 dr
	capture lan lan 'udp port 5001'
	for skew in -20 20; do
		: >"$(log_of source)"
		mark
		send_twins --framing rtp --rate 2000 --count 3000 --loss 5 --skew $skew
		expect_only_common_losses 3000
		expect_stream '.reordered == 0'
	done
	wait_paths r1 lossy lossy
	expect_not_captured lan 'udp.checksum.status != 1 or ip.checksum.status != 1'
	[[ $(captured lan udp data.data | cut -c17-24 | uniq | wc -l) == 2 ]]
}

@test "a twin's port is learned, and a path past the skew is counted and not doubled" {
	use_family ipv6
	two_paths 1
	start_merge "$(two_flows 'skew: 120ms')"
	receive
	send_twins --twin-port 6001 --skew -10
	wait_show r1 paths '.paths[0].lag_us > 5000'
	settle
	cut_in_turn "$EXACTLY_ONCE"
	stop source
	send_twins --twin-port 6001 --skew 300
	wait_paths r1 ok late
	expect_after 300 "$EXACTLY_ONCE"
	expect_counter r1 merge_late '> 0'
}

@test "paths that do not match double the stream, so the router is not healthy" {
	two_paths 1
	start_merge "$(two_flows 'by: payload, skew: 120ms')"
	receive --framing rtp
	wait_until pimlatch r1 health --ready
	send_twins --framing rtp # their SSRCs differ
	wait_paths r1 unmatched unmatched
	wait_stream '.duplicates > 0'
	wait_lan r1 '.feed == "doubled" and (.warm | not)'
	not pimlatch r1 health --ready
	not pimlatch r1 explain "$SOURCE" "$GROUP"
}

@test "a reload and an upgrade of a merged flow cost nothing" {
	local patient=('holdtime: 20s' 'uplink/protocol: proxy')
	two_paths 1
	start_merge '' "${patient[@]}"
	receive
	send_copies --skew 30
	wait_flowing
	mark
	configure_merge r1 "$(one_flow 'skew: 120ms')" "${patient[@]}"
	pimlatch r1 reload
	settle_on_return
	configure_merge r1 "$(one_flow 'skew: 200ms, order: sent, rate: 2000')" "${patient[@]}"
	pimlatch r1 reload
	expect_after 1500 "$FLAWLESS"
	cut_off r1 red
	wait_paths r1 dead ok
	pimlatch r1 stop --upgrade
	wait_exit r1
	start_agent r1
	wait_paths r1 dead ok
	mend r1 red
	wait_paths r1 ok ok
	expect_after 500 "$FLAWLESS"
	configure_merge r1 '' "${patient[@]}"
	pimlatch r1 reload
	expect_after 1500 "$FLAWLESS"
	expect_show r1 flows '.flows[0].merge == null'
	[[ $(on r1 bpftool -j map dump pinned "$(pins_of r1)/merges") == '[]' ]]
}

@test "flows past the most that can be merged are counted, reported, and forwarded from one path" {
	local groups
	two_paths 1
	groups=$(awk -v source="$SOURCE" 'BEGIN { for (i = 0; i < 4096; i++)
		printf "{group: 232.2.%d.%d, source: %s}, ", i / 256, i % 256, source }')
	start_merge '{groups: 232.0.0.0/8, skew: 120ms}' 'uplink/protocol: proxy' "static-groups: [$groups]"
	wait_doctor r1 'two sound paths; 4096 in all'
	receive
	send_copies
	wait_flowing
	mark
	expect_after 300 "$FLAWLESS"
	expect_counter r1 merge_refused '> 0'
	pimlatch r1 explain "$SOURCE" "$GROUP" | grep 'unprotected: 4096 other flows are merged'
	wait_doctor r1 'warning  *merge .*further flows have one path'
	holds "$(pimlatch r1 show flows "group=$GROUP" --json)" \
		'[.flows[] | [.merge, .paths]] == [["unprotected", null]]'
	holds "$(pimlatch r1 show paths "group=$GROUP" --json)" '.paths == []'

	configure_merge r1 '{groups: 232.0.0.0/8, skew: 120ms}' 'uplink/protocol: proxy'
	pimlatch r1 reload
	settle_on_return
}

@test "a flow with no room in the flow cache is not doubled, and is merged and monitored later" {
	local groups settings=('uplink/protocol: proxy' '/limits: {flows: 16}')
	two_paths 1
	settings+=("/monitor: $GROUP")
	# The hash multiplies by the golden ratio, so groups collide at a Fibonacci number's distance.
	groups=$(awk -v source="$SOURCE" 'BEGIN { for (i = 1; i <= 12; i++) { n = 65793 + i * 46368
		printf "{group: 232.%d.%d.%d, source: %s}, ", n / 65536, n / 256 % 256, n % 256, source } }')
	start_merge "$(two_flows 'skew: 120ms')" "${settings[@]}" "static-groups: [$groups]"
	wait_lan r1 '.flows_joined == 12'
	receive
	send_twins
	wait_paths r1 unfit unfit
	mark
	expect_after 300 "$FLAWLESS"
	expect_counter r1 flow_not_cached '> 0'
	expect_show r1 channels '.channels == []'

	configure_merge r1 "$(two_flows 'skew: 120ms')" "${settings[@]}"
	pimlatch r1 reload
	wait_paths r1 ok ok
	wait_show r1 channels '.channels[0].packets > 0'
}

# little_endian BYTES NUMBER: in hex, for a number below 256.
little_endian() {
	printf '%02x%s' "$2" "$(zeros $(($1 - 1)))"
}

zeros() {
	head -c "$1" /dev/zero | basenc --base16
}

# datagram FEED N: the Nth of a feed, in hex. Where messages are numbered, it holds three.
datagram() {
	local first=$((3 * $2 - 2))
	case $1 in
	cme-mdp) echo "$(little_endian 4 "$2") $(zeros 8)" ;;
	eurex-eobi) echo "$(zeros 8) $(little_endian 4 "$2")" ;;
	nyse-pillar) echo "0000 0b 03 $(little_endian 4 $first)" ;;
	cboe-pitch) echo "0000 03 01 $(little_endian 4 $first)" ;;
	iex-tp) echo "$(zeros 14) 0300 $(zeros 8) $(little_endian 8 $first)" ;;
	esac
}

# send_feed FEED NETWORK N...: to GROUP. Each network's copies end differently.
send_feed() {
	local n
	for n in "${@:3}"; do echo "$(datagram "$1" "$n") $(mac source "$2")"; done |
		inject source --interface "$2" --destination "$GROUP" --ttl 8 --udp 5001 -
}

@test "each exchange's feed is merged by its numbers, and loses what both paths lose" {
	local i feeds=(cme-mdp eurex-eobi nyse-pillar cboe-pitch iex-tp) merges='' monitors=''
	two_paths 1
	for i in "${!feeds[@]}"; do
		merges+="{groups: 232.1.1.$((i + 1)), by: ${feeds[i]}, skew: 450ms, rate: 1000}, "
		monitors+="{groups: 232.1.1.$((i + 1)), as: ${feeds[i]}}, "
	done
	start_merge "$merges" 'uplink/protocol: proxy' "/monitor: [$monitors]"
	receive --flows 5
	wait_role r1 dr
	wait_show r1 paths '[.paths[] | select(.state == "idle")] | length == 10'
	for i in "${!feeds[@]}"; do
		GROUP=232.1.1.$((i + 1)) send_feed "${feeds[i]}" red 1 2 4 6
		GROUP=232.1.1.$((i + 1)) send_feed "${feeds[i]}" blue 1 3 4 6
	done
	wait_show r1 channels '[.channels | sort_by(.group)[] | [.packets, .lost, .doubled, .unexpected]] ==
		[[5, 1, 0, 0], [5, 1, 0, 0], [5, 3, 0, 0], [5, 3, 0, 0], [5, 3, 0, 0]]'
	expect_counter r1 forwarded_tc '== 25'
}

# use_example NUMBER: the manual's config for r1 and r2, with the lab's names for its interfaces.
use_example() {
	local router
	for router in r1 r2; do
		awk -v wanted="$1" '$0 == "```" { on = 0 } on; $0 == "```yaml" { on = ++count == wanted }' \
			"$LAB_ROOT/docs/merge.md" | sed 's/eth0/red/; s/eth1/lan/; s/eth2/blue/' |
			sed "s/flow-watch: 2ms/flow-watch: 120ms/" >"$(config_of $router)"
	done
}

@test "the manual's broadcast plant loses nothing when any three of its four paths fail" {
	two_paths 2
	use_example 1
	start_agent r1
	launch_agent r2
	receive --framing rtp --port 5004
	send_twins --framing rtp --port 5004 --skew 2
	wait_lan r1 '.role != "other" and .replay == "on" and .warm'
	wait_lan r2 '.role != "other" and .replay == "on" and .warm'
	wait_paths r2 ok ok
	settle
	for survivor in 'r1 red' 'r2 blue' 'r1 blue' 'r2 red'; do
		for path in 'r1 red' 'r1 blue' 'r2 red' 'r2 blue'; do
			# shellcheck disable=SC2086
			[[ $path == "$survivor" ]] || drop to $path 'udp dport 5004'
		done
		wait_flowing receiver 500
		drop_nothing
		expect_after 500 "$EXACTLY_ONCE"
	done
}

@test "the manual's market-data feed loses only what both of its lines lose" {
	two_paths 1
	use_example 2
	start_agent r1
	GROUP=233.252.0.1
	receive --framing moldudp64 --port 26400 --source any
	wait_paths r1 idle idle
	wait_role r1 dr
	TWIN_GROUP=233.252.0.2 send_twins --framing moldudp64 --port 26400 --twin-port 26401 --rate 2000 --count 3000 --loss 5 --skew -4
	expect_only_common_losses 3000
}

@test "ffmpeg sees no continuity error in raw or RTP MPEG-TS while the paths are cut in turn" {
	local kind
	two_paths 1 routed
	start_merge "$(one_flow 'skew: 120ms, order: sent, rate: 5000')"
	play udp 5002
	play rtp 5004
	for kind in udp rtp; do wait_until has_decoded $kind 1; done
	for _ in 1 2; do
		for network in red blue; do
			wait_paths r1 ok ok
			cut_off r1 $network
			wait_show r1 paths 'any(.paths[]; .state == "dead")'
			mend r1 $network
		done
	done
	for kind in udp rtp; do
		wait_until has_decoded $kind $(($(frames_decoded $kind) + 25))
		[[ $(continuity_errors $kind) == 0 ]]
	done
}
