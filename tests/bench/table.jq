# results.json as a Markdown table: every target, and whether it holds. With $brief, the headlines.
include "samples";

# A line exists if $ours does. `holds` sees [$ours, $theirs], and is judged only if both exist.
def line($measure; $ours; $unit; $beside; $theirs; $target; holds):
	select($ours != []) |
	[$measure, ($ours | spread($unit)),
	 (if $beside == "" then "" else "\($beside): \($theirs | spread($unit))" end), $target,
	 (if $target == "" then "" elif $beside != "" and $theirs == [] then "not judged"
	  elif [$ours, $theirs] | holds then "met" else "**missed**" end)];

def alone($measure; $ours; $unit; $target; holds):
	line($measure; $ours; $unit; ""; []; $target; .[0] | holds);

def ratio: (.[0] | median) / (.[1] | median);
# For samples that were taken in turns: a slow spell of the machine falls on both of a pair.
def paired: [[transpose[] | select(all) | .[0] / .[1]], (if any(. == []) then [] else [1] end)];
def percent: if .[0] == [] or .[1] == [] then "" else " (is \(ratio * 1000 | round / 10)%)" end;
def times: if .[0] == [] or .[1] == [] then "" else " (is \(ratio | figure) ×)" end;
def limit_of($what): if any(. == []) then "" else "; \($what) is \(ratio | figure) ×" end;
def thousands: map(. / 1000);

def takeover:
	(("3.3", "10", "100") as $ms | ($ms | tonumber * 3 + 1) as $limit |
	 alone("Gap, DR cut off, \($ms) ms × 3"; samples("takeover"; $ms); " ms";
	       "\($limit | figure) ms at worst"; max <= $limit)),
	(("10", "100") as $ms |
	 line("Gap, \($ms) ms × 3, emulated"; samples("vm-takeover"; $ms); " ms"; "FRR";
	      samples("vm-takeover"; $ms; "FRR"); "below FRR in median and worst";
	      ratio < 1 and (.[0] | max) < (.[1] | max))),
	(("10", "100") as $ms |
	 alone("Gap, `flow-watch: 2ms`, \($ms) ms × 3"; samples("flow-watch"; $ms); " ms";
	       "3 ms at worst"; max <= 3)),
	((1000, 100000) as $flows |
	 line("First to last loss, \($flows | figure) flows"; samples("flows"; "\($flows)"); " ms";
	      "1 flow"; samples("flows"; "1"); "medians within 1 ms";
	      (.[0] | median) - (.[1] | median) | fabs <= 1)),
	alone("Duplicates at a cut, all of the above but emulated";
	      [.[] | select(.row | IN("takeover", "flow-watch", "flows")) | .series[] |
	       select(.case | endswith("duplicates")) | .values[]]; ""; ""; true);

def planned:
	events as [$case, $name] | (if $case == "uplink" then 2 else 0 end) as $limit |
	(if $limit == 0 then "0" else "those in flight: \($limit)" end) as $target |
	alone("Packets lost, \($name)"; samples("events"; $case); ""; $target; max <= $limit),
	alone("Packets duplicated, \($name)"; samples("events"; "\($case), duplicates"); ""; "0"; max == 0),
	((["lost", $case], ["duplicated", "\($case), duplicates"]) as [$what, $series] |
	 alone("Packets \($what), \($name), 100,000 flows"; samples("flow-events"; $series); ""; ""; true),
	 line("Packets \($what), \($name), emulated"; samples("vm-events"; $series); ""; "FRR";
	      samples("vm-events"; $series; "FRR"); ""; true));

# With replay, beside the same without it. Packets are summed over the events, whose count is given.
def replay:
	def both($row; $case): [samples($row; $case; "on", "off")];
	def totals($row; $case; $subject):
		[samples($row; "\($case) \("lost", "duplicates", "reordered")"; $subject)] |
		{events: .[0] | length, sums: map(add // 0)};
	def shown: "\(.sums | map(figure) | join(" / ")) in \(.events | figure)";
	((["replay", "failure", "DR cut off, or loses its uplink or feed"],
	  ["replay", "return", "DR returns from a brief cut"],
	  ["replay", "feed-return", "its feed returns"],
	  ["replay-events", "cut", "DR cut off until the role moves"],
	  ["replay-events", "cut-return", "that DR returns"],
	  ["replay-events", "fastest", "cut at the highest rate"],
	  ["replay-flows", "flows", "cut with 100,000 flows"],
	  ["replay-events", "burst", "cut before a flow's last burst"],
	  ["replay-events", "lossy", "DR's feed loses 1 in 8"],
	  ["replay-events", "planned", "drain, stop and upgrade"]) as [$row, $case, $name] |
	 totals($row; $case; "on") as $on | totals($row; $case; "off") as $off |
	 select($on.events > 0) |
	 ["Replay: lost / doubled / out of order, \($name)", ($on | shown), "off: \($off | shown)",
	  (if $case == "lossy" then "0 / 0 / the repairs" else "0 / 0 / 0" end),
	  (if $on.sums[:if $case == "lossy" then 2 else 3 end] | add == 0 then "met" else "**missed**" end)]),
	((["udp", "UDP"], ["rtp", "RTP"]) as [$case, $name] | both("replay-players"; $case) as [$on, $off] |
	 both("replay-players"; "cuts") as [$cuts, $cuts_off] |
	 line("Replay: ffmpeg's continuity errors in \($cuts[0]) cuts and returns, \($name)"; $on; "";
	      "off, in \($cuts_off[0])"; $off; "0"; .[0] | max == 0)),
	(both("replay"; "failure gap_ms") as [$on, $off] |
	 line("Replay: longest pause"; $on; " ms"; "off"; $off; "3 ms at worst"; .[0] | max <= 3)),
	((["healthy", "while nothing fails"], ["later", "1 s after a cut"]) as [$case, $name] |
	 (both("replay-events"; "cut-\($case) delay_ms") | map(map(. * 1000))) as [$on, $off] |
	 line("Replay: mean delay \($name)"; $on; " µs"; "off"; $off; "the same, within 10 µs";
	      (.[0] | median) - (.[1] | median) <= 10)),
	((["dr", "the DR", 1.1], ["backup", "the backup, for both copies", 2]) as [$who, $name, $factor] |
	 [samples("replay-program"; "tc"; $who, "off")] as $both |
	 line("Replay: program time of \($name), TC, 1,316 bytes"; $both[0]; " ns"; "a DR without";
	      $both[1]; "\($factor) ×\($both | paired | times)"; paired | ratio <= $factor));

def merge:
	(("arrival", "sent") as $order |
	 (["cuts", "either path cut 200 times"], ["loss-0", "5% loss on each, no skew"],
	  ["loss-10", "the same, 10 ms"], ["loss-50", "the same, 50 ms"], ["cpus", "on two CPUs at once"],
	  ["fastest", "at \(samples("merge"; "fastest-\($order) rate")[0] // 0 | figure) packets/s"])
		as [$case, $name] |
	 [samples("merge"; "\($case)-\($order) \("lost", "duplicates", "reordered")")[]] as $counts |
	 select($counts != []) | (if $order == "sent" then 3 else 2 end) as $judged |
	 ["Merge, `order: \($order)`: lost but on both / doubled / out of order, \($name)",
	  ($counts | map(figure) | join(" / ")),
	  "mean delay: \(samples("merge"; "\($case)-\($order) delay")[0] | figure) ms",
	  (if $order == "sent" then "0 / 0 / 0" else "0 / 0 / the repairs" end),
	  (if $counts[:$judged] | all(. == 0) then "met" else "**missed**" end)]),
	(("rtp", "payload") as $by | ("first", "second") as $copy |
	 [samples("merge-program"; "tc"; "\($by)-\($copy)", "plain")] as $both |
	 line("Merge: program time of the \($copy) copy, `by: \($by)`, 1,316 bytes"; $both[0]; " ns";
	      "plain"; $both[1]; "2 ×\($both | paired | times)"; paired | ratio <= 2));

def throughput:
	(("throughput", "vm-throughput") as $row | ("xdp", "tc") as $hook | (1, 4, 16) as $lans |
	 (64, 1316) as $size | "\($lans) \($size)" as $case |
	 "Thousand packets/s, \($hook | ascii_upcase), \($size | figure) bytes × \($lans)" as $name |
	 (samples($row; "\($hook) \($case)") | thousands) as $ours |
	 (samples($row; "\($hook) \($case)"; "bare") | thousands) as $bare |
	 if $row == "throughput" then
		line($name; $ours; ""; "bare BPF"; $bare; "90%\([$ours, $bare] | paired | percent)";
		     paired | ratio >= 0.9)
	 else
		(samples($row; "\($hook) \($case)"; "kernel") | thousands) as $kernel |
		line("\($name), emulated"; $ours; ""; "kernel"; $kernel;
		     "1.5 ×\([$ours, $kernel] | times)\([$bare, $kernel] | limit_of("bare BPF"))";
		     ratio >= 1.5)
	 end);

def program:
	("xdp", "tc") as $hook |
	(["hot", "one flow", 2], ["spread", "100,000 flows", 4], ["unicast", "unicast"])
		as [$case, $name, $factor] |
	[samples("program"; "\($hook)-\($case)"; "pimlatch", "empty")] as $both |
	([samples("program"; "\($hook)-\($case)"; "lookup"), $both[1]] | limit_of("a lookup alone"))
		as $limit |
	line("Program time, \($hook | ascii_upcase), \($name)"; $both[0]; " ns"; "empty"; $both[1];
	     if $factor then "\($factor) ×\($both | times)\($limit)" else "+10 ns" end;
	     if $factor then ratio <= $factor else (.[0] | median) - (.[1] | median) <= 10 end);

def monitor:
	("xdp", "tc") as $hook | ("rate", "rtp", "mpeg-ts") as $format |
	[samples("monitor"; $hook; $format, "off")] as $both |
	line("Program time of a flow monitored as \($format), \($hook | ascii_upcase)"; $both[0]; " ns";
	     "plain"; $both[1]; "1.5 ×\($both | paired | times)"; paired | ratio <= 1.5);

def cover:
	(("xdp", "tc") as $hook | (["hot", "one flow"], ["spread", "100,000 flows"]) as [$case, $name] |
	 "\($hook | ascii_upcase), \($name)" as $what |
	 [samples("cover"; "\($hook)-\($case)"; "pimlatch", "off")] as $both |
	 line("Program time of a DR with cover, \($what)"; $both[0]; " ns"; "off"; $both[1];
	      "105%\($both | paired | percent)"; paired | ratio <= 1.05),
	 line("The same of a backup"; samples("cover"; "\($hook)-\($case)"; "backup"); " ns"; "off";
	      samples("cover"; "\($hook)-\($case)"; "backup-off"); ""; true)),
	((["1", "one LAN"], ["4", "four LANs"]) as [$lans, $name] |
	 alone("Memory of cover for each flow and LAN, \($name)"; samples("cover"; "bytes-\($lans)");
	       " bytes"; "100 bytes"; max <= 100));

def joining:
	alone("Report to first packet"; samples("join"; "delay"); " ms"; "1 ms in the median"; median <= 1),
	line("The same, emulated"; samples("vm-join"; "delay"); " ms"; "FRR";
	     samples("vm-join"; "delay"; "FRR"); "a tenth"; ratio <= 0.1),
	((samples("learning"; "joined 100000") | min == 100000) as $all |
	 line("Learning and joining 100,000 flows"; samples("learning"; "seconds 100000"); " s";
	      "10,000"; samples("learning"; "seconds 10000"); "5 s, and linear: at most 15 ×";
	      $all and (.[0] | max) <= 5 and ratio <= 15)),
	line("Delay of a Hello during `show` of 100,000 flows"; samples("listing"; "listing"); " ms";
	     "idle"; samples("listing"; "idle"); "10 ms at worst"; .[0] | max <= 10),
	((["seconds", "Learning 10,000 flows, for 20 s at most", " s"],
	  ["joined", "Flows joined by then", ""]) as [$case, $name, $unit] |
	 line("\($name), emulated"; samples("vm-learning"; "\($case) 10000"); $unit; "FRR";
	      samples("vm-learning"; "\($case) 10000"; "FRR"); ""; true));

def zapping:
	alone("Report to first packet, while 20,000 hosts zap"; samples("zapping"; "join"); " ms";
	      "1 ms in the median"; median <= 1),
	alone("Immediate leave to last packet, meanwhile"; samples("zapping"; "leave"); " ms";
	      "10 ms at worst"; max <= 10),
	alone("CPU for 2,000 zaps a second"; samples("zapping"; "percent"); "%"; ""; true),
	alone("Memory a host, at 20,000"; samples("zapping"; "bytes"); " bytes"; ""; true);

def turns:
	[.[] | select(.row == "turns") | .series[].case] as $cases |
	(($cases | map(select(endswith(", turn"))) | unique[]) as $case |
	 line("Longest turn of the loop at 100,000 flows, CPU time: \($case | rtrimstr(", turn"))";
	      samples("turns"; $case; "cpu"); " ms"; "wall time"; samples("turns"; $case; "wall");
	      "10 ms at worst"; .[0] | max <= 10)),
	((["restart, start", "Start that adopts 100,000 flows"],
	  ["migration, start", "The same, if it migrates them"],
	  ["restart, exit", "Exit for an upgrade, after the loop"],
	  ["stop, exit", "Exit for a stop, after the loop"]) as [$case, $name] |
	 line("\($name), CPU time"; samples("turns"; $case; "cpu"); " ms"; "wall time";
	      samples("turns"; $case; "wall"); ""; true));

def cost:
	((["Pss", "proportional set", "10 MB"], ["Rss", "resident set", ""]) as [$case, $name, $target] |
	 samples("vm-memory"; $case; "FRR") as $frr |
	 line("Memory, small config: \($name) and maps"; samples("memory"; $case); " MB";
	      if $frr == [] then "" else "FRR, emulated" end; $frr; $target; .[0] | max <= 10)),
	line("Memory a flow, at 100,000"; samples("learning"; "bytes 100000"); " bytes"; "at 10,000";
	     samples("learning"; "bytes 10000"); "500 bytes"; .[0] | median <= 500),
	([samples("cpu"; "percent"; "pimlatch", "FRR")] as $both |
	 line("CPU, 64 LANs at 10 ms"; $both[0]; "%";
	      "bfdd, \(samples("cpu"; "sessions"; "FRR")[0] // 0) sessions up"; $both[1];
	      "a third\($both | percent)"; ratio <= 1 / 3)),
	((samples("stability"; "seconds")[]) as $seconds |
	 line("False BFD failures in \($seconds) s under load"; samples("stability"; "failures"); "";
	      "bfdd"; samples("stability"; "failures"; "FRR"); "0 in 600 s";
	      .[0] == [0] and $seconds >= 600),
	 alone("Duplicates among \(samples("stability"; "packets")[0] | figure) packets meanwhile";
	       samples("stability"; "duplicates"); ""; "0"; max == 0));

def is_headline:
	.[0] | IN("Gap, DR cut off, 10 ms × 3", "Gap, 10 ms × 3, emulated",
		  "Gap, `flow-watch: 2ms`, 100 ms × 3", "First to last loss, 100,000 flows",
		  "Packets lost, drain",
		  "Replay: lost / doubled / out of order, DR cut off, or loses its uplink or feed",
		  "Program time, TC, one flow", "Learning and joining 100,000 flows",
		  "Merge, `order: sent`: lost but on both / doubled / out of order, either path cut 200 times",
		  "Memory, small config: proportional set and maps");

"| Measure | pimlatch: median (range) | Beside | Target | Verdict |",
"|---|---|---|---|---|",
((takeover, planned, replay, merge, throughput, program, cover, monitor, joining, zapping, turns, cost) |
 select(($brief | not) or is_headline) | "| \(join(" | ")) |"),
"",
(group_by([.machine, .date])[] |
 "- \(.[0].machine), \(.[0].date)\(if $brief then "" else ": \(map(.row) | join(", "))" end)."),
(.[] | select(.failures != []) | "- Cut short in \(.row): \(.failures | join("; ")).")
