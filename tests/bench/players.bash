# shellcheck shell=bash
# Whether a real player agrees with replay.

# shellcheck source=tests/lab/ffmpeg.bash
source "$LAB_ROOT/tests/lab/ffmpeg.bash"

players() {
	local kind
	start_replay_pair
	play udp 5002
	play rtp 5004
	settle_replay
	for kind in udp rtp; do wait_until has_decoded $kind 1; done
	for _ in $(repeats "$1"); do
		cut_off "$DR"
		wait_role "$BACKUP" dr
		mend "$DR"
		settle_replay
	done
	for kind in udp rtp; do
		wait_until has_decoded $kind $(($(frames_decoded $kind) + 25))
		SUBJECT=$REPLAY sample "$kind" "$(continuity_errors $kind)"
	done
	SUBJECT=$REPLAY sample cuts "${REPEATS:-$1}"
}

# ffmpeg sends MPEG-TS at a constant 2 Mbit/s, of which three quarters are null packets, over UDP
# and over RTP. Another decodes each, while the DR is cut off until the role has moved, and returns.
row_replay_players() {
	REPLAY=on in_lab pimlatch players 20
	REPLAY=off in_lab pimlatch players 3
}
