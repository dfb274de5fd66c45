# shellcheck shell=bash
# A real player: ffmpeg sends and decodes MPEG-TS at a constant rate. The picture takes a fraction of
# that, so most datagrams are null packets alone, and identical.

# play udp|rtp PORT: a sender and a decoder.
play() {
	local format=(-f mpegts -muxrate 2M) input
	local options="localaddr=$SOURCE&ttl=16&pkt_size=1316&bitrate=2000000&burst_bits=10528"
	input="udp://$GROUP:$2?sources=$SOURCE&localaddr=$(address receiver)"
	if [[ $1 == rtp ]]; then
		format=(-f rtp_mpegts -mpegts_muxer_options muxrate=2000000)
		options="localaddr=$SOURCE&ttl=16&pkt_size=1328"
		input=rtp${input#udp}
	fi
	spawn "encoder.$1" source ffmpeg -nostdin -loglevel error -re -f lavfi \
		-i testsrc=size=320x240:rate=25 -c:v mpeg2video -b:v 500k "${format[@]}" \
		"$1://$GROUP:$2?$options"
	# Only the debug level shows a continuity error.
	spawn "decoder.$1" receiver ffmpeg -nostdin -loglevel repeat+debug -i "$input" -f null -
}

continuity_errors() {
	grep -c 'Continuity check failed' "$(log_of "decoder.$1")" || true
}

frames_decoded() {
	tr '\r' '\n' <"$(log_of "decoder.$1")" | sed -n 's/^frame= *\([0-9]*\).*/\1/p' | tail -n 1
}

has_decoded() {
	(($(frames_decoded "$1") + 0 >= $2))
}
