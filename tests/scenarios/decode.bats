#!/usr/bin/env bats
# `pimlatch decode`, on a failover that it records and on other routers' packets.

bats_require_minimum_version 1.5.0
load ../lab/lab

setup() { lab_start; }
teardown() { lab_stop; }

tells() {
	"$PIMLATCH" decode "$LAB_DIR/lan.pcap" >"$LAB_DIR/story" || true
	[[ $(<"$LAB_DIR/story") =~ $1 ]] || fail "$(<"$LAB_DIR/story")"
}

@test "decode tells of a failover in both families, from pcap and pcapng alike" {
	topology 2
	capture lan lan
	start_agent r1 'priority: 200' 'election: options'
	wait_show r1 lans 'all(.lans[]; .role == "dr")'
	start_agent r2 'election: options'
	receive
	wait_show r2 lans 'all(.lans[]; .role == "bdr")'
	wait_show r2 bfd '[.bfd[] | select(.kind == "tail" and .state == "up")] | length == 2'
	cut_off r1
	local family one two
	for family in ipv4 ipv6; do
		use_family $family
		one=$(link_address r1) two=$(link_address r2)
		wait_until tells "$one now has priority 200, holdtime 4s, option 37 \(DR\) $one, \
option 38 \(BDR\) $two, option 39.*$one has sent nothing to .* for its detection time, 300ms.*\
$one is gone: its BFD failed.*$two is DR, with no backup"
	done
	tells 'member +198.51.100.100 wants \(192.0.2.100, 232.1.1.1\), by IGMPv3'
	stop lan
	tells ' 0 bad'
	for format in pcapng nsecpcap; do
		editcap -F $format "$LAB_DIR/lan.pcap" - | "$PIMLATCH" decode - | diff - "$LAB_DIR/story"
	done
	holds "$("$PIMLATCH" decode "$LAB_DIR/lan.pcap" --json)" '.decode[-1].kind == "summary"'

	head -c -5 "$LAB_DIR/lan.pcap" >"$LAB_DIR/cut"
	run -1 "$PIMLATCH" decode "$LAB_DIR/cut"
	[[ $output == *'is DR'*'the file is cut short' ]]
	run -1 "$PIMLATCH" decode "$(config_of r1)" --json
	[[ $output == "pimlatch: $(config_of r1): it is not a pcap or pcapng file" ]]
}

@test "decode says what a snap length cut short, and reads the BSD loopback" {
	topology 1
	capture whole lan 'ip proto 103'
	start_agent r1
	wait_captured whole 'pim.type == 0'
	stop whole
	editcap -r "$LAB_DIR/whole.pcap" "$LAB_DIR/one.pcap" 1
	for format in pcap pcapng; do
		editcap -F $format -s 40 "$LAB_DIR/one.pcap" "$LAB_DIR/cut.pcap"
		run -0 "$PIMLATCH" decode "$LAB_DIR/cut.pcap"
		[[ $output == *'the snap length cut 1 packets short'*' 0 other' ]]
	done
	editcap -C 10 -L -T null "$LAB_DIR/one.pcap" "$LAB_DIR/loopback.pcap"
	run -0 "$PIMLATCH" decode "$LAB_DIR/loopback.pcap"
	[[ $output == *'198.51.100.1 appears'* ]]
}

@test "decode reads a pipe to its end after Ctrl-C, and gives the summary" {
	local feed
	mkfifo "$LAB_DIR/pipe"
	env --default-signal=INT "$PIMLATCH" decode - <"$LAB_DIR/pipe" >"$LAB_DIR/story" 3>&- &
	exec {feed}>"$LAB_DIR/pipe"
	# A pcap file of raw IP, with one PIM message whose checksum is wrong.
	basenc --base16 --decode >&$feed <<-END
		A1B2C3D40002000400000000000000000000FFFF00000065
		00000000000000000000001800000018
		450000180000000001671771C0000201E000000D20000000
	END
	wait_until grep -q 'wrong checksum' "$LAB_DIR/story"
	kill -INT $!
	exec {feed}>&-
	wait $!
	grep -q '1 packets in' "$LAB_DIR/story"
}

@test "decode counts the packets of real routers as tshark does" {
	local files=("$LAB_ROOT"/../shared/captures/*.pcap) file
	[[ -e ${files[0]} ]] || skip "there are no captures in ../shared/captures"
	for file in "${files[@]}"; do "$PIMLATCH" decode "$file" >/dev/null; done
	mergecap -a -w "$LAB_DIR/all.pcap" "${files[@]}"
	run -0 "$PIMLATCH" decode "$LAB_DIR/all.pcap"
	local expected
	expected=$(captured all frame pim.type bfd.flags.a igmp.type icmpv6.type ip.proto | awk -F '\t' '
		$5 ~ /^103/ { if ($1 == 0) hello++; else pim++; next }
		$2 != "" { if ($2 == 1) bad++; else bfd++; next }
		$3 ~ /^0x(11|12|16|17|22)/ || $4 ~ /^(13[012]|143)$/ { member++ }
		END { printf "%d Hello, %d other PIM, %d BFD, %d IGMP or MLD, %d bad",
			hello, pim, bfd, member, bad }')
	[[ ${lines[-1]} == *": $expected, "* ]] || fail "expected $expected of ${lines[-1]}"
	[[ $output == *'10.0.0.14 joins (*, 239.123.123.123) at 10.0.0.13'* ]]
	[[ $output == *'192.168.0.6 registers (192.168.20.10, 239.1.2.3) with 192.168.1.254'* ]]
	[[ $output == *'names 2.2.2.2 as RP for 224.0.0.0/4'* ]]
	[[ $output == *'VLAN 13: 155.1.13.3 is init towards 155.1.13.1'* ]]
}
