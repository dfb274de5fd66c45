# shellcheck shell=bash
# What an event may cost a stream. Each bound follows from the event's cause, and none from how fast
# the machine is.

# shellcheck disable=SC2034
{
	# A stall this long earns a failed scenario a second try, so the bounds allow for shorter ones.
	# That also covers the 20 ms that a fast sender makes up for when it is late.
	HOST_STALL_MS=20 VM_STALL_MS=400
	# The packets that can pass while a Hello, or another router's copy, is on the wire.
	IN_FLIGHT=2
	# The default of BFD, 100 ms times 3.
	DETECTION_MS=300
}

# packets_in MILLISECONDS: the most that a stream of RATE (1,000) packets a second loses in that time.
packets_in() {
	local stall=$HOST_STALL_MS
	[[ -z ${LAB_VM:-} ]] || stall=$VM_STALL_MS
	echo $((($1 + stall) * ${RATE:-1000} / 1000 + 1))
}

# expect_gap [NAME] MILLISECONDS: since the mark the stream has stopped once, for no longer than that,
# and has had no other flaw.
expect_gap() {
	local name=receiver
	(($# == 1)) || name=$1
	wait_stream "$name" '.lost > 0' && wait_flowing "$name" 25 &&
		expect_stream "$name" ".lost <= $(packets_in "${*: -1}") and (.holes | length) == 1 and
			.duplicates == 0 and .reordered == 0"
}

now_ms() {
	echo $((${EPOCHREALTIME/[.,]/} / 1000))
}

# time_notice 'ROUTER...' MILLISECONDS COMMAND...: makes a fault that the agents of those routers have
# to act on in that order, at once or after a timer of that length. Sets NOTICE_MS to the time until
# each has answered a request that came later: by then it has had its turn, however busy the machine.
# shellcheck disable=SC2034
time_notice() {
	NOTICE_MS=$(
		# Or the figure would mostly be this shell's waits for a CPU.
		chrt --fifo --pid 1 "$BASHPID" 2>/dev/null || true
		began=$(now_ms)
		printf -v timer %d.%03d $(($2 / 1000)) $(($2 % 1000))
		"${@:3}" >&2 || exit
		# Asking for an interface makes the kernel announce a change of carrier that it has deferred.
		on "${1%% *}" ip link show dev "${UPLINK:-uplink}" &>/dev/null || true
		(($2 == 0)) || pause "$timer"
		for router in $1; do pimlatch "$router" show status >/dev/null || exit; done
		echo $(($(now_ms) - began))
	)
}
