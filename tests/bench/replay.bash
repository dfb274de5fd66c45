# shellcheck shell=bash
# The rows of replay. Each runs with it and without: REPLAY is `on` or `off`.

# start_replay_pair [SETTING...]
start_replay_pair() {
	topology 2
	start_pair 'flow-watch: 2ms' "replay: $REPLAY" "$@"
}

settle_replay() {
	subject settle
	wait_lan "$BACKUP" ".replay == \"$REPLAY\""
	wait_lan "$DR" '.replay_guards | not'
}

# account CASE: keeps what the receiver saw since the last mark, and counts from zero.
account() {
	local json
	json=$("$LAB_BUILD/tools/traffic" mark --control "$LAB_DIR/receiver.control")
	echo "{\"case\": \"$1\", \"report\": $json}" >>"$LAB_DIR/accounts"
}

# jq takes longer than an event, so it runs once, at the end.
sample_accounts() {
	local case value
	while IFS=$'\t' read -r case value; do
		SUBJECT=$REPLAY sample "$case" "$value"
	done < <(jq -r '.case as $case | .report | ("lost", "duplicates", "reordered", "gap_ms",
		"delay_ms") as $field | "\($case) \($field)\t\(.[$field])"' "$LAB_DIR/accounts")
}

# replay_event CASE COMMAND...
replay_event() {
	"${@:2}"
	wait_flowing
	account "$1"
}

# Without jq, for the same reason.
find_dr() {
	DR=r1
	[[ $(pimlatch r1 show lans) =~ ipv4\ +dr\  ]] || DR=r2
}

# Too short for the role to move, so that there is time for many.
brief_failures() {
	local round switches=(lan uplink) cases=(return feed-return)
	MULTIPLIER=12 start_replay_pair 'holdtime: 20s'
	stream 10000
	receive
	settle_replay
	wait_flowing
	mark
	for round in $(repeats "$1"); do
		find_dr
		cut_off "$DR" "${switches[round % 2]}"
		pause 0.015
		account failure
		mend "$DR" "${switches[round % 2]}"
		pause 0.015
		account "${cases[round % 2]}"
	done
	sample_accounts
}

# A feed that fails again is kept waiting ever longer, so each router loses its uplink once.
lost_uplinks() {
	start_replay_pair
	stream 10000
	receive
	for _ in 1 2; do
		settle_replay
		wait_flowing
		mark
		replay_event failure carrier "$DR" uplink down
		wait_role "$BACKUP" dr
		carrier "$DR" uplink up
	done
	sample_accounts
}

row_replay() {
	REPLAY=on in_lab pimlatch brief_failures 998
	REPLAY=on in_lab pimlatch lost_uplinks
	REPLAY=off in_lab pimlatch brief_failures 40
}

# cut_and_return CASE: the role moves. The delay is that of the second second.
cut_and_return() {
	settle_replay
	wait_flowing
	mark
	pause 0.1
	account "$1-healthy"
	cut_off "$DR"
	pause 1
	account "$1"
	pause 0.1
	account "$1-later"
	mend "$DR"
	replay_event "$1-return" settle_replay
}

lose_one_in_eight() {
	drop to "$DR" uplink 'udp dport 5001 numgen inc mod 8 == 0'
	pause 1
	drop_nothing
	pause 0.1
}

# A loss at the end shows only in the count.
last_burst() {
	settle_replay
	stop source
	wait_silent receiver 20
	mark
	cut_off "$DR"
	send --rate 0 --count 100
	wait_exit source
	pause 0.05
	echo "{\"case\": \"burst\", \"report\": $(report | jq -c '.lost = 100 - .received')}" \
		>>"$LAB_DIR/accounts"
	mend "$DR"
	stream 10000
	pause 0.4
}

restart_and_settle() {
	subject restart "$1" && settle_replay
}

replay_events() {
	start_replay_pair
	stream 10000
	receive
	for _ in $(repeats "$1"); do cut_and_return cut; done
	replay_event lossy lose_one_in_eight
	for _ in $(repeats "$1"); do last_burst; done
	settle_replay
	wait_flowing
	mark
	replay_event planned restart_and_settle "$BACKUP"
	replay_event planned restart_and_settle "$DR"
	replay_event planned and_settle subject drain "$BACKUP"
	replay_event planned and_settle subject drain "$DR"
	stop source
	send --rate 0
	cut_and_return fastest
	stop source
	stream 10000
	wait_flowing
	mark
	replay_event planned subject stop "$DR"
	sample_accounts
}

# The same settings. 4 cuts of 1.1 s, with the mean delay from socket to socket before each and in
# its last 0.1 s; 4 cuts before a burst of 100 packets; 1 s with one packet in eight dropped before
# the DR; a cut with the sender at full speed; and an upgrade and a drain of each router, and a
# stop.
row_replay_events() {
	REPLAY=on in_lab pimlatch replay_events 4
	REPLAY=off in_lab pimlatch replay_events 1
}

replay_flows() {
	start_flows "$1" 'flow-watch: 2ms' "replay: $REPLAY"
	settle_replay
	wait_flowing
	mark
	cut_off "$DR"
	wait_role "$BACKUP" dr
	pause 0.5
	account flows
	sample_accounts
}

# One cut as in `flows`, at 100,000 flows.
row_replay_flows() {
	REPLAY=on in_lab pimlatch replay_flows 100000
	REPLAY=off in_lab pimlatch replay_flows 100000
}

# As `program`, with 1,316 bytes that differ in each packet.
row_replay_program() {
	in_lab pimlatch program_times replay
}
