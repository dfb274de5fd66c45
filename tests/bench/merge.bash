# shellcheck shell=bash
# The rows of merging, counted at a real socket. The source is on both networks, and makes the skew.

# shellcheck source=tests/lab/two_paths.bash
source "$LAB_ROOT/tests/lab/two_paths.bash"

# start_merge one_flow|two_flows KEYS [OPTION...]: the options are the receiver's.
start_merge() {
	two_paths 1
	configure_merge r1 "$("$1" "$2")" 'uplink/protocol: proxy'
	start_agent r1
	receive "${@:3}"
	wait_role r1 dr
	wait_paths r1 idle idle
}

# sample_stream CASE EXPECTED: once the sender has ended, which says what both paths lost.
sample_stream() {
	local field value
	wait_silent receiver 600
	while read -r field value; do sample "$1 $field" "$value"; done < <(report | jq -r --argjson sent "$2" '
		"lost \($sent - .received - .overruns)", "duplicates \(.duplicates)",
		"reordered \(.reordered)", "delay \(.delay_ms)"')
	mark
}

# send_all CASE COUNT send_copies|send_twins OPTION...
send_all() {
	: >"$(log_of source)"
	"$3" --count "$2" "${@:4}"
	wait_exit source
	sample_stream "$1" $(($2 - $(jq .lost_on_both "$(log_of source)")))
}

merge_cuts() {
	local round networks=(red blue)
	start_merge one_flow "skew: 20ms, order: $1"
	send_copies --rate 10000 --skew 50
	wait_flowing
	for round in $(repeats 200); do
		cut_off r1 "${networks[round % 2]}"
		pause 0.03
		mend r1 "${networks[round % 2]}"
		pause 0.02
	done
	wait_flowing
	stop source
	wait_silent receiver 100
	sample_stream "cuts-$1" "$(report | jq .highest)"
}

merge_losses() {
	local lag
	start_merge two_flows "by: rtp, skew: 100ms, order: $1" --framing rtp
	for lag in 0 10 50; do
		send_all "loss-$lag-$1" 30000 send_twins --framing rtp --rate 10000 --loss 5 --skew $((lag * 10))
	done
}

merge_cpus() {
	start_merge one_flow "skew: 100ms, order: $1"
	send_all "cpus-$1" 100000 send_copies --rate 50000 --two-cpus
}

# The sender, the router and the switches share a CPU, so the rate is what that reaches. The lag is
# in packets, so that it stays within the skew down to 23,000 a second.
merge_fastest() {
	local start
	start_merge two_flows "by: rtp, skew: 450ms, order: $1" --framing rtp
	start=${EPOCHREALTIME/./}
	send_twins --framing rtp --rate 216000 --size 1200 --count 600000 --skew 10000
	wait_exit source
	sample "fastest-$1 rate" $((610000 * 1000000 / (${EPOCHREALTIME/./} - start)))
	sample_stream "fastest-$1" 600000
}

# Under each order: 200 cuts of 30 ms at 10,000 packets/s, with a lag of 5 ms; two RTP flows that each
# lose 5%; copies that leave two CPUs at the same moment; and 1,200-byte packets at the highest rate.
row_merge() {
	local order case
	for order in arrival sent; do
		for case in cuts losses cpus fastest; do in_lab pimlatch "merge_$case" $order; done
	done
}

# BPF_PROG_RUN at TC on 1,316 bytes, for each of a packet's two copies.
row_merge_program() {
	in_lab pimlatch program_times merge
}
