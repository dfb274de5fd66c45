#!/usr/bin/env bats
# Monitored channels: their counts against tshark and ffmpeg, their events, and how they are shown.

bats_require_minimum_version 1.5.0
load ../lab/pair

setup() { lab_start; }
teardown() { lab_stop; }

# A stream of `traffic` begins with its number.
NUMBERED='{offset: 0, width: 8, byte-order: little}'

# monitors ENTRY...: a setting for `configure`.
monitors() {
	local IFS=,
	echo "/monitor: [$*]"
}

# wait_channel ROUTER CONDITION
wait_channel() {
	wait_show "$1" channels "any(.channels[]; .group == \$group and ($2))"
}

# wait_event ROUTER KIND [CONDITION]
wait_event() {
	wait_show "$1" events "any(.events[]; .kind == \"$2\" and .group == \$group and (${3:-true}))"
}

# lose_every N ROUTER: of the data that comes to it.
lose_every() {
	drop to "$2" uplink "udp dport 5001 numgen inc mod $1 == $(($1 / 2))"
}

# broadcast MUXER URL [OPTION...]: three seconds of picture and sound, a little faster than life.
broadcast() {
	on source ffmpeg -nostdin -loglevel error -readrate 3 -f lavfi -i testsrc=160x120 -readrate 3 \
		-f lavfi -i sine -t 3 -c:v mpeg2video -q:v 2 -c:a mp2 "${@:3}" -f "$1" \
		"$2://$GROUP:5001?ttl=8&localaddr=$SOURCE&pkt_size=$PACKET_SIZE"
}

# start_lossy_pair FORMAT: both routers monitor GROUP, and the capture `wire` has what r1 gets.
start_lossy_pair() {
	topology 2
	ATTACH=xdp start_agent r1 'priority: 200' "$(monitors "{groups: $GROUP, as: $1}")"
	ATTACH=tc start_agent r2 "$(monitors "{groups: $GROUP, as: $1}")"
	receive
	wait_channel r1 true
	wait_channel r2 true
	capture wire r1-uplink "udp and dst $GROUP"
	lose_every 20 r1
	lose_every 20 r2
}

has_all_packets() {
	(($(tcpdump -r "$LAB_DIR/wire.pcap" 2>/dev/null | wc -l) == $(show r1 channels '.channels[0].packets')))
}

# dissect PROTOCOL OPTION...
dissect() {
	tshark -n -r "$LAB_DIR/wire.pcap" -d "udp.port==5001,$1" "${@:2}" 2>/dev/null
}

# expect_loss_of_ts PROTOCOL HEADER-BYTES
expect_loss_of_ts() {
	local by_tshark by_ffmpeg
	wait_until has_all_packets
	by_tshark=$(dissect "$1" -T fields -e mp2t.analysis.skips | tr , '\n' | jq -s add)
	by_ffmpeg=$(dissect data -T fields -e udp.payload | cut -c$((2 * $2 + 1))- | tr a-f A-F |
		basenc --base16 -d | ffmpeg -loglevel debug -f mpegts -i - -map 0 -c copy -f null - 2>&1 |
		awk '/Continuity check failed/ { sum += ($NF - $(NF - 2) + 16) % 16 } END { print sum }')
	((by_tshark > 20 && by_tshark == by_ffmpeg)) || fail "tshark: $by_tshark; ffmpeg: $by_ffmpeg"
	wait_channel r1 ".lost == $by_tshark and .doubled + .reordered + .unexpected == 0"
	wait_channel r2 ".lost == $by_tshark"
}

@test "a raw transport stream loses what tshark and ffmpeg say, on the DR and the backup" {
	start_lossy_pair mpeg-ts
	PACKET_SIZE=1316 broadcast mpegts udp
	expect_loss_of_ts mp2t 0

	local lost
	lost=$(show r1 flows '.flows[0].lost')
	drop_nothing
	PACKET_SIZE=1316 broadcast mpegts udp
	wait_channel r1 ".lost == $lost and .restarts == 1"
}

@test "a transport stream in RTP loses what tshark and ffmpeg say" {
	start_lossy_pair mpeg-ts
	PACKET_SIZE=1328 broadcast rtp_mpegts rtp
	expect_loss_of_ts rtp 12
}

@test "RTP loses what tshark says, across the wrap and a restart" {
	start_lossy_pair rtp
	PACKET_SIZE=1328 broadcast rtp_mpegts rtp -rtp_muxer_options seq=65500
	drop_nothing
	PACKET_SIZE=1328 broadcast rtp_mpegts rtp
	wait_until has_all_packets

	local lost
	lost=$(dissect rtp -q -z rtp,streams | grep -oE '[0-9]+ \([0-9.]+%\)' | cut -d' ' -f1 | jq -s add)
	((lost > 3))
	wait_channel r1 ".lost == $lost and .restarts == 1 and .doubled + .unexpected == 0"
	wait_channel r2 ".lost == $lost"
}

@test "loss is an event and spoils readiness, and counts and events outlast a reload and an upgrade" {
	use_family ipv6
	topology 1
	start_agent r1 'holdtime: 20s' 'membership: {log: on, response-interval: 200ms}'
	send
	receive
	wait_show r1 flows '.flows[0] | .lost == null and .packets_per_second > 0 and
		(.bits_per_second / .packets_per_second / 8 | round) == 112'
	configure r1 'holdtime: 20s' 'membership: {log: on, response-interval: 200ms}' \
		"$(monitors "{groups: '$GROUP', as: $NUMBERED, name: news}")"
	pimlatch r1 reload
	wait_event r1 start
	wait_until pimlatch r1 health --ready
	run -0 pimlatch r1 explain "$SOURCE" "$GROUP"
	[[ $output == *'none lost or doubled'*'packets left on lan'*'look at the switch next'* ]]

	mark
	lose_every 100 r1
	wait_event r1 loss '.count > 0 and (.text | test("^news .* lost .*; 1 viewer$"))'
	run -1 pimlatch r1 explain "$SOURCE" "$GROUP"
	[[ $output == *'problem  loss'*'arrives with gaps'* ]]
	run -1 pimlatch r1 health --ready
	[[ $output == *"$GROUP) is lossy" ]]
	expect_show r1 lans 'lan | .feed == "lossy" and (.warm | not)'

	pimlatch r1 stop --upgrade
	wait_flowing receiver 300
	sed -i 's/name: news/name: weather/' "$(config_of r1)"
	start_agent r1
	pimlatch r1 reload
	drop_nothing
	wait_flowing

	local lost
	lost=$(report | jq '.lost')
	wait_channel r1 ".lost == $lost and .name == \"weather\" and .viewers == 1"
	stop receiver
	wait_event r1 leave
	wait_show r1 events "[.events[] | select(.kind == \"loss\").count] | add == $lost"
	holds "$(pimlatch r1 show events "group=$GROUP" 'age_seconds<1h' --json)" \
		'[.events[].kind][:3] == ["join", "start", "loss"] and
		([.events[].sequence] | . == unique)'
}

@test "a channel that never comes, stalls, resumes, is doubled or has the wrong payload says so" {
	topology 1
	start_agent r1 "$(monitors "{groups: 232.0.0.0/8, as: $NUMBERED, stall-after: 1s}" \
		"{groups: $ASM_GROUP, as: rtp}")" "static-groups: [$ASM_GROUP]" '/rps: 192.0.2.9'
	receive
	wait_event r1 stall '.text | contains("does not arrive")'
	wait_until pimlatch r1 health --ready
	send
	wait_event r1 start
	signal source STOP
	wait_channel r1 '.state == "stalled" and .stalled'
	signal source CONT
	wait_event r1 resume
	wait_channel r1 '.state == "ok" and .lost == 0 and .longest_gap_us >= 1000000'

	inject source --destination "$GROUP" --ttl 8 --udp 5002 0a00000000000000 0b00000000000000 \
		0b00000000000000
	wait_event r1 duplicates '.count == 1'
	run -1 pimlatch r1 explain "$SOURCE" "$GROUP"
	[[ $output == *'arrives doubled'* ]]

	GROUP=$ASM_GROUP
	wait_channel r1 '.source == null and .state == "silent"'
	wait_doctor r1 "problem .*$GROUP) is silent"
	send source.2
	wait_event r1 payload '.text | contains("is not rtp")'
	expect_show r1 channels '[.channels[] | select(.group == $group) | [.source, .state, .lost]] ==
		[[$source, "wrong-payload", 0]]'
	wait_doctor r1 "warning .*$GROUP) is of another format"
}

@test "a stalled channel counts against a router only while another has it" {
	local router
	topology 2
	start_agent r1 'priority: 200' "$(monitors "{groups: $GROUP, stall-after: 1s}")"
	start_agent r2 "$(monitors "{groups: $GROUP, stall-after: 1s}")"
	send
	receive
	wait_role r1 dr
	wait_channel r2 '.state == "ok"'
	drop to r2 uplink 'udp dport 5001'
	wait_lan r2 '.flows_lacking == 1 and (.warm | not)'
	not pimlatch r2 health --ready
	drop_nothing
	wait_lan r2 '.warm and .troubles == []'

	stop source
	for router in r1 r2; do
		wait_lan $router '.warm and .feed == "ok" and any(.troubles[]; endswith("is stalled"))'
		pimlatch $router health --ready
	done
	run -1 pimlatch r1 doctor
	[[ $output == *"$GROUP) is stalled"* ]]
	pimlatch r1 drain
	wait_role r2 dr
}

@test "flows past limits.channels are forwarded, and monitored once there is room" {
	topology 1
	start_agent r1 '/limits: {channels: 2}' "$(monitors 232.0.0.0/8)"
	send --flows 3
	receive receiver.first --flows 2
	wait_show r1 channels '.channels | length == 2'
	GROUP=232.1.1.3
	receive
	wait_flowing
	wait_counted r1 channel_not_monitored
	[[ $(pimlatch r1 explain "$SOURCE" "$GROUP") == *'raise limits.channels'* ]]
	stop receiver.first
	wait_channel r1 '.packets > 0 and .lost == null'
}

@test "a reload that lowers limits.channels takes monitors away" {
	topology 1
	start_agent r1 "$(monitors 232.0.0.0/8)"
	receive --flows 3
	wait_show r1 channels '.channels | length == 3'
	configure r1 '/limits: {channels: 1}' "$(monitors 232.0.0.0/8)"
	pimlatch r1 reload
	wait_show r1 channels '.channels | length == 1'
}

terminal() {
	on r1 tmux -u -f /dev/null -S "$LAB_DIR/tmux" "$@"
}

# screen_has REGEX: on any lines in a row.
screen_has() {
	local screen
	screen=$(terminal capture-pane -p) && echo "$screen" && [[ $screen =~ $1 ]]
}

@test "top fits 80 columns, sorts, filters, scrolls, outlasts the agent and restores the terminal" {
	topology 1
	start_agent r1 "$(monitors "{groups: 232.1.1.9, name: 'Arte HD'}" \
		'{groups: 232.1.1.30, name: A name that is far too long for its column}')"
	send --flows 20
	receive --flows 30
	spawn tmux r1 tmux -D -u -f /dev/null -S "$LAB_DIR/tmux"
	wait_until test -S "$LAB_DIR/tmux"
	terminal new-session -d -x 80 -y 12 \
		"LC_ALL=C.UTF-8 $PIMLATCH top --instance $(instance_of r1); echo ended \$?; stty -a; cat"
	wait_until screen_has $'^30 flows, .*1 in trouble; 1-9 of 30\nNAME .* FORWARDER
A name th[a-z ]*~ 232.1.1.30 +silent [^\n]* here\nArte HD +232.1.1.9 +ok +[0-9.]+k +[▁▂▃▄▅▆▇]+ +- +1 here\n'
	terminal send-keys s s r
	wait_until screen_has $'FORWARDER\nA name[^\n]*\n- +232.1.1.29 .*sort: group  r reverse: on'
	terminal send-keys NPage Down
	wait_until screen_has $'11-19 of 30\nNAME[^\n]*\n- +232.1.1.20 '
	terminal send-keys / a r t q BSpace e Enter
	wait_until screen_has $'1-1 of 1\nNAME[^\n]*\nArte HD .*filter: arte'
	pimlatch r1 stop --upgrade
	wait_until screen_has 'does not answer'
	start_agent r1
	wait_until screen_has 'Arte HD'
	terminal send-keys q
	wait_until screen_has ' icanon .* echo '
	terminal capture-pane -p -S - | grep -x 'ended 0'

	run -0 pimlatch r1 top 232.1.1.0/30 --sort group
	[[ ${#lines[@]} == 5 && ${lines[2]} =~ 232.1.1.1\ +$SOURCE ]]
	run -2 pimlatch r1 top --sort los
	[[ $output == *'did you mean `lost`?' ]]
}

@test "a name in any script stays whole in tables, filters, events and metrics" {
	topology 1
	start_agent r1 '/metrics: on' "$(monitors '{groups: 232.1.1.1, name: Télé}' \
		'{groups: 232.1.1.2, name: 総合テレビジョン放送第一}')"
	send --flows 2
	receive --flows 2
	wait_event r1 start '.text | startswith("Télé (")'
	wait_show r1 channels '[.channels[] | select(.state == "ok")] | length == 2'
	on r1 curl -s --noproxy '*' http://127.0.0.1:9737/metrics | grep -F 'name="Télé"'
	run -0 pimlatch r1 show channels
	[[ $output == *$'\nTélé'"$(printf '%22s' '')"232.1.1.1* && $output == *'第一  232.1.1.2'* ]]
	run -0 pimlatch r1 show channels 'name=TÉL?'
	[[ ${#lines[@]} == 2 ]]
	run -0 pimlatch r1 top ÉL
	[[ ${#lines[@]} == 3 && ${lines[2]} == Télé* ]]

	spawn tmux r1 tmux -D -u -f /dev/null -S "$LAB_DIR/tmux"
	wait_until test -S "$LAB_DIR/tmux"
	terminal new-session -d -x 80 -y 12 "LC_ALL=C.UTF-8 $PIMLATCH top --instance $(instance_of r1)"
	wait_until screen_has $'\n総合[^\n]*~ +232.1.1.2 [^\n]* here\n'
	terminal send-keys / l é é BSpace Enter
	wait_until screen_has $'1-1 of 1\nNAME[^\n]*\nTélé .*filter: lé '
}
