#!/usr/bin/env bats
# Packets of real routers and hosts, from public captures in ../shared/captures or in $CAPTURES.

load ../lab/lab

setup() {
	: "${CAPTURES:=$LAB_ROOT/../shared/captures}"
	[[ -d $CAPTURES ]] || skip "there are no captures in $CAPTURES"
	lab_start
}

teardown() {
	lab_stop
}

FIELDS=(
	ip.{src,dst,ttl,opt.ra} ipv6.{src,dst,hlim,opt.router_alert}
	pim.{type,cksum.status,holdtime,dr_priority,generation_id,t,propagation_delay}
	pim.{override_interval,upstream_neighbor,group,source,join_ip,prune_ip}
	pim.source_addr.flags.{w,r}
	pim.{fragment_tag,hash_mask_len,bsr_priority,bsr,rp_count,rp,priority}
	igmp.{type,version,maddr,max_resp,s,qrv,qqic,saddr,record_type}
	icmpv6.{type,mldr.mar.{multicast_address,record_type,source_address}}
	icmpv6.mld.{multicast_address,maximum_response_{code,delay},flag.{s,qrv},qqi,source_address}
	bfd.{sta,diag,flags.{p,f,a},detect_time_multiplier,{my,your}_discriminator}
	bfd.{desired_min_tx,required_min_rx}_interval
)

# In the form of tests/replay/dissect.c. A router does not read a report's response time, and
# tshark gives each of a PIM message's groups twice.
read_with_tshark() {
	tshark -r "$1" -T fields -E header=y -e frame.number "${FIELDS[@]/#/-e}" -Y \
		'(pim.version == 2 && pim.type <= 4) || igmp.type || icmpv6.type in {130..132, 143} || bfd' |
		awk -F '\t' '
		NR == 1 { split($0, names); next }
		{
			is_report = 0
			for (i = 2; i <= NF; i++) {
				if (names[i] ~ /^(igmp|icmpv6)\.type$/) {
					if ($i ~ /^(0x1[267]|13[12])$/) {
						is_report = 1
						print $1, "is_leave", $i ~ /^(0x17|132)$/ ? 1 : 0
					}
				} else if (!is_report || names[i] !~ /max.*_resp/) {
					count = split($i, values, ",")
					for (k = 1; k <= count; k += names[i] == "pim.group" ? 2 : 1)
						print $1, names[i], values[k]
				}
			}
		}'
}

in_order() {
	sort -s -k1,1n -k2,2
}

@test "the parsers read every capture as tshark does" {
	cd "$LAB_DIR"
	mergecap -a -w all.pcapng "$CAPTURES"/*.pcap
	read_with_tshark all.pcapng | in_order >theirs
	"$LAB_BUILD/tests/replay/dissect" "$CAPTURES"/*.pcap | in_order >ours
	diff theirs ours
	"$LAB_BUILD/tests/replay/dissect" all.pcapng | in_order | diff theirs -
	for field in pim.dr_priority pim.prune_ip pim.rp igmp.qqic icmpv6.mld.qqi bfd.sta; do
		grep -q " $field " ours
	done
}

@test "a live DR learns from every capture and loses no packet" {
	local file name
	topology 1
	start_agent r1 'startup-wait: 0' 'membership: {querier: never}'
	send
	receive
	wait_role r1 dr
	wait_flowing
	mark
	for file in "$CAPTURES"/*.pcap; do
		capinfos -E "$file" | grep -q Ethernet || continue
		inject receiver --rate 1000 --pcap "$file"
	done
	wait_show r1 groups 'any(.groups[]; .group == "239.255.255.250" and .version == 1)'
	wait_show r1 neighbors 'any(.neighbors[]; .address == "10.0.0.14" and .holdtime == 105)'
	wait_flowing
	expect_stream '.lost == 0 and .duplicates == 0'
	wait_role r1 dr
	for name in {pim,membership}_{malformed,bad_checksum} membership_bad_record; do
		[[ $(counter r1 "$name") == 0 ]] || fail "$name is $(counter r1 "$name")"
	done
}
